//! Who may reach which host, the tokens that say so, and their revocation.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde_json::json;

use super::{Host, Hub, no_such_host};
use crate::audit::Kind;
use crate::auth::hub::HostClaims;
use crate::auth::{Principal, Profile, policy};
use crate::clock::Time;
use crate::config::Entry;
use crate::error::{Error, Result};
use crate::fleet::wire::audience;
use crate::secret::{Secret, random_id};

/// The most host tokens kept for reuse.
const MAX_CACHED: usize = 10_000;
/// A revocation is repeated this long past its token's expiry, for workers that allow clock skew.
const SKEW_SECONDS: u64 = 3600;

/// By host and credential.
#[derive(Default)]
pub struct Cache(Mutex<HashMap<String, Issued>>);

#[derive(Clone)]
pub struct Issued {
    pub token: Secret,
    pub expires_at: Time,
    at: Instant,
}

impl Hub {
    /// By the host's own lists, or by a rule whose labels it has. Being an admin is not enough.
    pub fn may_reach(&self, profile: &Profile, host: &Host) -> bool {
        let names = |users: &[Entry], groups: &[Entry]| {
            policy::grants(users, profile, std::slice::from_ref(&profile.identity.user))
                || policy::grants(groups, profile, &profile.groups)
        };
        let (settings, config) = (&host.settings, self.config.load());
        let mut rules = config.hub.rules.iter().filter(|rule| {
            rule.labels
                .iter()
                .all(|(key, value)| settings.labels.get(key) == Some(value))
        });
        names(&settings.authorized_users, &settings.authorized_groups)
            || rules.any(|rule| names(&rule.users, &rule.groups))
    }

    /// A host that the principal may not reach is not found.
    pub async fn host_for(
        &self,
        principal: &Principal,
        name: &str,
        source: IpAddr,
    ) -> Result<Host> {
        let host = self.host(name).await?;
        if self.may_reach(&principal.profile, &host) && principal.may_be_passed_on() {
            return Ok(host);
        }
        let event = principal.profile.event(
            Kind::Authorization,
            format!("may not reach the host {name}"),
        );
        self.audit
            .record(event.denied().source(source).detail("host", name));
        Err(no_such_host())
    }

    /// A token for this host alone. An earlier one is reused if it is younger than `max_age`.
    pub async fn token(
        &self,
        principal: &Principal,
        host: &Host,
        source: IpAddr,
        max_age: Duration,
    ) -> Result<Issued> {
        let (name, credential) = (&host.row.name, principal.credential());
        let key = format!("{name} {}", principal.cache_key());
        let fresh = |issued: &&Issued| {
            issued.at.elapsed() < max_age && issued.expires_at.seconds_left() > 10
        };
        if let Some(issued) = self.tokens.0.lock().get(&key).filter(fresh) {
            return Ok(issued.clone());
        }
        let grant = random_id();
        let expires_at = Time::now()
            .plus(host.settings.session_duration_s)
            .min(principal.lifetime.expires_at);
        self.store
            .add_grant(&grant, name, &json!(credential).to_string(), expires_at)
            .await?;
        let token = self
            .auth
            .issuer
            .sign(
                json!(HostClaims::of(principal, &grant)),
                &audience(name),
                expires_at,
            )
            .await?;
        let event = principal.profile.event(
            Kind::Authorization,
            format!("may reach the host {name} until {expires_at}"),
        );
        self.audit.record(
            event
                .source(source)
                .detail("host", name)
                .detail("grant", grant),
        );

        let (issued, mut cache) = (
            Issued {
                token,
                expires_at,
                at: Instant::now(),
            },
            self.tokens.0.lock(),
        );
        if cache.len() >= MAX_CACHED {
            cache.clear();
        }
        cache.insert(key, issued.clone());
        Ok(issued)
    }

    /// Takes every live grant of the host through today's checks. One that fails stays revoked.
    pub(super) async fn revoked_grants(&self, host: &Host) -> Result<Vec<String>> {
        let (mut revoked, mut verdicts) = (Vec::new(), HashMap::new());
        for grant in self
            .store
            .grants(&host.row.name, Time::now().minus(SKEW_SECONDS))
            .await?
        {
            if grant.revoked == 0 {
                if !verdicts.contains_key(&grant.credential) {
                    verdicts.insert(
                        grant.credential.clone(),
                        self.still_holds(&grant.credential, host).await?,
                    );
                }
                if verdicts[&grant.credential] {
                    continue;
                }
                self.store.revoke_grant(&grant.id).await?;
            }
            revoked.push(grant.id);
        }
        Ok(revoked)
    }

    async fn still_holds(&self, credential: &str, host: &Host) -> Result<bool> {
        let now = self
            .auth
            .admit_again(serde_json::from_str(credential).map_err(Error::internal)?)
            .await?;
        Ok(now.is_some_and(|principal| self.may_reach(&principal.profile, host)))
    }
}
