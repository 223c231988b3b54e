//! `cat` of a large file, from the command to the last byte.

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, ensure};

use crate::shell::Shell;

pub struct Text {
    file: PathBuf,
    /// The file as a terminal passes it on.
    expected: Vec<u8>,
}

impl Text {
    pub fn load(file: PathBuf) -> Result<Text> {
        let expected = std::fs::read_to_string(&file)?
            .replace('\n', "\r\n")
            .into_bytes();
        Ok(Text { file, expected })
    }
}

pub fn run(shell: &mut Shell, Text { file, expected }: &Text) -> Result<f64> {
    let start = Instant::now();
    let first = shell.start(":", &format!("cat '{}'", file.display()))?;
    let (mut piece, mut offset) = (&first[..], 0);
    loop {
        // The last piece may go on into the prompt.
        let end = expected.len().min(offset + piece.len());
        ensure!(
            piece.starts_with(&expected[offset..end]),
            "the output differs between bytes {offset} and {end}"
        );
        if end == expected.len() {
            return Ok(start.elapsed().as_secs_f64());
        }
        (piece, offset) = (shell.transport.receive()?, end);
    }
}
