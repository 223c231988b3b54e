//! `web-terminal hosts` on a hub, and `join` and `leave` on a worker.

use std::path::PathBuf;

use anyhow::{Context, ensure};
use reqwest::Method;
use serde_json::{Value, json};

use super::Reported;
use super::daemon::{Daemon, escape};
use super::output::{Output, table, text};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the hosts and their health
    List,
    /// Add a host, and print the command to run on it
    #[command(mut_arg("address", |address| address.required(true)))]
    Add {
        name: String,
        #[command(flatten)]
        settings: Settings,
    },
    /// Show a host's settings
    Show { name: String },
    /// Change a host's settings. A list that is given replaces the old one
    Update {
        name: String,
        #[command(flatten)]
        settings: Settings,
    },
    /// Remove a host, and revoke its workers' keys
    Remove { name: String },
    /// Print a new command that enrols a worker for a host
    Enrol { name: String },
    /// Let another worker take a host over
    Approve {
        name: String,
        /// The new worker's name or id
        worker: String,
        /// The host's address from then on, if it changes
        #[arg(long, value_name = "URL")]
        address: Option<String>,
    },
    /// List the workers that hold a key
    Workers,
    /// Revoke a worker's key
    Revoke { worker_id: String },
}

#[derive(clap::Args)]
pub struct Settings {
    /// Where the hub reaches the host's web-terminal, such as https://web1.example.com:8443
    #[arg(long, value_name = "URL")]
    address: Option<String>,
    /// Repeat for more
    #[arg(long, value_name = "KEY=VALUE")]
    label: Option<Vec<String>>,
    /// A local user of the hub who may reach it
    #[arg(long, value_name = "NAME")]
    local_user: Option<Vec<String>>,
    /// A person from an outside provider who may reach it
    #[arg(long, value_name = "[PROVIDER=]USER")]
    user: Option<Vec<String>>,
    /// A group that may reach it
    #[arg(long, value_name = "[PROVIDER=]GROUP")]
    group: Option<Vec<String>>,
    /// The longest that one decision of the hub lasts [default: 3600]
    #[arg(long, value_name = "SECONDS")]
    session_duration: Option<u64>,
}

impl Settings {
    fn json(self, name: &str) -> anyhow::Result<Value> {
        let entry = |text: &String| {
            text.split_once('=').map_or(
                json!(text),
                |(provider, name)| json!({ "provider": provider, "name": name }),
            )
        };
        let local = |name: &String| json!({ "provider": "local", "name": crate::auth::local::identity(name).user });
        let users: Vec<Value> = self
            .user
            .iter()
            .flatten()
            .map(entry)
            .chain(self.local_user.iter().flatten().map(local))
            .collect();
        let label = |text: &String| {
            text.split_once('=')
                .map(|(key, value)| (key.into(), value.into()))
                .context("a label is KEY=VALUE")
        };
        let labels = self
            .label
            .map(|labels| {
                labels
                    .iter()
                    .map(label)
                    .collect::<anyhow::Result<serde_json::Map<_, _>>>()
            })
            .transpose()?;
        Ok(json!({
            "name": name,
            "backend": self.address,
            "labels": labels,
            "authorized_users": (!users.is_empty()).then_some(users),
            "authorized_groups": self.group.map(|groups| groups.iter().map(entry).collect::<Vec<_>>()),
            "session_duration_s": self.session_duration,
        }))
    }
}

pub async fn run(command: Command, daemon: &Daemon, output: Output) -> anyhow::Result<()> {
    let route = |name: &str, rest: &str| format!("/hosts/{}{rest}", escape(name));
    let instruction = |enrolment: &Value| {
        format!(
            "As root on that host, run this before {}:\n\n  {}",
            text(&enrolment["expires_at"]),
            text(&enrolment["command"])
        )
    };
    match command {
        Command::List => {
            let columns = [
                ("NAME", "name"),
                ("STATUS", "status"),
                ("LAST SEEN", "last_seen_at"),
                ("LABELS", "labels"),
            ];
            output.show(
                &daemon.list("/hosts?all=true&", "hosts").await?,
                |listing| table(&listing["hosts"], &columns),
            );
        }
        Command::Add { name, settings } => {
            let host = daemon
                .call(Method::POST, "/hosts", settings.json(&name)?)
                .await?;
            output.show(&host, |host| {
                format!("Added {name}. {}", instruction(&host["enrolment"]))
            });
        }
        Command::Show { name } => output.show(&daemon.get(&route(&name, "")).await?, |host| {
            format!("{host:#}")
        }),
        Command::Update { name, settings } => {
            output.show(
                &daemon
                    .call(Method::PATCH, &route(&name, ""), settings.json(&name)?)
                    .await?,
                |_| format!("Updated {name}."),
            );
        }
        Command::Remove { name } => {
            daemon
                .call(Method::DELETE, &route(&name, ""), Value::Null)
                .await?;
            output.show(&json!({ "removed": name }), |_| format!("Removed {name}."));
        }
        Command::Enrol { name } => output.show(
            &daemon
                .call(Method::POST, &route(&name, "/enrolment"), Value::Null)
                .await?,
            instruction,
        ),
        Command::Approve {
            name,
            worker,
            address,
        } => {
            let host = daemon
                .call(
                    Method::POST,
                    &route(&name, "/migration"),
                    json!({ "worker": worker, "backend": address }),
                )
                .await?;
            output.show(&host, |_| {
                format!("{worker} takes {name} over when it next registers.")
            });
        }
        Command::Workers => {
            let columns = [
                ("ID", "id"),
                ("NAME", "name"),
                ("HOST", "host"),
                ("BOUND", "bound"),
                ("LAST SEEN", "last_seen_at"),
            ];
            output.show(&daemon.list("/workers?", "workers").await?, |listing| {
                table(&listing["workers"], &columns)
            });
        }
        Command::Revoke { worker_id } => {
            daemon
                .call(
                    Method::DELETE,
                    &format!("/workers/{}", escape(&worker_id)),
                    Value::Null,
                )
                .await?;
            output.show(&json!({ "revoked": worker_id }), |_| {
                format!("Revoked {worker_id}.")
            });
        }
    }
    Ok(())
}

#[derive(clap::Args)]
pub struct Join {
    /// The hub's URL
    hub: String,
    /// Accept only this certificate from the hub
    #[arg(long, value_name = "sha256:DIGEST")]
    pin: Option<String>,
    /// Trust this certificate authority for the hub, besides the system's
    #[arg(long, value_name = "FILE", conflicts_with = "pin")]
    ca_file: Option<PathBuf>,
    /// This worker's name [default: the machine's host name]
    #[arg(long)]
    name: Option<String>,
}

pub async fn join(
    Join {
        hub,
        pin,
        ca_file,
        name,
    }: Join,
    daemon: &Daemon,
    output: Output,
) -> anyhow::Result<()> {
    let token = std::io::stdin()
        .lines()
        .next()
        .context("standard input holds no enrolment token")??;
    let ca = ca_file
        .map(|file| {
            std::fs::read_to_string(&file)
                .with_context(|| format!("cannot read {}", file.display()))
        })
        .transpose()?;
    let standing = daemon
        .call(
            Method::POST,
            "/operator/hub",
            json!({ "hub": hub, "token": token.trim(), "pin": pin, "ca": ca, "name": name }),
        )
        .await?;
    let serving = standing["status"] == "serving";
    output.show(&standing, |standing| match serving {
        true => format!(
            "This machine now serves the host {}.\nPeople from the hub's provider P get an account through a login rule for the provider \"hub.P\" in broker.toml.",
            text(&standing["host"])
        ),
        false => format!("Enrolled, but not serving yet: {}\nThe worker keeps asking; `web-terminal status` shows how it stands.", text(&standing["message"])),
    });
    ensure!(serving, Reported);
    Ok(())
}

pub async fn leave(daemon: &Daemon, output: Output) -> anyhow::Result<()> {
    daemon
        .call(Method::DELETE, "/operator/hub", Value::Null)
        .await?;
    output.show(&json!({ "left": true }), |_| {
        "This machine no longer accepts its hub's tokens. Revoke its key on the hub too.".into()
    });
    Ok(())
}
