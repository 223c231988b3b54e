//! Keeps a worker registered, and informed of its settings and of revocations.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use reqwest::Method;
use serde_json::json;

use super::link::{Failure, Link};
use super::{Membership, Worker};
use crate::auth::hub::HubView;
use crate::auth::provider::Provider;
use crate::config::{self, HUB_PREFIX};
use crate::error::Result;
use crate::fleet::wire::{Heartbeat, HostConfig, Report, audience};

/// How soon a hub that did not answer is tried again.
pub const RETRY: Duration = Duration::from_secs(2);
/// How soon a worker that the hub turned away asks again, in case it has been approved.
const BLOCKED_RETRY: Duration = Duration::from_secs(10);
/// The most people whose sessions a heartbeat counts.
const MAX_REPORTED: usize = 300;

impl Worker {
    pub(super) async fn keep_in_touch(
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

    pub(super) fn view(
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
}
