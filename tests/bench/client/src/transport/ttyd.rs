//! ttyd's WebSocket, on which the first byte of a message says what the rest is.

use anyhow::{Result, bail};
use bytes::Bytes;
use serde_json::json;
use tungstenite::{Message, WebSocket};

use super::{COLS, ROWS, Transport};
use crate::tls;

/// Begins input and output alike.
pub const DATA: &[u8] = b"0";

pub struct Ttyd {
    socket: WebSocket<tls::Stream>,
    message: Bytes,
}

pub fn connect(server: &tls::Server) -> Result<Ttyd> {
    let mut socket = super::websocket(server, "/ws", |request| request.with_sub_protocol("tty"))?;
    socket.send(Message::binary(
        json!({ "columns": COLS, "rows": ROWS }).to_string(),
    ))?;
    Ok(Ttyd {
        socket,
        message: Bytes::new(),
    })
}

impl Transport for Ttyd {
    fn send(&mut self, input: &[u8]) -> Result<()> {
        Ok(self.socket.send(Message::binary([DATA, input].concat()))?)
    }

    fn receive(&mut self) -> Result<&[u8]> {
        // Let go first, so that the socket can use its buffer again.
        self.message = Bytes::new();
        loop {
            match self.socket.read()? {
                Message::Binary(bytes) if bytes.starts_with(DATA) => {
                    self.message = bytes;
                    return Ok(&self.message[DATA.len()..]);
                }
                Message::Binary(_) => {}
                Message::Ping(_) => return Ok(&[]),
                other => bail!("ttyd sent {other:?}"),
            }
        }
    }
}
