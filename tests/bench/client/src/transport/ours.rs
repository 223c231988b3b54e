//! web-terminal's WebSocket.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use bytes::Bytes;
use serde_json::{Value, json};
use tungstenite::{Message, WebSocket};

use super::{COLS, ROWS, Transport};
use crate::flow::Flow;
use crate::tls;

pub struct Ours {
    socket: WebSocket<tls::Stream>,
    flow: Option<Flow>,
    piece: Bytes,
}

pub fn connect(
    server: &tls::Server,
    token: &str,
    window: bool,
    host: Option<&str>,
) -> Result<Ours> {
    let path = host.map_or("/ws".into(), |host| {
        format!("/api/v1/hosts/{host}/api/v1/ws")
    });
    let bearer = format!("Bearer {token}");
    let socket = super::websocket(server, &path, |request| {
        request.with_header("Authorization", bearer)
    })?;
    let mut ours = Ours {
        socket,
        flow: None,
        piece: Bytes::new(),
    };
    if window {
        let mut flow = Flow::new(Instant::now());
        flow.note_round_trip(ours.round_trip()?);
        ours.flow = Some(flow);
    }
    let window = ours.flow.as_ref().map(|flow| flow.window);
    ours.say(json!({ "type": "attach", "cols": COLS, "rows": ROWS, "window": window }))?;
    Ok(ours)
}

impl Ours {
    fn say(&mut self, message: Value) -> Result<()> {
        Ok(self.socket.send(Message::text(message.to_string()))?)
    }

    fn round_trip(&mut self) -> Result<Duration> {
        let start = Instant::now();
        self.say(json!({ "type": "ping", "id": 1 }))?;
        while kind(self.socket.read()?.to_text()?)? != "pong" {}
        Ok(start.elapsed())
    }
}

/// A message's type, unless it says that the session is of no more use.
fn kind(text: &str) -> Result<String> {
    match serde_json::from_str::<Value>(text)?["type"].as_str() {
        Some("error" | "exit") | None => bail!("the server said {text}"),
        Some(kind) => Ok(kind.into()),
    }
}

impl Transport for Ours {
    fn send(&mut self, input: &[u8]) -> Result<()> {
        Ok(self.socket.send(Message::binary(input.to_vec()))?)
    }

    fn receive(&mut self) -> Result<&[u8]> {
        let finished = std::mem::take(&mut self.piece).len();
        if let Some(flow) = &mut self.flow
            && let Some(bytes) = flow.finish(finished, Instant::now())
        {
            let ack = json!({ "type": "ack", "bytes": bytes, "window": flow.window });
            self.say(ack)?;
        }
        loop {
            match self.socket.read()? {
                Message::Binary(bytes) => {
                    self.piece = bytes;
                    return Ok(&self.piece);
                }
                Message::Text(text) => drop(kind(&text)?),
                Message::Ping(_) => return Ok(&[]),
                other => bail!("the server sent {other:?}"),
            }
        }
    }
}
