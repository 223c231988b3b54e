//! Ctrl-C to the prompt, under `yes`, for a reader as slow as a terminal that draws.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::shell::{Shell, skip_past};

/// The most lateness that the reader makes up for by reading faster.
const CATCH_UP: Duration = Duration::from_millis(5);

pub fn run(shell: &mut Shell, bytes_per_second: f64, after: Duration) -> Result<f64> {
    shell.start(":", "yes")?;
    let start = Instant::now();
    let mut due = start;
    let mut pace = |bytes: usize| {
        due = due.max(Instant::now() - CATCH_UP)
            + Duration::from_secs_f64(bytes as f64 / bytes_per_second);
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
    };
    while start.elapsed() < after {
        let piece = shell.transport.receive()?;
        ensure!(
            piece.iter().all(|byte| b"y\r\n".contains(byte)),
            "that is not the output of yes"
        );
        pace(piece.len());
    }
    let pressed = Instant::now();
    shell.transport.send(b"\x03")?;
    skip_past(&mut *shell.transport, &shell.prompt, pace)?;
    Ok(pressed.elapsed().as_secs_f64())
}
