//! Who may reach which session, and by what address.

use std::sync::Arc;

use web_terminal_protocol::Identity;

use super::{Session, Terminals, not_found};
use crate::auth::tokens::check_label;
use crate::auth::{Permission, Principal};
use crate::clock::Time;
use crate::error::{Code, Error, Result};
use crate::secret::{parse_hash, random_id};
use crate::store::ShareRow;

/// The most shares of one session.
const MAX_SHARES: usize = 100;

/// What one principal may do in one session. Everyone who has access may watch.
#[derive(Clone)]
pub struct Access {
    pub is_owner: bool,
    pub can_type: bool,
    pub can_share: bool,
    /// A guest's live shares.
    pub shares: Vec<ShareRow>,
}

impl Access {
    pub fn of_owner(principal: &Principal) -> Access {
        let may_write = principal.may(Permission::TERMINAL_WRITE);
        Access {
            is_owner: true,
            can_type: may_write,
            can_share: may_write,
            shares: Vec::new(),
        }
    }

    /// When it has to be worked out again.
    pub fn changes_at(&self) -> Time {
        self.shares
            .iter()
            .map(|share| Time(share.expires_at))
            .min()
            .unwrap_or(Time::MAX)
    }

    pub fn share_ids(&self) -> Vec<String> {
        self.shares.iter().map(|share| share.id.clone()).collect()
    }

    pub fn levels(&self) -> Vec<&'static str> {
        levels(self.can_type, self.can_share)
    }
}

pub fn levels(can_type: bool, can_share: bool) -> Vec<&'static str> {
    let all = [("read", true), ("write", can_type), ("admin", can_share)];
    all.into_iter()
        .filter_map(|(name, held)| held.then_some(name))
        .collect()
}

pub struct NewShare {
    pub user: Option<String>,
    pub provider: Option<String>,
    pub token_hash: Option<String>,
    pub can_type: bool,
    pub can_share: bool,
    pub description: Option<String>,
    pub expires_at: Option<Time>,
}

/// `alice` for `user:default/alice`: how an owner is spelled in an address.
fn short_name(identity: &Identity) -> &str {
    identity.user.rsplit('/').next().unwrap_or_default()
}

impl Session {
    pub fn address(&self) -> String {
        format!(
            "{}/{}",
            short_name(&self.owner),
            self.state().name.as_ref().unwrap_or(&self.id)
        )
    }
}

impl Terminals {
    /// `None` for a stranger. A token's own permissions bound what any share gives it.
    pub async fn access(&self, principal: &Principal, session: &Session) -> Result<Option<Access>> {
        let may_write = principal.may(Permission::TERMINAL_WRITE);
        if principal.is(&session.owner) {
            return Ok(Some(Access::of_owner(principal)));
        }
        let mut shares = self.shares_with(principal).await?;
        shares.retain(|share| share.session_id == session.id);
        let can_type = may_write && shares.iter().any(|share| share.can_type != 0);
        let can_share = may_write && shares.iter().any(|share| share.can_share != 0);
        Ok((!shares.is_empty()).then_some(Access {
            is_owner: false,
            can_type,
            can_share,
            shares,
        }))
    }

    /// The running sessions that others share with the principal.
    pub async fn shared_with(&self, principal: &Principal) -> Result<Vec<Arc<Session>>> {
        let (shares, mut sessions) = (self.shares_with(principal).await?, self.running());
        sessions.retain(|session| {
            !principal.is(&session.owner)
                && shares.iter().any(|share| share.session_id == session.id)
        });
        sessions.sort_by_key(|session| (session.created_at, session.pid));
        Ok(sessions)
    }

    async fn shares_with(&self, principal: &Principal) -> Result<Vec<ShareRow>> {
        if !self.config.load().sharing.enabled {
            return Ok(Vec::new());
        }
        let Identity { provider, user, .. } = principal.identity();
        Ok(self
            .store
            .shares_with(provider, user, principal.token_hash())
            .await?)
    }

    /// The session at an id, a name or `owner/name`, among those that the principal may reach.
    /// Any other is not found, for admins too.
    pub async fn reach(
        &self,
        principal: &Principal,
        address: &str,
    ) -> Result<(Arc<Session>, Access)> {
        let session = match self.find(address).await {
            Err(error) if error.code == Code::SessionNotFound => {
                self.named(principal, address).await?
            }
            found => found?,
        };
        let access = self
            .access(principal, &session)
            .await?
            .ok_or_else(|| not_found(address))?;
        Ok((session, access))
    }

    /// Like [`Terminals::reach`], for what no share opens: files, processes, history and the end.
    pub async fn owned(&self, principal: &Principal, address: &str) -> Result<Arc<Session>> {
        match self.reach(principal, address).await? {
            (session, Access { is_owner: true, .. }) => Ok(session),
            _ => Err(Code::Forbidden.because("Only the session's owner may do this")),
        }
    }

    async fn named(&self, principal: &Principal, address: &str) -> Result<Arc<Session>> {
        let (owner, name) = address
            .rsplit_once('/')
            .map_or((None, address), |(owner, name)| (Some(owner), name));
        let fits = |session: &Arc<Session>| {
            let by_owner = owner.is_none_or(|owner| {
                owner == short_name(&session.owner) || owner == session.owner.user
            });
            by_owner && (session.id == name || session.state().name.as_deref() == Some(name))
        };
        let mut found: Vec<_> = self
            .running()
            .into_iter()
            .filter(|session| principal.is(&session.owner))
            .filter(fits)
            .collect();
        // A bare name is one's own first, or anyone could capture it by sharing a session.
        if found.is_empty() || owner.is_some() {
            found.extend(self.shared_with(principal).await?.into_iter().filter(fits));
        }
        match &found[..] {
            [] => Err(not_found(address)),
            [only] => Ok(only.clone()),
            several => {
                let ids: Vec<&str> = several.iter().map(|session| session.id.as_str()).collect();
                let error = Code::AmbiguousAddress.because(format!(
                    "{} sessions have this address; use owner/name or an id",
                    ids.len()
                ));
                Err(error.details(serde_json::json!({ "session_ids": ids })))
            }
        }
    }

    pub async fn share(
        &self,
        maker: &Principal,
        session: &Session,
        access: &Access,
        new: NewShare,
    ) -> Result<ShareRow> {
        if !self.config.load().sharing.enabled {
            return Err(Code::Forbidden.because("Sharing is turned off on this host"));
        }
        if !session.is_running() {
            return Err(super::ended());
        }
        // A guest passes on no more than one share of theirs gives, and for no longer.
        let covers =
            |share: &&ShareRow| share.can_share != 0 && (share.can_type != 0 || !new.can_type);
        let parent = access
            .shares
            .iter()
            .filter(covers)
            .max_by_key(|share| share.expires_at);
        if !access.is_owner && parent.is_none() {
            return Err(Code::Forbidden.because("You cannot give more than you have been given"));
        }
        new.description
            .iter()
            .filter(|text| !text.is_empty())
            .try_for_each(|text| check_label("description", text))?;
        if new.expires_at.is_some_and(|end| end <= Time::now()) {
            return Err(Error::invalid("expires_at", "is in the past"));
        }
        let (provider, user_name, token_hash) = match (new.user, new.token_hash) {
            (Some(user), None) => {
                let provider = new
                    .provider
                    .unwrap_or_else(|| session.owner.provider.clone());
                check_label("user", &user).and(check_label("provider", &provider))?;
                (
                    Some(provider.clone()),
                    Some(self.full_name(&user, &provider, &session.owner).await?),
                    None,
                )
            }
            (None, Some(hash)) => (
                None,
                None,
                Some(parse_hash(&hash).ok_or_else(|| {
                    Error::invalid("token_hash", "use sha256: and 64 hexadecimal digits")
                })?),
            ),
            _ => return Err(Error::invalid("user", "give either user or token_hash")),
        };
        if self.store.shares_of(&session.id).await?.len() >= MAX_SHARES {
            return Err(Code::Conflict.because(format!(
                "This session has {MAX_SHARES} shares, which is the limit"
            )));
        }
        let row = ShareRow {
            id: random_id(),
            session_id: session.id.clone(),
            can_type: new.can_type.into(),
            can_share: new.can_share.into(),
            description: new.description,
            parent_id: parent.map(|share| share.id.clone()),
            created_by: maker.identity().user.clone(),
            created_at: Time::now().0,
            expires_at: new
                .expires_at
                .unwrap_or(Time::MAX)
                .0
                .min(parent.map_or(i64::MAX, |share| share.expires_at)),
            provider,
            user_name,
            token_hash,
        };
        // A share refers to the session's row, which may not have been written yet.
        self.store.save_session(&session.row(&self.node)).await?;
        self.store.add_share(&row).await?;
        Ok(row)
    }

    /// A bare `bob` is a local user's name, or else in the same namespace as the owner.
    async fn full_name(&self, user: &str, provider: &str, owner: &Identity) -> Result<String> {
        use crate::auth::local;
        if provider == crate::config::LOCAL {
            let found = self
                .store
                .user_named(user.rsplit('/').next().unwrap_or_default())
                .await?;
            return Ok(local::identity(
                &found
                    .ok_or_else(|| Error::invalid("user", "there is no such local user"))?
                    .username,
            )
            .user);
        }
        let is_entity = crate::auth::provider::is_entity_ref;
        Ok(match owner.user.rsplit_once('/') {
            _ if is_entity(user) => user.to_ascii_lowercase(),
            Some((namespace, _)) if is_entity(&owner.user) && provider == owner.provider => {
                format!("{namespace}/{}", user.to_ascii_lowercase())
            }
            _ => user.into(),
        })
    }
}
