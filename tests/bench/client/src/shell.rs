//! A shell at the far end of any transport.

use anyhow::Result;
use memchr::memmem;

use crate::transport::{Endpoint, Transport};

pub struct Shell {
    pub transport: Box<dyn Transport>,
    pub prompt: String,
    /// Whether `cat` has taken the prompt's place.
    pub echoing: bool,
}

impl Shell {
    pub fn open(endpoint: &Endpoint, prompt: String) -> Result<Shell> {
        let mut transport = endpoint.connect()?;
        skip_past(&mut *transport, &prompt, |_| ())?;
        Ok(Shell {
            transport,
            prompt,
            echoing: false,
        })
    }

    /// Runs `setup` and starts `command`. Returns what has already come of the command's output.
    pub fn start(&mut self, setup: &str, command: &str) -> Result<Vec<u8>> {
        // Put together by printf, so that the echo of this line does not hold the marker.
        let line = format!("{setup}; printf '<%s>' go; {command}");
        self.transport.send(line.as_bytes())?;
        // Enter is a key of its own, as it is for a person, and follows the line's echo.
        skip_past(&mut *self.transport, "printf", |_| ())?;
        self.transport.send(b"\r")?;
        skip_past(&mut *self.transport, "<go>", |_| ())
    }
}

/// Reads up to `marker`, and returns what came after it. `pace` hears the size of each piece.
pub fn skip_past(
    transport: &mut dyn Transport,
    marker: &str,
    mut pace: impl FnMut(usize),
) -> Result<Vec<u8>> {
    let mut recent = Vec::new();
    loop {
        let piece = transport.receive()?;
        pace(piece.len());
        recent.extend_from_slice(piece);
        if let Some(at) = memmem::find(&recent, marker.as_bytes()) {
            return Ok(recent.split_off(at + marker.len()));
        }
        recent.drain(..recent.len().saturating_sub(marker.len()));
    }
}
