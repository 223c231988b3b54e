//! Threads for sessions that are pouring out output, and their sharing of the host with typists.
//!
//! Reading a busy PTY mostly means waiting inside the kernel, and every piece that arrives wakes
//! whichever thread is watching descriptors. Among the other tasks, that delays their keystrokes
//! and doubles the cost of a byte. So for as long as it lasts, a stream moves to a lane: a thread
//! with a reactor of its own.
//!
//! That leaves the program, which keeps its core for milliseconds at a time as long as we take what
//! it writes. So when streams occupy every core and someone else is typing, the lanes take them in
//! pieces. Between two pieces the PTY fills, the program sleeps, and a key finds a free core.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::runtime::{Builder, Handle};

/// One for the program, and one for the kernel's worker and the lane.
const CORES_PER_STREAM: usize = 2;
/// How long after a key someone still counts as typing.
const TYPING: Duration = Duration::from_millis(500);
/// With keys closer together than this, over all sessions, no thread has time to wait for an echo.
const BUSY_TYPING: Duration = Duration::from_micros(500);

/// What a PTY holds, and a little more than the time that a program takes to fill it.
const PIECE_BYTES: u64 = 12 << 10;
const PAUSE: Duration = Duration::from_micros(200);

pub struct Lanes {
    /// Each stream holds a reference to its lane, so the count of those is the lane's load.
    lanes: Vec<Arc<Handle>>,
    cores: usize,
    /// The latest key, and the latest of any other session, from sessions that are not on a lane.
    keys: Mutex<[Option<Key>; 2]>,
}

#[derive(Clone, Copy)]
struct Key {
    /// The pid of the session's shell.
    shell: u32,
    at: Instant,
}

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
        Ok(Lanes {
            lanes: (0..count).map(start).collect::<io::Result<_>>()?,
            cores: std::thread::available_parallelism().map_or(1, usize::from),
            keys: Mutex::default(),
        })
    }

    /// `None` if the work panicked.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Option<T> {
        let least_loaded = self.lanes.iter().min_by_key(|lane| Arc::strong_count(lane));
        let lane = least_loaded?.clone();
        lane.spawn(work).await.ok()
    }

    /// Returns whether the server has time to spare for this key.
    pub(super) fn note_key(&self, shell: u32, at: Instant) -> bool {
        let mut keys = self.keys.lock();
        let last = keys[0].replace(Key { shell, at });
        keys[1] = last.filter(|last| last.shell != shell).or(keys[1]);
        last.is_none_or(|last| at - last.at > BUSY_TYPING) && !self.are_crowded()
    }

    /// A stream never gives way to the keys that started it.
    fn must_give_way(&self, shell: u32, now: Instant) -> bool {
        let mut keys = { *self.keys.lock() }.into_iter().flatten();
        keys.any(|key| key.shell != shell && now - key.at < TYPING) && self.are_crowded()
    }

    fn are_crowded(&self) -> bool {
        let streams = self.lanes.iter().map(|lane| Arc::strong_count(lane) - 1);
        streams.sum::<usize>() * CORES_PER_STREAM >= self.cores
    }
}

/// A session's stay on a lane.
#[derive(Default)]
pub struct Stream {
    /// While it gives way, the offset at which it next pauses.
    pause_at: Option<u64>,
}

impl Stream {
    /// How far this turn may read. Any pause stops the whole lane, since all its streams must give
    /// way alike and the runtime's timers are too coarse.
    pub fn pace(&mut self, lanes: &Lanes, shell: u32, head: u64) -> u64 {
        if self.pause_at.take_if(|at| *at <= head).is_some() {
            std::thread::sleep(PAUSE);
        }
        let next = self.pause_at.unwrap_or(head + PIECE_BYTES);
        self.pause_at = lanes.must_give_way(shell, Instant::now()).then_some(next);
        self.pause_at.unwrap_or(u64::MAX)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FLOOD: u32 = 1;
    const TYPIST: u32 = 2;

    fn host(cores: usize) -> Lanes {
        let lanes = Lanes::start(1).unwrap();
        Lanes { cores, ..lanes }
    }

    #[test]
    fn streams_give_way_only_while_they_fill_the_cores_and_someone_types() {
        let (lanes, now) = (host(4), Instant::now());
        let mut streams = vec![lanes.lanes[0].clone(); 2];
        assert!(!lanes.must_give_way(FLOOD, now));
        lanes.note_key(TYPIST, now);
        assert!(lanes.must_give_way(FLOOD, now + TYPING / 2));
        assert!(!lanes.must_give_way(FLOOD, now + TYPING));
        streams.pop();
        assert!(!lanes.must_give_way(FLOOD, now));
    }

    #[test]
    fn its_own_keys_neither_slow_a_stream_nor_hide_those_of_others() {
        let (lanes, now) = (host(2), Instant::now());
        let _stream = lanes.lanes[0].clone();
        let gives_way_after = |typists: &[u32]| {
            typists
                .iter()
                .for_each(|&shell| _ = lanes.note_key(shell, now));
            lanes.must_give_way(FLOOD, now)
        };
        assert!(!gives_way_after(&[FLOOD, FLOOD]));
        assert!(gives_way_after(&[TYPIST, FLOOD, FLOOD, FLOOD]));
    }

    #[test]
    fn there_is_no_time_to_spare_among_many_keys_or_streams() {
        let (lanes, now) = (host(2), Instant::now());
        assert!(lanes.note_key(TYPIST, now));
        assert!(!lanes.note_key(TYPIST, now + BUSY_TYPING / 2));
        assert!(lanes.note_key(TYPIST, now + BUSY_TYPING * 2));
        let _stream = lanes.lanes[0].clone();
        assert!(!lanes.note_key(TYPIST, now + TYPING));
    }

    #[test]
    fn a_stream_that_gives_way_is_read_a_piece_at_a_time() {
        let (lanes, mut stream) = (host(2), Stream::default());
        let on_lane = lanes.lanes[0].clone();
        assert_eq!(stream.pace(&lanes, FLOOD, 0), u64::MAX);
        lanes.note_key(TYPIST, Instant::now() + Duration::from_secs(3600));
        let limits = [0, 100, PIECE_BYTES + 7].map(|head| stream.pace(&lanes, FLOOD, head));
        assert_eq!(limits, [PIECE_BYTES, PIECE_BYTES, 2 * PIECE_BYTES + 7]);
        drop(on_lane);
        assert_eq!(stream.pace(&lanes, FLOOD, PIECE_BYTES + 8), u64::MAX);
    }
}
