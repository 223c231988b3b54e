//! Threads for sessions that are pouring out output.
//!
//! Reading a busy PTY mostly means waiting inside the kernel, and every piece that arrives wakes
//! whichever thread is watching descriptors. Among the other tasks, that delays their keystrokes
//! and doubles the cost of a byte. So for as long as it lasts, a stream moves to a lane: a thread
//! with a reactor of its own.

use std::io;
use std::sync::Arc;

use tokio::runtime::{Builder, Handle};

/// Each stream holds a reference to its lane, so the count of those is the lane's load.
pub struct Lanes(Vec<Arc<Handle>>);

impl Lanes {
    pub fn start(count: u64) -> io::Result<Lanes> {
        let start = |_| {
            // Streams on one lane take turns, and each turn is long: look for events after each.
            let runtime = Builder::new_current_thread()
                .event_interval(1)
                .enable_all()
                .build()?;
            let handle = Arc::new(runtime.handle().clone());
            let thread = std::thread::Builder::new().name("stream".into());
            thread.spawn(move || runtime.block_on(std::future::pending::<()>()))?;
            Ok(handle)
        };
        (0..count).map(start).collect::<io::Result<_>>().map(Lanes)
    }

    /// `None` if the work panicked.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Option<T> {
        let lane = self
            .0
            .iter()
            .min_by_key(|lane| Arc::strong_count(lane))?
            .clone();
        lane.spawn(work).await.ok()
    }
}
