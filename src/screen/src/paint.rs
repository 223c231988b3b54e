//! Draws rows of cells so that the terminal also learns which were wrapped and which never written.

use std::fmt::{Arguments, Write};

use crate::grid::Grid;
use crate::line::{Cell, Line};
use crate::pen::{Color, Pen};
use crate::strings::Strings;

/// The most bytes of link addresses in one repaint. Past it, linked text is drawn as plain text.
const MAX_LINK_BYTES: usize = 512 * 1024;

pub struct Painter<'a> {
    pub out: String,
    /// The pen that the terminal has after `out`.
    pub pen: Pen,
    strings: &'a Strings,
    link_bytes: usize,
}

impl<'a> Painter<'a> {
    pub fn new(strings: &'a Strings) -> Self {
        Painter {
            out: String::new(),
            pen: Pen::default(),
            strings,
            link_bytes: 0,
        }
    }

    pub fn csi(&mut self, sequence: Arguments) {
        let _ = write!(self.out, "\x1b[{sequence}");
    }

    pub fn osc(&mut self, string: Arguments) {
        let _ = write!(self.out, "\x1b]{string}\x1b\\");
    }

    pub fn set_pen(&mut self, mut pen: Pen) {
        if pen.link != self.pen.link {
            let link = self.strings.links.get(pen.link);
            self.link_bytes += link.len();
            if pen.link != 0 && self.link_bytes <= MAX_LINK_BYTES {
                self.osc(format_args!("8;{link}"));
            } else {
                pen.link = 0;
                if self.pen.link != 0 {
                    self.osc(format_args!("8;;"));
                }
            }
        }
        pen.write_change(&self.pen, &mut self.out);
        self.pen = pen;
    }

    /// Prints a cell, with a space for a blank one.
    pub fn print(&mut self, cell: &Cell) {
        self.set_pen(cell.pen);
        self.out.push(if cell.is_blank() { ' ' } else { cell.ch });
        self.out.push_str(self.strings.marks.get(cell.marks));
    }

    /// Draws the scrollback and the rows, from the top left of a blank screen with default modes.
    pub fn grid(&mut self, grid: &Grid) {
        let (cols, rows) = (grid.cols, grid.rows());
        let mut above: Option<&Line> = None;
        for line in grid.history.iter().chain(&grid.lines) {
            match above {
                Some(above) if line.wrapped => self.wrap(above, line, cols, rows),
                Some(_) => {
                    // A row that scrolls in takes the pen's background.
                    if self.pen.background != Color::Default {
                        self.set_pen(Pen::default());
                    }
                    self.out.push_str("\r\n");
                }
                // The row that this one continues is gone: wrap from a stand-in, and delete that.
                None if line.wrapped && rows > 1 => {
                    self.csi(format_args!("{cols}G  \r\x1b[X\x1b[A\x1b[M"));
                }
                None => {}
            }
            self.line(line, cols);
            above = Some(line);
        }
    }

    /// Only writing past the end of a row marks the next as wrapped. Leaves the cursor where the
    /// first cell of `line` will land in its place.
    fn wrap(&mut self, above: &Line, line: &Line, cols: usize, rows: usize) {
        let (last, first) = (above.get(cols - 1), line.get(0));
        let first_wraps = first.ch != '\0' && first.width > 0;
        if !last.is_blank() && first_wraps && first.pen.background == Color::Default {
            return;
        }
        if last.is_blank() {
            self.csi(format_args!("{cols}G"));
            self.print(last);
        }
        self.set_pen(Pen::default());
        self.out.push_str(" \r\x1b[X");
        if last.is_blank() && rows > 1 {
            self.set_pen(last.pen);
            self.csi(format_args!("A\x1b[{cols}G\x1b[X\x1b[B\r"));
        }
    }

    fn line(&mut self, line: &Line, cols: usize) {
        let (mut x, mut cursor) = (0, 0);
        while x < cols {
            let cell = line.get(x);
            let mut span = usize::from(cell.width.max(1));
            if cell.is_blank() {
                let differs = (x..=line.uniform_from()).find(|&x| line.get(x) != cell);
                span = differs.unwrap_or(cols).min(cols) - x;
            }
            if *cell != Cell::default() {
                // Moving also keeps a lone combining mark from joining its neighbour.
                if cursor != x || cell.width == 0 {
                    self.csi(format_args!("{}G", x + 1));
                }
                if cell.is_blank() {
                    self.set_pen(cell.pen);
                    self.csi(format_args!("{span}X"));
                    cursor = x;
                } else {
                    self.print(cell);
                    cursor = x + span;
                }
            }
            x += span;
        }
    }
}
