//! One row of cells. A wide character is always followed by its spacer.

use crate::pen::Pen;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cell {
    /// NUL where nothing was written: unlike a space, that is not copied or wrapped.
    pub ch: char,
    /// A number in `Strings::marks`.
    pub marks: u16,
    /// 0 for a spacer, or for a combining mark that had nothing to combine with.
    pub width: u8,
    pub pen: Pen,
}

impl Cell {
    pub fn new(ch: char, width: u8, pen: Pen) -> Cell {
        Cell {
            ch,
            marks: 0,
            width,
            pen,
        }
    }

    pub fn blank(pen: &Pen) -> Cell {
        Cell::new('\0', 1, pen.erased())
    }

    pub fn is_blank(&self) -> bool {
        self.ch == '\0' && self.width == 1
    }

    pub fn is_spacer(&self) -> bool {
        self.ch == '\0' && self.width == 0
    }
}

impl Default for Cell {
    fn default() -> Cell {
        Cell::blank(&Pen::default())
    }
}

#[derive(Clone, Default)]
pub struct Line {
    cells: Vec<Cell>,
    /// What fills the row after `cells`, so that clearing costs the same at any width.
    rest: Cell,
    /// This row continues the one above.
    pub wrapped: bool,
}

impl Line {
    pub fn get(&self, x: usize) -> &Cell {
        self.cells.get(x).unwrap_or(&self.rest)
    }

    /// The first `len` cells.
    pub fn cells_mut(&mut self, len: usize) -> &mut [Cell] {
        if self.cells.len() < len {
            self.cells.resize(len, self.rest);
        }
        &mut self.cells[..len]
    }

    /// The column from which all cells are alike.
    pub fn uniform_from(&self) -> usize {
        self.cells.len()
    }

    /// The column after the last one with text.
    pub fn text_len(&self, cols: usize) -> usize {
        if !self.rest.is_blank() && self.cells.len() < cols {
            return cols;
        }
        let last = self.cells.iter().rposition(|cell| !cell.is_blank());
        last.map_or(0, |x| x + 1)
    }

    pub fn reset(&mut self, fill: Cell) {
        self.cells.clear();
        self.rest = fill;
        self.wrapped = false;
    }

    /// Blanks a wide character that lies across the left edge of column `x`.
    #[inline]
    pub fn split_at(&mut self, x: usize, pen: &Pen) {
        if self.get(x).is_spacer() {
            self.cells[x - 1..=x].fill(Cell::blank(pen));
        }
    }

    #[inline]
    pub fn write(&mut self, x: usize, mut new: impl ExactSizeIterator<Item = Cell>, pen: &Pen) {
        let end = x + new.len();
        self.split_at(x, pen);
        self.split_at(end, pen);
        self.cells_mut(x);
        let kept = self.cells.len().min(end);
        for (cell, new) in self.cells[x..kept].iter_mut().zip(&mut new) {
            *cell = new;
        }
        self.cells.extend(new);
    }

    pub fn erase(&mut self, start: usize, end: usize, cols: usize, pen: &Pen) {
        let blank = Cell::blank(pen);
        if end < cols {
            self.write(start, std::iter::repeat_n(blank, end - start), pen);
        } else if start < cols {
            self.split_at(start, pen);
            self.cells.resize(start, self.rest);
            self.rest = blank;
        }
    }

    pub fn erase_unprotected(&mut self, start: usize, end: usize, cols: usize, pen: &Pen) {
        for x in start..end.min(cols) {
            if !self.get(x).pen.protected {
                self.write(x, std::iter::once(Cell::blank(pen)), pen);
            }
        }
    }

    pub fn insert(&mut self, x: usize, count: usize, cols: usize, pen: &Pen) {
        let count = count.min(cols - x);
        self.split_at(x, pen);
        self.split_at(cols - count, pen);
        let cells = &mut self.cells_mut(cols)[x..];
        cells.copy_within(..cols - x - count, count);
        cells[..count].fill(Cell::blank(pen));
    }

    pub fn delete(&mut self, x: usize, count: usize, cols: usize, pen: &Pen) {
        let count = count.min(cols - x);
        self.split_at(x, pen);
        self.split_at(x + count, pen);
        let cells = &mut self.cells_mut(cols)[x..];
        cells.copy_within(count.., 0);
        cells[cols - x - count..].fill(Cell::blank(pen));
    }

    /// Cuts the row short or pads it, without wrapping.
    pub fn set_width(&mut self, old: usize, new: usize) {
        if self.rest != Cell::default() {
            self.cells_mut(old);
            self.rest = Cell::default();
        }
        self.split_at(new, &Pen::default());
        self.cells.truncate(new);
    }
}
