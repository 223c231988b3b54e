//! Stays awake for the answer to a key.
//!
//! A program usually answers within a tenth of a millisecond. Falling asleep for that long, and
//! being woken, takes about as long again.

use std::time::{Duration, Instant};

/// The longest that a thread waits awake.
const PATIENCE: Duration = Duration::from_micros(200);
/// About what a wait saves when the answer comes.
const GAIN: Duration = Duration::from_micros(50);
/// The most keys in a row that are not waited for.
const MOST_SKIPPED: u32 = 1000;

#[derive(Default)]
pub struct Echo {
    expected: bool,
    /// Keys still to pass without a wait, and how many the next miss costs.
    skip: u32,
    penalty: u32,
}

impl Echo {
    /// A key has gone to the program. It is waited for only if the server has time to spare.
    pub fn expect(&mut self, spare_time: bool) {
        self.expected = spare_time && self.skip == 0;
        self.skip = self.skip.saturating_sub(1);
    }

    /// True if an answer was expected and has come.
    pub fn wait(&mut self, mut has_come: impl FnMut() -> bool) -> bool {
        if !std::mem::take(&mut self.expected) {
            return false;
        }
        let start = Instant::now();
        loop {
            // The kernel's worker, or the program, may be next in line for this very core.
            std::thread::yield_now();
            let (come, waited) = (has_come(), start.elapsed());
            if come || waited > PATIENCE {
                self.learn(waited);
                return come;
            }
        }
    }

    /// A miss means a slow or silent program, or a host so busy that a yield lost us the core for
    /// milliseconds. Unless hits make up for that time before the next miss, we go back to sleeping.
    fn learn(&mut self, waited: Duration) {
        if waited > PATIENCE {
            let lost = (waited.div_duration_f64(GAIN) as u32).min(MOST_SKIPPED);
            self.skip = self.penalty;
            self.penalty = (self.penalty * 2 + lost).min(MOST_SKIPPED);
        } else {
            self.penalty = self.penalty.saturating_sub(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 100,000 keys are waited for, when one wait in `period` takes `micros`.
    fn waits(echo: &mut Echo, period: usize, micros: u64) -> usize {
        let mut count = 0;
        for _ in 0..100_000 {
            echo.expect(true);
            if echo.expected {
                count += 1;
                echo.learn(Duration::from_micros(if count % period == 0 {
                    micros
                } else {
                    60
                }));
            }
        }
        count
    }

    #[test]
    fn a_wait_ends_without_an_answer_and_is_not_repeated() {
        let mut echo = Echo::default();
        echo.expect(true);
        assert!(!echo.wait(|| false));
        assert!(!echo.wait(|| true));
        echo.expect(true);
        assert!(echo.wait(|| true));
    }

    #[test]
    fn a_server_with_other_work_does_not_wait() {
        let mut echo = Echo::default();
        echo.expect(false);
        assert!(!echo.wait(|| true));
    }

    #[test]
    fn waiting_all_but_stops_while_it_loses_more_than_it_saves_and_then_resumes() {
        let mut echo = Echo::default();
        assert!(waits(&mut echo, 1, 201) < 200, "a silent program");
        assert!(waits(&mut echo, 20, 3000) < 3000, "a busy host");
        assert!(waits(&mut echo, usize::MAX, 0) > 98_000);
        assert_eq!(waits(&mut echo, 200, 3000), 100_000, "a rare hiccup");
    }
}
