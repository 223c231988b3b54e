//! The options of every TCP connection that may carry a terminal.

use std::time::Duration;

use rustix::net::sockopt;
use tokio::net::TcpStream;

/// The most output that waits in the kernel for a slow client. Ctrl-C has to wait behind it.
const MAX_UNSENT_BYTES: i32 = 32 << 10;

/// Keepalive finds a peer that has vanished, yet spares one that has only stopped reading.
pub fn tune(stream: &TcpStream) -> std::io::Result<()> {
    stream.set_nodelay(true)?;
    sockopt::set_socket_keepalive(stream, true)?;
    sockopt::set_tcp_keepidle(stream, Duration::from_secs(60))?;
    sockopt::set_tcp_keepintvl(stream, Duration::from_secs(10))?;
    crate::sys::limit_unsent_bytes(stream, MAX_UNSENT_BYTES)
}
