//! A server that only copies between a PTY and a WebSocket over TLS, on one thread, with no sign-in,
//! ring or screen. It shows how much of the distance to a bare PTY is the transport's.
//!
//! It speaks ttyd's protocol, and serves one connection at a time.

use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use serde::Deserialize;
use tungstenite::handshake::server::{Request, Response};
use tungstenite::http::HeaderValue;
use tungstenite::protocol::WebSocketConfig;
use tungstenite::{Message, WebSocket};

use crate::transport::{DATA, start_on_pty};

/// As in the product: past this many bytes, output is gathered into full frames.
const STREAM_BYTES: usize = 16 << 10;
const FRAME_BYTES: usize = 60 << 10;
const GATHER: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 2_000_000,
};

type Socket = WebSocket<StreamOwned<ServerConnection, TcpStream>>;

#[derive(Deserialize)]
pub struct Settings {
    certificate: PathBuf,
    key: PathBuf,
    command: Vec<String>,
}

pub fn start(settings: Settings) -> Result<u16> {
    let config = ServerConfig::builder_with_provider(crate::tls::provider())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(
            vec![CertificateDer::from_pem_file(&settings.certificate)?],
            PrivateKeyDer::from_pem_file(&settings.key)?,
        )?;
    let (config, listener) = (
        Arc::new(config),
        TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?,
    );
    let port = listener.local_addr()?.port();
    std::thread::spawn(move || -> Result<()> {
        loop {
            let socket = upgrade(listener.accept()?.0, config.clone())?;
            let (mut shell, master) = start_on_pty(&settings.command)?;
            // It ends with an error when the client goes.
            let _ = carry(socket, master.into());
            shell.kill()?;
            shell.wait()?;
        }
    });
    Ok(port)
}

fn upgrade(tcp: TcpStream, config: Arc<ServerConfig>) -> Result<Socket> {
    tcp.set_nodelay(true)?;
    let tls = StreamOwned::new(ServerConnection::new(config)?, tcp);
    let agree = |_: &Request, mut response: Response| {
        let tty = HeaderValue::from_static("tty");
        response.headers_mut().insert("sec-websocket-protocol", tty);
        Ok(response)
    };
    let config = WebSocketConfig::default().read_buffer_size(2048);
    let mut socket = tungstenite::accept_hdr_with_config(tls, agree, Some(config))
        .map_err(|error| anyhow!("no upgrade: {error}"))?;
    let _size = socket.read()?;
    Ok(socket)
}

fn carry(mut socket: Socket, mut pty: File) -> Result<()> {
    rustix::io::ioctl_fionbio(&pty, true)?;
    let mut frame = [DATA, &[0; FRAME_BYTES]].concat();
    let mut since_input = 0;
    loop {
        let tcp = &socket.get_ref().sock;
        let mut sources = [
            PollFd::new(tcp, PollFlags::IN),
            PollFd::new(&pty, PollFlags::IN),
        ];
        poll(&mut sources, None)?;
        if !sources[0].revents().is_empty() {
            pty.write_all(&socket.read()?.into_data()[DATA.len()..])?;
            since_input = 0;
            continue;
        }
        let mut end = DATA.len();
        while end < frame.len() {
            match pty.read(&mut frame[end..]) {
                Ok(length) => (end, since_input) = (end + length, since_input + length),
                Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error.into()),
                _ if poll(&mut [PollFd::new(&pty, PollFlags::IN)], Some(&GATHER))? == 0 => break,
                _ => {}
            }
            if since_input < STREAM_BYTES {
                break;
            }
        }
        socket.send(Message::binary(frame[..end].to_vec()))?;
    }
}
