//! Single keys through `cat` on a raw terminal.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::shell::Shell;

/// Long enough for every process on the path to go back to sleep, as between real keys.
const GAP: Duration = Duration::from_millis(1);
/// Keys that are sent first and not timed.
const WARM_UP: usize = 20;

pub fn run(shell: &mut Shell, keys: usize) -> Result<Vec<f64>> {
    if !std::mem::replace(&mut shell.echoing, true) {
        shell.start("stty raw -echo", "cat")?;
    }
    let mut times = Vec::with_capacity(WARM_UP + keys);
    for key in (b'a'..=b'z').cycle().take(WARM_UP + keys) {
        std::thread::sleep(GAP);
        let start = Instant::now();
        shell.transport.send(&[key])?;
        loop {
            let echo = shell.transport.receive()?;
            if echo == [key] {
                break;
            }
            ensure!(echo.is_empty(), "sent {key} and got {echo:?}");
        }
        times.push(start.elapsed().as_secs_f64());
    }
    Ok(times.split_off(WARM_UP))
}
