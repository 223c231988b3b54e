//! The page's flow control. Keep it in step with `src/web/terminal/flow.ts`, which explains it.

use std::time::{Duration, Instant};

const LEAST_WINDOW: u64 = 32 << 10;
const MOST_WINDOW: u64 = 8 << 20;
const SLACK: Duration = Duration::from_millis(40);

pub struct Flow {
    pub window: u64,
    pub processed: u64,
    acked: u64,
    sample: (Instant, u64),
    round_trip: Duration,
}

impl Flow {
    pub fn new(round_trip: Duration) -> Flow {
        Flow {
            window: LEAST_WINDOW,
            processed: 0,
            acked: 0,
            sample: (Instant::now(), 0),
            round_trip,
        }
    }

    /// Counts bytes that have been dealt with, and says whether an ack is due.
    pub fn finish(&mut self, bytes: usize) -> bool {
        self.processed += bytes as u64;
        if self.processed - self.acked < LEAST_WINDOW / 2 {
            return false;
        }
        self.acked = self.processed;
        let elapsed = self.sample.0.elapsed();
        if elapsed >= self.round_trip + SLACK {
            let rate = (self.processed - self.sample.1) as f64 / elapsed.as_secs_f64();
            let wanted = rate * (2 * self.round_trip + SLACK).as_secs_f64();
            self.window = (wanted as u64).clamp(LEAST_WINDOW, MOST_WINDOW);
            self.sample = (Instant::now(), self.processed);
        }
        true
    }
}
