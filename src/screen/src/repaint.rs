//! Writes a terminal's state as output. The order matters: many sequences move the cursor, and many
//! modes would change what the later ones do.

use crate::charset::{Charset, Charsets};
use crate::grid::{Grid, SavedCursor, TAB_WIDTH};
use crate::paint::Painter;
use crate::pen::Pen;
use crate::strings::{SPECIAL_COLORS, Strings};
use crate::terminal::Terminal;

pub fn repaint(terminal: &Terminal) -> String {
    let mut painter = Painter::new(&terminal.strings);
    painter.out.push_str("\x1bc");
    title_and_colors(&mut painter, &terminal.strings);

    let hidden = &terminal.hidden;
    if terminal.alternate {
        screen(&mut painter, hidden);
        move_to(&mut painter, hidden.x, hidden.y);
        painter.out.push_str("\x1b[?47h\x1b[H");
    } else if hidden.saved != SavedCursor::default() {
        painter.out.push_str("\x1b[?47h");
        saved_cursor(&mut painter, hidden);
        painter.out.push_str("\x1b[?47l\x1b[H");
    }
    screen(&mut painter, &terminal.grid);
    modes(&mut painter, terminal);
    cursor(&mut painter, terminal);
    painter.out
}

/// A full reset leaves these as they were in xterm.js.
fn title_and_colors(painter: &mut Painter, strings: &Strings) {
    if let Some(title) = &strings.title {
        painter.osc(format_args!("2;{title}"));
    }
    for reset in [104, 110, 111, 112] {
        painter.osc(format_args!("{reset}"));
    }
    for (index, color) in &strings.colors {
        match index.checked_sub(SPECIAL_COLORS) {
            Some(special) => painter.osc(format_args!("{};{color}", 10 + special)),
            None => painter.osc(format_args!("4;{index};{color}")),
        }
    }
}

fn screen(painter: &mut Painter, grid: &Grid) {
    painter.grid(grid);
    if (0..grid.cols).any(|x| grid.tabs[x] != (x % TAB_WIDTH == 0)) {
        painter.csi(format_args!("3g"));
        for x in (0..grid.cols).filter(|&x| grid.tabs[x]) {
            painter.csi(format_args!("{}G\x1bH", x + 1));
        }
    }
    saved_cursor(painter, grid);
    if (grid.top, grid.bottom) != (0, grid.rows() - 1) {
        painter.csi(format_args!("{};{}r", grid.top + 1, grid.bottom + 1));
    }
}

/// Leaves the default pen.
fn saved_cursor(painter: &mut Painter, grid: &Grid) {
    if grid.saved == SavedCursor::default() {
        return painter.set_pen(Pen::default());
    }
    move_to(painter, grid.saved.x, grid.saved_row());
    painter.set_pen(grid.saved.pen);
    let charset = grid.saved.charset.name();
    painter.out += &format!("\x1b({charset}\x1b7\x1b(B");
    painter.set_pen(Pen::default());
}

fn modes(painter: &mut Painter, terminal: &Terminal) {
    let (modes, mouse, lasting) = (terminal.modes, terminal.mouse, terminal.lasting);
    for (mode, on) in [
        (1, modes.application_cursor),
        (6, modes.origin),
        (45, modes.reverse_wrap),
        (66, modes.application_keypad),
        (1004, modes.report_focus),
        (2004, modes.bracketed_paste),
        (2026, modes.synchronized),
        (mouse.protocol, mouse.protocol != 0),
        (mouse.encoding, mouse.encoding != 0),
    ] {
        if on {
            painter.csi(format_args!("?{mode}h"));
        }
    }
    if modes.no_wrap {
        painter.csi(format_args!("?7l"));
    }
    if modes.cursor_style != 0 {
        painter.csi(format_args!("{} q", modes.cursor_style));
    }
    if let Some(blink) = lasting.cursor_blink {
        painter.csi(format_args!("?12{}", switch(blink)));
    }
    painter.csi(format_args!("?25{}", switch(!lasting.cursor_hidden)));
    painter.csi(format_args!("20{}", switch(lasting.newline)));
}

/// The cursor with all that goes with it: pending wrap, character sets, insert mode and the pen.
fn cursor(painter: &mut Painter, terminal: &Terminal) {
    let grid = &terminal.grid;
    let origin = if terminal.modes.origin { grid.top } else { 0 };
    let row = grid.y.saturating_sub(origin);
    let line = &grid.lines[grid.y];

    let mut sets = terminal.charsets;
    let restored = sets.active != sets.slots[sets.level] && sets.active == grid.saved.charset;
    if restored {
        charsets(painter, &sets);
        painter.out.push_str("\x1b8");
        painter.pen = grid.saved.pen;
    }
    if grid.x == grid.cols {
        // Only writing the last column leaves a wrap pending.
        let x = terminal.last_printed_column();
        move_to(painter, x, row);
        painter.print(line.get(x));
    } else {
        move_to(painter, grid.x, row);
    }
    if !restored {
        sets.slots[sets.level] = sets.active;
        charsets(painter, &sets);
    }
    // Even when it changes nothing, this keeps a combining mark from joining what was just drawn.
    painter.csi(format_args!("4{}", switch(terminal.modes.insert)));
    painter.set_pen(terminal.pen);

    if terminal.just_printed {
        // The stream may go on with a combining mark or a repeat, which need this to come last.
        let x = terminal.last_printed_column();
        move_to(painter, x, row);
        if terminal.modes.insert {
            painter.csi(format_args!("{}P", grid.x - x));
        }
        painter.print(line.get(x));
    }
}

fn charsets(painter: &mut Painter, sets: &Charsets) {
    for (slot, charset) in ['(', ')', '*', '+'].into_iter().zip(sets.slots) {
        if charset != Charset::default() {
            painter.out.extend(['\x1b', slot, charset.name()]);
        }
    }
    painter.out += ["", "\x0e", "\x1bn", "\x1bo"][sets.level];
}

fn move_to(painter: &mut Painter, x: usize, y: usize) {
    painter.csi(format_args!("{};{}H", y + 1, x + 1));
}

fn switch(on: bool) -> char {
    if on { 'h' } else { 'l' }
}
