//! The session's pseudo-terminal.

use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::fs::fchown;

use nix::unistd::{Group, User};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, InputModes, OptionalActions, Winsize};

use crate::{Context, privileged};

pub struct Terminal {
    /// Held so that the shell outlives the front. None after a hangup.
    pub master: Option<OwnedFd>,
    /// Such as /dev/pts/3.
    pub path: String,
}

impl Terminal {
    /// Also returns the shell's side, which belongs to `user`.
    pub fn open(user: &User, cols: u16, rows: u16) -> Result<(Self, OwnedFd), String> {
        let open = || -> io::Result<_> {
            let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
            let master = pty::openpt(flags)?;
            pty::unlockpt(&master)?;
            let tty = pty::ioctl_tiocgptpeer(&master, flags)?;
            if privileged() {
                // Group tty may write, for wall and write. Without that group nobody else may.
                let group = Group::from_name("tty")?;
                let (gid, mode) = group.map_or((user.gid, 0o600), |tty| (tty.gid, 0o620));
                fchown(&tty, Some(user.uid.as_raw()), Some(gid.as_raw()))?;
                rustix::fs::fchmod(&tty, mode.into())?;
            }
            let size = Winsize {
                ws_row: rows,
                ws_col: cols,
                ws_xpixel: 0,
                ws_ypixel: 0,
            };
            termios::tcsetwinsize(&tty, size)?;
            // So that backspace erases a whole character, not its last byte.
            let mut modes = termios::tcgetattr(&tty)?;
            modes.input_modes |= InputModes::IUTF8;
            termios::tcsetattr(&tty, OptionalActions::Now, &modes)?;
            let path = pty::ptsname(&master, [])?.to_string_lossy().into_owned();
            let master = Some(master);
            Ok((Self { master, path }, tty))
        };
        open().context("cannot open a pseudo-terminal")
    }
}
