//! A relay on loopback that delays every byte, as distance would.
//!
//! Each side's TCP sees only loopback, so this shows the limits of a protocol's own window and not
//! those of congestion control.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

/// The most reads on their way in one direction: far more than a PTY fills in a round trip.
const MAX_IN_FLIGHT: usize = 16 << 10;

/// Returns the port that leads to `target`.
pub fn start(target: u16, one_way: Duration) -> io::Result<u16> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let port = listener.local_addr()?.port();
    thread::spawn(move || -> io::Result<()> {
        loop {
            let (near, _) = listener.accept()?;
            let far = TcpStream::connect((Ipv4Addr::LOCALHOST, target))?;
            carry(near.try_clone()?, far.try_clone()?, one_way)?;
            carry(far, near, one_way)?;
        }
    });
    Ok(port)
}

fn carry(mut from: TcpStream, mut to: TcpStream, delay: Duration) -> io::Result<()> {
    to.set_nodelay(true)?;
    let (sender, in_flight) = mpsc::sync_channel(MAX_IN_FLIGHT);
    thread::spawn(move || {
        let mut buffer = vec![0; 256 << 10];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            if sender
                .send((Instant::now() + delay, buffer[..length].to_vec()))
                .is_err()
            {
                break;
            }
        }
    });
    thread::spawn(move || {
        for (due, bytes) in in_flight {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            to.write_all(&bytes)?;
        }
        to.shutdown(Shutdown::Write)
    });
    Ok(())
}
