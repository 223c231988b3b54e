//! A child process as the transport: the real `ssh`, or the shell itself on a bare PTY.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::process::{Child, Command};

use anyhow::{Result, ensure};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{Winsize, tcsetwinsize};

use super::{COLS, ROWS, Transport};

pub struct Local {
    child: Child,
    input: File,
    output: File,
    buffer: Vec<u8>,
}

pub fn ssh(port: u16, options: &[String]) -> Result<Local> {
    let ((stdin, input), (output, stdout)) = (std::io::pipe()?, std::io::pipe()?);
    let mut ssh = Command::new("ssh");
    ssh.args(["-tt", "-p", &port.to_string()])
        .args(options)
        .arg("127.0.0.1");
    let child = ssh.stdin(stdin).stdout(stdout).spawn()?;
    Ok(Local::new(child, input.into(), output.into()))
}

pub fn pty(command: &[String]) -> Result<Local> {
    let (child, master) = start_on_pty(command)?;
    Ok(Local::new(child, master.try_clone()?, master))
}

/// Returns the process and the PTY's master.
pub fn start_on_pty(command: &[String]) -> Result<(Child, OwnedFd)> {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let master = pty::openpt(flags)?;
    pty::unlockpt(&master)?;
    let tty = pty::ioctl_tiocgptpeer(&master, flags)?;
    tcsetwinsize(
        &tty,
        Winsize {
            ws_row: ROWS,
            ws_col: COLS,
            ws_xpixel: 0,
            ws_ypixel: 0,
        },
    )?;
    let mut setsid = Command::new("setsid");
    setsid.arg("--ctty").args(command);
    let child = setsid
        .stdin(tty.try_clone()?)
        .stdout(tty.try_clone()?)
        .stderr(tty)
        .spawn()?;
    Ok((child, master))
}

impl Local {
    fn new(child: Child, input: OwnedFd, output: OwnedFd) -> Local {
        Local {
            child,
            input: input.into(),
            output: output.into(),
            buffer: vec![0; 64 << 10],
        }
    }
}

impl Transport for Local {
    fn send(&mut self, input: &[u8]) -> Result<()> {
        Ok(self.input.write_all(input)?)
    }

    fn receive(&mut self) -> Result<&[u8]> {
        let length = self.output.read(&mut self.buffer)?;
        ensure!(length > 0, "the output ended");
        Ok(&self.buffer[..length])
    }
}

impl Drop for Local {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
