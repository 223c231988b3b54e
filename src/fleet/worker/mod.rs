//! A worker: its membership of a hub, and the heartbeat that keeps it informed.

mod link;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use parking_lot::Mutex;
use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::task::JoinSet;
use utoipa::ToSchema;

use super::wire::{AuditBatch, Enrolled, Heartbeat, HostConfig, Report, audience, hub_proof};
use crate::audit::{Event, Kind, printable};
use crate::auth::Auth;
use crate::auth::hub::HubView;
use crate::auth::provider::Provider;
use crate::config::{self, HUB_PREFIX, HttpsUrl};
use crate::error::{Code, Error, Result};
use crate::health::Health;
use crate::outbound::Trust;
use crate::secret::{Secret, sha256};
use crate::terminal::Terminals;
use crate::tls::{Certificate, replace_file};
use link::{Failure, Link};

/// How soon a hub that did not answer is tried again.
const RETRY: Duration = Duration::from_secs(2);
/// How soon a worker that the hub turned away asks again, in case it has been approved.
const BLOCKED_RETRY: Duration = Duration::from_secs(10);
/// The most bytes of audit records in one request.
const BATCH_BYTES: usize = 200 << 10;
/// The most people whose sessions a heartbeat counts.
const MAX_REPORTED: usize = 300;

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
                let _ = tokio::time::timeout(RETRY, first).await;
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

    async fn keep_in_touch(
        self: Arc<Self>,
        link: Link,
        mut membership: Membership,
        tried: tokio::sync::oneshot::Sender<()>,
        pulse: Arc<tokio::sync::Notify>,
    ) {
        let (mut registered, mut tried) = (false, Some(tried));
        loop {
            let pause = match self.exchange(&link, &mut membership, registered).await {
                Ok(pause) => {
                    registered = true;
                    self.note(&membership, "serving", "the hub is answering".into());
                    pause
                }
                Err(Failure::Unreachable(error)) => {
                    self.note(&membership, "unreachable", format!("{error:#}"));
                    RETRY
                }
                Err(Failure::Dismissed { status, message }) => {
                    registered = false;
                    self.auth
                        .set_hub(self.auth.hub().map(|view| HubView {
                            dismissed: Some(message.clone()),
                            ..(*view).clone()
                        }))
                        .await;
                    self.note(&membership, status, message);
                    BLOCKED_RETRY
                }
            };
            drop(tried.take());
            pulse.notify_one();
            tokio::time::sleep(pause).await;
        }
    }

    /// Returns how long to wait before the next.
    async fn exchange(
        &self,
        link: &Link,
        membership: &mut Membership,
        registered: bool,
    ) -> Result<Duration, Failure> {
        let report = json!(self.report(&membership.enrolled.host).await);
        let mut fetched: Option<HostConfig> = None;
        if !registered {
            fetched = Some(
                link.call(Method::POST, "register", Some(report.clone()))
                    .await?,
            );
        }
        let beat: Heartbeat = link.call(Method::POST, "heartbeat", Some(report)).await?;
        if fetched
            .as_ref()
            .or(membership.config.as_ref())
            .is_none_or(|config| config.config_version != beat.config_version)
        {
            fetched = Some(link.call(Method::GET, "config", None).await?);
        }
        if fetched.is_some() {
            membership.config = fetched;
            if let Err(error) = self.save(membership) {
                tracing::error!(
                    "cannot cache the hub's settings in {}: {error}",
                    self.file.display()
                );
            }
        }
        let config = membership
            .config
            .as_ref()
            .context("the hub gave no settings")?;
        let view = self.view(link, config, self.auth.hub().as_deref())?;
        self.auth
            .set_hub(Some(HubView {
                revoked: beat.revoked.into_iter().collect(),
                heard_at: Some(Instant::now()),
                ..view
            }))
            .await;
        Ok(Duration::from_secs(beat.next_in_seconds.clamp(1, 15)))
    }

    fn view(
        &self,
        link: &Link,
        config: &HostConfig,
        earlier: Option<&HubView>,
    ) -> anyhow::Result<HubView> {
        let provider = match earlier.filter(|view| view.provider.config.issuer == config.issuer) {
            Some(view) => view.provider.clone(),
            None => {
                let (issuer, audience) =
                    (config.issuer.clone(), vec![audience(&config.host.domain)]);
                let settings = config::Provider {
                    name: "hub".into(),
                    url: Some(link.key_set()?),
                    issuer,
                    audience,
                    ..Default::default()
                };
                Arc::new(Provider::with_client(
                    &settings,
                    link.client.clone(),
                    &[],
                    self.terminals.audit.clone(),
                )?)
            }
        };
        let settings = &config.host.settings;
        let (access_rules, session_duration_s) =
            (settings.access_rules.clone(), settings.session_duration_s);
        Ok(HubView {
            provider,
            access_rules,
            session_duration_s,
            revoked: Default::default(),
            dismissed: None,
            heard_at: None,
        })
    }

    async fn report(&self, host: &str) -> Report {
        let ready = self.health.check(&self.terminals, &self.auth).await.ready();
        let mut report = Report {
            hostname: host.into(),
            certificate: self.certificate.fingerprint(),
            ready,
            ..Report::default()
        };
        for session in self
            .terminals
            .running()
            .iter()
            .filter(|session| session.owner.provider.starts_with(HUB_PREFIX))
        {
            if report.sessions.len() < MAX_REPORTED
                || report.sessions.contains_key(&session.owner.subject)
            {
                *report
                    .sessions
                    .entry(session.owner.subject.clone())
                    .or_default() += 1;
            }
        }
        report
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

    /// The store's own audit table is the spool. The mark moves only once the hub has answered.
    async fn forward_audit(
        self: Arc<Self>,
        link: Link,
        worker_id: String,
        pulse: Arc<tokio::sync::Notify>,
    ) {
        let (terminals, mark) = (&self.terminals, format!("forwarded:{worker_id}"));
        let send_batch = async || -> anyhow::Result<bool> {
            let after = terminals
                .store
                .setting(&mark)
                .await?
                .and_then(|seq| seq.parse().ok())
                .unwrap_or(0);
            let (mut events, mut bytes) = (Vec::<crate::audit::Record>::new(), 0);
            for json in terminals
                .store
                .audit_records_after(&terminals.node, after)
                .await?
            {
                bytes += json.len();
                if bytes > BATCH_BYTES && !events.is_empty() {
                    break;
                }
                // The hub's API takes no NUL, and one record must not hold up the rest for good.
                events.push(serde_json::from_str(&json.replace("\\u0000", "\\ufffd"))?);
            }
            let Some(last) = events.last().map(|record| record.seq) else {
                return Ok(false);
            };
            link.call::<serde_json::Value>(
                Method::POST,
                "audit",
                Some(json!(AuditBatch { events })),
            )
            .await?;
            terminals
                .store
                .set_setting(&mark, &last.to_string())
                .await?;
            Ok(true)
        };
        loop {
            pulse.notified().await;
            while let Ok(true) = send_batch().await {}
        }
    }
}
