//! The front's side of the launcher and the helper.
//!
//! Paths are in the encoding of [`crate::names`], and relative to the shell's current directory.

mod link;
mod transfers;

use std::io;
use std::os::fd::OwnedFd;
use std::time::Duration;

use serde::de::DeserializeOwned;

use link::{LONG_STEP, Link, STEP};
pub use transfers::{Content, Download, Listing, Upload};

use crate::files::{MAX_ENTRIES, check_path};
use crate::launch::Rejected;
use crate::wire::{Failure, Field, Folder, Launching, Operation, Request};
use crate::{DiskUsage, Inspection, Launch};

#[derive(Debug)]
pub struct Started {
    pub working_dir: String,
}

#[derive(Debug, thiserror::Error)]
pub enum LaunchError {
    /// The client asked for something that cannot be done.
    #[error("{message}")]
    Invalid {
        field: &'static str,
        message: String,
    },
    #[error("{0}")]
    Failed(String),
}

impl From<Rejected> for LaunchError {
    fn from(Rejected(field, message): Rejected) -> Self {
        let field = match field {
            Field::InitialDir => "initial_dir",
            Field::Environment => "environment",
            Field::Command => "command",
        };
        Self::Invalid { field, message }
    }
}

/// Checks what can be checked without the account, so that a bad request need cost no login.
pub fn validate(launch: &Launch) -> Result<(), LaunchError> {
    Ok(launch.validate()?)
}

/// Tells a waiting launcher what to start, and returns once the shell has been executed.
pub async fn launch(stream: OwnedFd, launch: &Launch) -> Result<Started, LaunchError> {
    validate(launch)?;
    let lost = |error: Error| LaunchError::Failed(format!("The shell did not start. {error}"));
    let mut link = Link::new(stream).map_err(|error| lost(error.into()))?;
    link.send(launch).await.map_err(lost)?;
    let mut started = None;
    loop {
        match (link.receive(STEP).await, started) {
            (Ok(Launching::Starting { working_dir }), None) => started = Some(working_dir),
            (Ok(Launching::Starting { .. }), Some(_)) => {
                return Err(lost(io::Error::from(io::ErrorKind::InvalidData).into()));
            }
            (Ok(Launching::Invalid { field, message }), _) => {
                return Err(Rejected(field, message).into());
            }
            (Ok(Launching::Failed(message)), _) => return Err(LaunchError::Failed(message)),
            (Err(Error::Broken(error)), Some(working_dir))
                if error.kind() == io::ErrorKind::UnexpectedEof =>
            {
                return Ok(Started { working_dir });
            }
            (Err(error), _) => return Err(lost(error)),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The helper would not or could not. The account can choose this text.
    #[error(transparent)]
    Refused(#[from] Failure),
    #[error("The account's process gave no answer within {} seconds", .0.as_secs())]
    TimedOut(Duration),
    #[error("The link to the account's process broke: {0}")]
    Broken(#[from] io::Error),
}

/// A helper that waits for its one request.
pub struct Helper {
    link: Link,
}

impl Helper {
    pub fn new(stream: OwnedFd) -> io::Result<Self> {
        Link::new(stream).map(|link| Self { link })
    }

    pub async fn inspect(mut self, shell_pid: u32) -> Result<Inspection, Error> {
        self.ask(shell_pid, Operation::Inspect, STEP).await
    }

    pub async fn signal(mut self, shell_pid: u32, pid: u32, signal: &str) -> Result<(), Error> {
        let signal = signal.into();
        self.ask(shell_pid, Operation::Signal { pid, signal }, STEP)
            .await
    }

    pub async fn list(
        mut self,
        shell_pid: u32,
        path: &str,
        offset: usize,
        limit: Option<usize>,
    ) -> Result<Listing, Error> {
        let (path, limit) = (
            checked(path)?,
            limit.unwrap_or(MAX_ENTRIES).min(MAX_ENTRIES),
        );
        let operation = Operation::List {
            path,
            offset,
            limit,
        };
        let Folder { path, total } = self.ask(shell_pid, operation, STEP).await?;
        Ok(Listing {
            path,
            total,
            link: self.link,
            allowed: limit,
        })
    }

    pub async fn download(mut self, shell_pid: u32, path: &str) -> Result<Download, Error> {
        let path = checked(path)?;
        let info = self
            .ask(shell_pid, Operation::Download { path }, STEP)
            .await?;
        Ok(Download {
            info,
            link: self.link,
        })
    }

    /// Without a `path` yet, the content waits in the account's home. `quota` is the configured
    /// figure, which applies unless the file system has its own.
    pub async fn upload(
        mut self,
        shell_pid: u32,
        path: Option<&str>,
        quota: Option<u64>,
    ) -> Result<Upload, Error> {
        let path = path.map(checked).transpose()?;
        self.ask::<()>(shell_pid, Operation::Upload { path, quota }, STEP)
            .await?;
        Ok(Upload { link: self.link })
    }

    /// Returns the absolute path of what was deleted.
    pub async fn delete(
        mut self,
        shell_pid: u32,
        path: &str,
        recursive: bool,
    ) -> Result<String, Error> {
        let path = checked(path)?;
        let limit = if recursive { LONG_STEP } else { STEP };
        self.ask(shell_pid, Operation::Delete { path, recursive }, limit)
            .await
    }

    pub async fn disk_usage(
        mut self,
        shell_pid: u32,
        quota: Option<u64>,
    ) -> Result<DiskUsage, Error> {
        self.ask(shell_pid, Operation::DiskUsage { quota }, STEP)
            .await
    }

    async fn ask<T: DeserializeOwned>(
        &mut self,
        shell_pid: u32,
        operation: Operation,
        limit: Duration,
    ) -> Result<T, Error> {
        self.link
            .send(&Request {
                shell_pid,
                operation,
            })
            .await?;
        self.link.answer(limit).await
    }
}

fn checked(path: &str) -> Result<String, Failure> {
    check_path(path).map(|()| path.into())
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::unix::net::UnixStream;

    use super::*;

    /// What comes of inspecting through a helper that says `reply` and no more.
    async fn inspect_with(reply: &[u8]) -> Error {
        let (ours, mut theirs) = UnixStream::pair().unwrap();
        theirs.write_all(reply).unwrap();
        Helper::new(ours.into())
            .unwrap()
            .inspect(1)
            .await
            .unwrap_err()
    }

    #[tokio::test(start_paused = true)]
    async fn a_helper_that_stalls_floods_or_babbles_is_cut_off() {
        assert!(matches!(
            inspect_with(b"\0\0\0\x09{").await,
            Error::TimedOut(STEP)
        ));
        let flood = inspect_with(&[0xff; 4]).await.to_string();
        assert!(flood.contains("past the limit"), "{flood}");
        let babble = inspect_with(b"\0\0\0\x08\"secret\"").await.to_string();
        assert!(babble.ends_with("a malformed message"), "{babble}");
    }
}
