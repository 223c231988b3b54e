//! Root's own record of each shell. The journal marks it `_UID=0`, which the front cannot forge.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Write};
use std::net::IpAddr;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};

use web_terminal_protocol::{Exit, Identity, Refusal};

use crate::session::{Request, Session};
use crate::socket::MESSAGE_TIMEOUT;

const JOURNAL: &str = "/run/systemd/journal/socket";

struct Event {
    name: &'static str,
    id: &'static str,
    /// journald rate-limits each priority apart, so a flood of refusals pushes out no grant.
    priority: u8,
    result: &'static str,
}

const GRANTED: Event = Event {
    name: "shell_granted",
    id: "2512a6480ce146b2afbddd7d00e46900",
    priority: 5,
    result: "success",
};
const REFUSED: Event = Event {
    name: "shell_refused",
    id: "cdfb941b0204443898659aac87e02fbc",
    priority: 4,
    result: "failure",
};
const ENDED: Event = Event {
    name: "shell_ended",
    id: "3131f8cfaa074ab2ace5b59654b686e1",
    priority: 5,
    result: "success",
};

type Fields = Vec<(&'static str, String)>;

pub struct Log {
    /// A file, so that the broker, its successors and all their monitors count together.
    counter: PathBuf,
}

impl Log {
    pub fn beside(socket: &Path) -> Self {
        let counter = socket.with_file_name("broker.sequence");
        Self { counter }
    }

    pub fn granted(&self, session: &Session) {
        let (info, tty) = (&session.info, &session.terminal.path);
        let message = format!("shell granted as {} on {tty}", info.account);
        self.write(&GRANTED, message, session_fields(session));
    }

    pub fn refused(&self, request: Option<&Request>, refusal: &Refusal) {
        let mut fields = request.map_or(Vec::new(), |it| person_fields(&it.identity, it.source));
        fields.push(("WT_REASON", format!("{:?}", refusal.reason)));
        fields.extend(refusal.account.clone().map(|name| ("WT_ACCOUNT", name)));
        let message = format!("shell refused: {}", refusal.message);
        self.write(&REFUSED, message, fields);
    }

    pub fn ended(&self, session: &Session, exit: Exit) {
        let message = match (exit.code, exit.signal) {
            (Some(code), _) => format!("shell ended with status {code}"),
            (_, Some(signal)) => format!("shell ended by signal {signal}"),
            _ => "shell ended".to_owned(),
        };
        self.write(&ENDED, message, session_fields(session));
    }

    fn write(&self, event: &Event, message: String, mut fields: Fields) {
        fields.push(("WT_EVENT", event.name.into()));
        fields.push(("WT_RESULT", event.result.into()));
        fields.extend(self.next().map(|n| ("WT_BROKER_SEQ", n.to_string())));
        // A line break in a value would start a field, or a line, of the sender's choosing.
        let message = message.replace(char::is_control, " ");
        let mut entry = format!(
            "MESSAGE={message}\nMESSAGE_ID={}\nPRIORITY={}\n\
             SYSLOG_IDENTIFIER=web-terminal\nSYSLOG_FACILITY=10\n",
            event.id, event.priority
        );
        let mut line = message;
        for (name, value) in fields {
            entry += &format!("{name}={}\n", value.replace(char::is_control, " "));
            line += &format!(" {name}={value:?}");
        }
        if std::env::var_os("JOURNAL_STREAM").is_none() || send_to_journal(&entry).is_err() {
            note(line);
        }
    }

    fn next(&self) -> io::Result<u64> {
        let mut options = File::options();
        options.read(true).write(true).create(true).mode(0o600);
        let file = options.open(&self.counter)?;
        file.lock()?;
        let mut last = [0; 8];
        file.read_at(&mut last, 0)?;
        let next = u64::from_le_bytes(last) + 1;
        file.write_all_at(&next.to_le_bytes(), 0)?;
        Ok(next)
    }
}

fn person_fields(identity: &Identity, source: IpAddr) -> Fields {
    vec![
        ("WT_USER", identity.user.clone()),
        ("WT_PROVIDER", identity.provider.clone()),
        ("WT_SUBJECT", identity.subject.clone()),
        ("WT_SOURCE_IP", source.to_string()),
    ]
}

fn session_fields(session: &Session) -> Fields {
    let mut fields = person_fields(&session.info.identity, session.source);
    fields.push(("WT_ACCOUNT", session.info.account.clone()));
    fields.push(("WT_SESSION", session.info.id.clone()));
    fields
}

fn send_to_journal(entry: &str) -> io::Result<usize> {
    let socket = UnixDatagram::unbound()?;
    socket.set_write_timeout(Some(MESSAGE_TIMEOUT))?;
    socket.send_to(entry.as_bytes(), JOURNAL)
}

/// One line on standard error, in one write. A monitor outlives whoever was reading it.
pub fn note(text: impl Display) {
    let _ = io::stderr().write_all(format!("web-terminal-broker: {text}\n").as_bytes());
}
