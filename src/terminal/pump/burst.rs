//! Tells a stream of output from an echo or a prompt.
//!
//! A PTY gives a stream in small pieces. Sent one by one, they would cost more in system calls and
//! wake-ups, here and at the client, than everything else together. So a stream is gathered for a
//! moment, and nothing else ever is.

use std::time::Duration;

use tokio::time::Instant;

/// Output that has kept coming for this many bytes is a stream.
const STREAM_BYTES: u64 = 16 << 10;
/// The longest that it is gathered, and the pause that ends it.
const GATHER: Duration = Duration::from_millis(2);

/// A stream that has gone on for this many bytes is a flood, and is over after this long without.
const FLOOD_BYTES: u64 = 128 << 10;
const CALM: Duration = Duration::from_millis(250);

/// The output since the last pause or keystroke.
#[derive(Default)]
pub struct Burst {
    bytes: u64,
    read_at: Option<Instant>,
    send_at: Option<Instant>,
    streamed_at: Option<Instant>,
}

impl Burst {
    pub fn add(&mut self, bytes: u64) {
        let now = Instant::now();
        let paused = self
            .read_at
            .replace(now)
            .is_none_or(|last| now - last > GATHER);
        self.bytes = bytes + if paused { 0 } else { self.bytes };
        if self.bytes > STREAM_BYTES {
            self.send_at.get_or_insert(now + GATHER);
            self.streamed_at = Some(now);
        }
    }

    /// Until when what has been read may wait for more.
    pub fn send_at(&self) -> Option<Instant> {
        self.send_at
    }

    pub fn is_flood(&self) -> bool {
        self.bytes > FLOOD_BYTES
    }

    pub fn calm_at(&self) -> Instant {
        self.streamed_at
            .map_or_else(Instant::now, |last| last + CALM)
    }

    /// Its echo must not be gathered.
    pub fn keystroke(&mut self) {
        (self.bytes, self.send_at) = (0, None);
    }

    pub fn sent(&mut self) {
        self.send_at = None;
    }
}
