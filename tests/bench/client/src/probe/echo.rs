//! Single keys, through `cat` on a raw terminal or at the prompt.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::shell::{Shell, skip_past};

/// Long enough for every process on the path to go back to sleep, as between real keys.
const GAP: Duration = Duration::from_millis(1);
/// A quick typist's, in which caches go cold as well.
const HUMAN_GAP: Duration = Duration::from_millis(50);
/// Keys that are sent first and not timed.
const WARM_UP: usize = 20;

pub fn run(shell: &mut Shell, keys: usize) -> Result<Vec<f64>> {
    if !std::mem::replace(&mut shell.echoing, true) {
        shell.start("stty raw -echo", "cat")?;
    }
    Ok(time_keys(shell, WARM_UP + keys, GAP)?.split_off(WARM_UP))
}

/// The keys must fit on the prompt's line.
pub fn at_prompt(shell: &mut Shell, keys: usize) -> Result<Vec<f64>> {
    let times = time_keys(shell, keys, HUMAN_GAP)?;
    shell.transport.send(b"\x15\r")?;
    skip_past(&mut *shell.transport, &shell.prompt, |_| ())?;
    Ok(times)
}

fn time_keys(shell: &mut Shell, keys: usize, gap: Duration) -> Result<Vec<f64>> {
    let mut times = Vec::with_capacity(keys);
    for key in (b'a'..=b'z').cycle().take(keys) {
        std::thread::sleep(gap);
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
    Ok(times)
}
