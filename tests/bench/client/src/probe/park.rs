//! Shells that stay attached in the background, idle or flooding.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;
use serde::Serialize;

use crate::shell::Shell;

static ATTACHED: AtomicUsize = AtomicUsize::new(0);
static BYTES: AtomicUsize = AtomicUsize::new(0);
static PINGS: AtomicUsize = AtomicUsize::new(0);

#[derive(Serialize)]
pub struct Totals {
    attached: usize,
    bytes: usize,
    pings: usize,
}

pub fn start(mut shell: Shell, command: Option<String>) -> Result<Totals> {
    if let Some(command) = command {
        shell.start(":", &command)?;
    }
    ATTACHED.fetch_add(1, Relaxed);
    std::thread::Builder::new().spawn(move || {
        while let Ok(piece) = shell.transport.receive() {
            BYTES.fetch_add(piece.len(), Relaxed);
            PINGS.fetch_add(piece.is_empty().into(), Relaxed);
        }
        ATTACHED.fetch_sub(1, Relaxed);
    })?;
    Ok(totals())
}

pub fn totals() -> Totals {
    Totals {
        attached: ATTACHED.load(Relaxed),
        bytes: BYTES.load(Relaxed),
        pings: PINGS.load(Relaxed),
    }
}
