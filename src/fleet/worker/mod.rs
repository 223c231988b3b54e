//! A worker: its membership of a hub.

mod heartbeat;
mod link;
mod spool;

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use parking_lot::Mutex;
use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::task::JoinSet;
use utoipa::ToSchema;

use super::wire::{Enrolled, HostConfig, hub_proof};
use crate::audit::{Event, Kind, printable};
use crate::auth::Auth;
use crate::config::HttpsUrl;
use crate::error::{Code, Error, Result};
use crate::health::Health;
use crate::outbound::Trust;
use crate::secret::{Secret, sha256};
use crate::state_dir::replace_file;
use crate::terminal::Terminals;
use crate::tls::Certificate;
use link::Link;

pub struct Worker {
    auth: Arc<Auth>,
    terminals: Arc<Terminals>,
    health: Arc<Health>,
    certificate: Arc<Certificate>,
    file: PathBuf,
    standing: Mutex<Option<Standing>>,
    /// Dropping them stops them.
    tasks: Mutex<JoinSet<()>>,
}

/// Kept in the state directory as `hub.json`.
#[derive(Clone, Deserialize, Serialize)]
struct Membership {
    hub: HttpsUrl,
    trust: Trust,
    name: String,
    #[serde(flatten)]
    enrolled: Enrolled,
    /// As last fetched.
    config: Option<HostConfig>,
}

#[derive(Clone, Serialize, ToSchema)]
pub struct Standing {
    hub: String,
    host: String,
    worker_name: String,
    /// `serving`, `unreachable`, `blocked` or `revoked`.
    pub status: &'static str,
    message: String,
    #[serde(skip)]
    proof: String,
}

#[derive(Deserialize, ToSchema)]
pub struct Join {
    #[schema(value_type = String)]
    hub: HttpsUrl,
    token: Secret,
    /// The machine's host name unless given.
    name: Option<String>,
    pin: Option<String>,
    /// Certificate authorities to trust besides the system's, as PEM.
    ca: Option<String>,
}

impl Worker {
    pub async fn start(
        auth: Arc<Auth>,
        terminals: Arc<Terminals>,
        health: Arc<Health>,
        certificate: Arc<Certificate>,
    ) -> anyhow::Result<Arc<Worker>> {
        let file = terminals.config.load().server.state_dir.join("hub.json");
        let worker = Arc::new(Worker {
            auth,
            terminals,
            health,
            certificate,
            file,
            standing: Mutex::default(),
            tasks: Mutex::default(),
        });
        match std::fs::read(&worker.file) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {}
            saved => {
                let membership = saved
                    .map_err(anyhow::Error::from)
                    .and_then(|json| Ok(serde_json::from_slice(&json)?));
                // Briefly, so that those who are reconnecting are not turned away for a moment.
                let first = worker
                    .begin(
                        membership
                            .with_context(|| format!("cannot read {}", worker.file.display()))?,
                    )
                    .await?;
                let _ = tokio::time::timeout(heartbeat::RETRY, first).await;
            }
        }
        Ok(worker)
    }

    pub fn standing(&self) -> Option<Standing> {
        self.standing.lock().clone()
    }

    /// Whether a request's proof shows that our hub relayed it.
    pub fn is_from_hub(&self, proof: &str) -> bool {
        self.standing
            .lock()
            .as_ref()
            .is_some_and(|standing| sha256(&standing.proof) == sha256(proof))
    }

    /// Enrols with a hub, in place of any earlier one.
    pub async fn join(self: &Arc<Self>, join: Join) -> Result<Standing> {
        let failed = |error: anyhow::Error| {
            Code::ValidationError.because(format!("Cannot join the hub: {error:#}"))
        };
        let ca_file = join.ca.as_ref().map(|pem| {
            self.file
                .with_file_name(format!("hub-ca-{}.pem", &Secret::new(pem).hash()[..8]))
        });
        if let Some((file, pem)) = ca_file.as_ref().zip(join.ca) {
            replace_file(file, &pem, 0o600).map_err(Error::internal)?;
        }
        let (trust, name) = (
            Trust {
                ca_file,
                pin: join.pin,
            },
            join.name.unwrap_or_else(crate::host::name),
        );
        let link = Link::new(&join.hub, &trust, &name, None).map_err(failed)?;
        let enrolled = link
            .call(
                Method::POST,
                "enrol",
                Some(json!({ "token": join.token.expose() })),
            )
            .await;
        let membership = Membership {
            hub: join.hub,
            trust,
            name,
            enrolled: enrolled.map_err(|failure| failed(failure.into()))?,
            config: None,
        };
        self.save(&membership).map_err(Error::internal)?;
        let _ = self.begin(membership).await.map_err(Error::internal)?.await;
        self.standing()
            .ok_or_else(|| Code::Conflict.because("The hub was left again meanwhile"))
    }

    pub async fn leave(&self) -> Result<()> {
        self.standing()
            .ok_or_else(|| Code::NotFound.because("This host has not joined a hub"))?;
        self.halt().await;
        std::fs::remove_file(&self.file).map_err(Error::internal)
    }

    async fn halt(&self) {
        let mut tasks = std::mem::take(&mut *self.tasks.lock());
        tasks.shutdown().await;
        *self.standing.lock() = None;
        self.auth.set_hub(None).await;
    }

    /// The receiver hears when the first exchange with the hub is over, however it went.
    async fn begin(
        self: &Arc<Self>,
        membership: Membership,
    ) -> anyhow::Result<tokio::sync::oneshot::Receiver<()>> {
        let link = Link::new(
            &membership.hub,
            &membership.trust,
            &membership.name,
            Some(&membership.enrolled.key),
        )?;
        self.halt().await;
        self.note(&membership, "unreachable", "it has not answered yet".into());
        let view = membership
            .config
            .as_ref()
            .map(|config| self.view(&link, config, None))
            .transpose()?;
        self.auth.set_hub(view).await;
        let ((tried, first), mut tasks) = (tokio::sync::oneshot::channel(), self.tasks.lock());
        let pulse = Arc::new(tokio::sync::Notify::new());
        tasks.spawn(self.clone().forward_audit(
            link.clone(),
            membership.enrolled.worker_id.clone(),
            pulse.clone(),
        ));
        tasks.spawn(self.clone().keep_in_touch(link, membership, tried, pulse));
        Ok(first)
    }

    /// Records a change of standing.
    fn note(&self, membership: &Membership, status: &'static str, message: String) {
        let Membership {
            hub,
            name,
            enrolled,
            ..
        } = membership;
        let (message, proof) = (
            printable(&message),
            hub_proof(&Secret::new(&enrolled.key).hash()),
        );
        let event = Event::new(Kind::Worker, format!("hub {}: {status}: {message}", hub.0))
            .detail("action", status);
        let standing = Standing {
            hub: hub.0.to_string(),
            host: enrolled.host.clone(),
            worker_name: name.clone(),
            status,
            message,
            proof,
        };
        let before = self.standing.lock().replace(standing);
        if before.is_some_and(|before| before.status != status) {
            self.terminals.audit.record(if status == "serving" {
                event
            } else {
                event.failed()
            });
        }
    }

    fn save(&self, membership: &Membership) -> std::io::Result<()> {
        replace_file(&self.file, &json!(membership).to_string(), 0o600)
    }
}
