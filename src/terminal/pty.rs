//! The PTY master, and the input that waits for the program to read it.

use std::collections::VecDeque;
use std::io;
use std::os::fd::OwnedFd;
use std::task::{Context, Poll, ready};

use rustix::termios::{Winsize, tcgetpgrp, tcgetwinsize, tcsetwinsize};
use tokio::io::unix::AsyncFd;
use tokio::time::Instant;
use web_terminal_screen::Size;

use super::message::MAX_SIDE;

pub struct Pty {
    master: AsyncFd<OwnedFd>,
    input: VecDeque<u8>,
    /// When the program last took some of the waiting input.
    pub input_moved: Instant,
}

impl Pty {
    pub fn new(master: OwnedFd) -> io::Result<Pty> {
        rustix::io::ioctl_fionbio(&master, true)?;
        Ok(Pty {
            master: crate::sys::watch(master)?,
            input: VecDeque::new(),
            input_moved: Instant::now(),
        })
    }

    /// Has the calling thread's reactor watch the PTY. If it cannot, the old one goes on doing so.
    pub fn watch_here(&mut self) {
        if let Ok(master) = self
            .master
            .get_ref()
            .try_clone()
            .and_then(crate::sys::watch)
        {
            self.master = master;
        }
    }

    pub fn size(&self) -> Size {
        let (cols, rows) =
            tcgetwinsize(&self.master).map_or((80, 24), |size| (size.ws_col, size.ws_row));
        Size {
            cols: cols.clamp(1, MAX_SIDE),
            rows: rows.clamp(1, MAX_SIDE),
        }
    }

    pub fn resize(&self, size: Size) {
        let size = Winsize {
            ws_col: size.cols,
            ws_row: size.rows,
            ws_xpixel: 0,
            ws_ypixel: 0,
        };
        let _ = tcsetwinsize(&self.master, size);
    }

    /// Whether a job other than the shell has the foreground.
    pub fn is_busy(&self, shell: u32) -> bool {
        tcgetpgrp(&self.master).is_ok_and(|group| group.as_raw_nonzero().get() as u32 != shell)
    }

    /// Zero when nothing has the other end open.
    pub fn poll_read(&self, cx: &mut Context, into: &mut [u8]) -> Poll<usize> {
        loop {
            let Ok(mut ready) = ready!(self.master.poll_read_ready(cx)) else {
                return Poll::Ready(0);
            };
            let hung_up = ready.ready().is_read_closed();
            if let Ok(read) = ready.try_io(|master| Ok(rustix::io::read(master, &mut *into)?)) {
                return Poll::Ready(read.unwrap_or(0));
            }
            // That readiness never clears, so waiting for it would spin.
            if hung_up {
                return Poll::Ready(0);
            }
        }
    }

    /// Asks the kernel rather than the reactor, which may not have heard of the last bytes yet.
    pub fn read_now(&self, into: &mut [u8]) -> usize {
        rustix::io::read(&self.master, into).unwrap_or(0)
    }

    pub fn waiting_input(&self) -> usize {
        self.input.len()
    }

    pub fn write(&mut self, mut bytes: &[u8]) {
        if self.input.is_empty() {
            bytes = &bytes[rustix::io::write(&self.master, bytes).unwrap_or(0)..];
            if !bytes.is_empty() {
                self.input_moved = Instant::now();
            }
        }
        self.input.extend(bytes);
    }

    /// Hands waiting input to the program. True if any moved.
    pub fn poll_flush(&mut self, cx: &mut Context) -> bool {
        let mut moved = false;
        while !self.input.is_empty() {
            let Poll::Ready(Ok(mut ready)) = self.master.poll_write_ready(cx) else {
                break;
            };
            let hung_up = ready.ready().is_write_closed();
            let taken = match ready
                .try_io(|master| Ok(rustix::io::write(master, self.input.as_slices().0)?))
            {
                Ok(Ok(taken)) => taken,
                // Readiness never clears once the other end is closed, and nobody is left to read.
                Err(_) if !hung_up => continue,
                _ => self.input.len(),
            };
            self.input.drain(..taken);
            (moved, self.input_moved) = (true, Instant::now());
        }
        if moved && self.input.is_empty() {
            self.input.shrink_to_fit();
        }
        moved
    }
}
