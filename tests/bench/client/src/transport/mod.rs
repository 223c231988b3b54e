//! The ways to a shell, each cut down to bytes in and bytes out.

mod local;
mod ours;
mod ttyd;

use anyhow::{Result, anyhow};
use serde::Deserialize;
use tungstenite::protocol::WebSocketConfig;
use tungstenite::{ClientRequestBuilder, WebSocket};

use crate::tls;
pub use local::start_on_pty;
pub use ttyd::DATA;

const COLS: u16 = 80;
const ROWS: u16 = 24;

pub trait Transport: Send {
    fn send(&mut self, input: &[u8]) -> Result<()>;

    /// The next piece of output, or nothing for a ping. The piece before counts as dealt with.
    fn receive(&mut self) -> Result<&[u8]>;
}

#[derive(Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Endpoint {
    /// With `window`, output is acknowledged as the page does it.
    Ours {
        server: tls::Server,
        token: String,
        window: bool,
        /// A host to reach through this server, which is then its hub.
        host: Option<String>,
    },
    Ttyd {
        server: tls::Server,
    },
    Ssh {
        port: u16,
        options: Vec<String>,
    },
    Pty {
        command: Vec<String>,
    },
}

impl Endpoint {
    pub fn connect(&self) -> Result<Box<dyn Transport>> {
        Ok(match self {
            Endpoint::Ours {
                server,
                token,
                window,
                host,
            } => Box::new(ours::connect(server, token, *window, host.as_deref())?),
            Endpoint::Ttyd { server } => Box::new(ttyd::connect(server)?),
            Endpoint::Ssh { port, options } => Box::new(local::ssh(*port, options)?),
            Endpoint::Pty { command } => Box::new(local::pty(command)?),
        })
    }
}

fn websocket(
    server: &tls::Server,
    path: &str,
    complete: impl FnOnce(ClientRequestBuilder) -> ClientRequestBuilder,
) -> Result<WebSocket<tls::Stream>> {
    let url = format!("wss://localhost:{}{path}", server.port).parse()?;
    // One TLS record. A larger buffer is cleared on every read, which shows in the echo.
    let config = WebSocketConfig::default().read_buffer_size(16 << 10);
    let request = complete(ClientRequestBuilder::new(url));
    let upgraded =
        tungstenite::client::client_with_config(request, server.connect()?, Some(config));
    Ok(upgraded.map_err(|error| anyhow!("no upgrade: {error}"))?.0)
}
