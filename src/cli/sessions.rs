//! `web-terminal sessions`

use reqwest::Method;
use serde_json::{Value, json};

use super::daemon::{Daemon, escape};
use super::output::{Output, table};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List everyone's running sessions
    List {
        /// Only this user's, such as user:default/alice
        #[arg(long)]
        user: Option<String>,
        /// Include those that have ended
        #[arg(long)]
        all: bool,
    },
    /// Hang up a session
    Kill { id: String },
}

pub async fn run(command: Command, daemon: &Daemon, output: Output) -> anyhow::Result<()> {
    match command {
        Command::List { user, all } => {
            let user = user
                .map(|user| format!("user_id={}&", escape(&user)))
                .unwrap_or_default();
            let status = if all { "all" } else { "running" };
            let listing = daemon
                .list(
                    &format!("/sessions?all=true&status={status}&{user}"),
                    "sessions",
                )
                .await?;
            let columns = [
                ("ID", "id"),
                ("USER", "user_id"),
                ("ACCOUNT", "account"),
                ("NAME", "name"),
                ("STATUS", "status"),
                ("ATTACHED", "attached"),
                ("LAST ACTIVITY", "last_activity"),
            ];
            output.show(&listing, |listing| table(&listing["sessions"], &columns));
        }
        Command::Kill { id } => {
            daemon
                .call(
                    Method::DELETE,
                    &format!("/sessions/{}", escape(&id)),
                    Value::Null,
                )
                .await?;
            output.show(&json!({ "ended": id }), |_| format!("Ended session {id}."));
        }
    }
    Ok(())
}
