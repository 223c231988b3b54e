//! `web-terminal status`

use anyhow::ensure;

use super::Reported;
use super::daemon::Daemon;
use super::output::{Output, text};

pub async fn run(daemon: &Daemon, output: Output) -> anyhow::Result<()> {
    let mut status = daemon.get("/health").await?;
    status["server"] = daemon.get("/operator/server").await?;
    status["sessions"] = daemon.get("/stats").await?["sessions"].take();
    output.show(&status, |status| {
        let (server, sessions) = (&status["server"], &status["sessions"]);
        let mut lines = vec![
            format!(
                "web-terminal {} is {}, up {} s",
                text(&status["version"]),
                text(&status["status"]),
                text(&status["uptime_seconds"])
            ),
            format!("  address: {}", text(&server["url"])),
            format!(
                "  certificate: {}, until {}",
                text(&server["certificate_fingerprint"]),
                text(&server["certificate_expires_at"])
            ),
            format!(
                "  sessions: {} running, {} unattached",
                text(&sessions["active"]),
                text(&sessions["idle"])
            ),
        ];
        if let Some(hub) = server.get("hub").filter(|hub| hub.is_object()) {
            lines.push(format!(
                "  worker of {} as {}: {}: {}",
                text(&hub["hub"]),
                text(&hub["host"]),
                text(&hub["status"]),
                text(&hub["message"])
            ));
        }
        let checks = status["checks"].as_object().into_iter().flatten();
        lines.extend(
            checks.map(|(name, state)| {
                format!("  {}: {}", crate::audit::printable(name), text(state))
            }),
        );
        lines.join("\n")
    });
    ensure!(status["status"] != "unhealthy", Reported);
    Ok(())
}
