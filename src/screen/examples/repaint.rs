//! Drives a `Screen` from standard input, so that tests can compare it with another emulator.
//!
//! One command a line: `new COLS ROWS SCROLLBACK`, `feed HEX`, `resize COLS ROWS`, `checkpoint` (go
//! on from a fresh screen that was fed the repaint) and `repaint` (print it as a line of hex).

use std::error::Error;
use std::io::{self, BufWriter, Write};

use web_terminal_screen::{Screen, Size};

fn main() -> Result<(), Box<dyn Error>> {
    let (mut size, mut scrollback) = (Size { cols: 80, rows: 24 }, 0);
    let mut screen = Screen::new(size, scrollback);
    let mut out = BufWriter::new(io::stdout().lock());
    for line in io::stdin().lines() {
        match line?.split(' ').collect::<Vec<_>>()[..] {
            ["new", cols, rows, lines] => {
                (size.cols, size.rows, scrollback) = (cols.parse()?, rows.parse()?, lines.parse()?);
                screen = Screen::new(size, scrollback);
            }
            ["feed", hex] => {
                let pairs = (0..hex.len() / 2).map(|n| u8::from_str_radix(&hex[2 * n..][..2], 16));
                screen.feed(&pairs.collect::<Result<Vec<_>, _>>()?);
            }
            ["resize", cols, rows] => {
                (size.cols, size.rows) = (cols.parse()?, rows.parse()?);
                screen.resize(size);
            }
            ["checkpoint"] => {
                let checkpoint = screen.repaint();
                screen = Screen::new(size, scrollback);
                screen.feed(&checkpoint);
            }
            ["repaint"] => {
                for byte in screen.repaint() {
                    write!(out, "{byte:02x}")?;
                }
                writeln!(out)?;
            }
            ref other => return Err(format!("unknown command {other:?}").into()),
        }
    }
    Ok(out.flush()?)
}
