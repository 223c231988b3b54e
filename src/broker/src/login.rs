//! One connection to the broker, in a process of its own: the request, and the decision.

use std::io::{self, PipeWriter};
use std::net::IpAddr;

use nix::unistd::User;
use web_terminal_protocol::{BrokerRequest, Channel, Identity, Reason, Refusal, Reply};

use crate::listener::Broker;
use crate::policy::Policy;
use crate::rule::{PLACEHOLDER, Rule};
use crate::session::Session;
use crate::sys::{self, Pam};
use crate::{account, monitor, provision, record};

/// The longest provider, subject or user claim, in bytes.
const MAX_CLAIM: usize = 1024;

/// Answers the request. For a granted shell this returns only when the session is over.
/// Dropping `decided` tells the broker to stop timing this login.
pub fn answer(broker: &Broker, connection: Channel, decided: PipeWriter) {
    // Out of the broker's process group, so that Ctrl-C there ends no session.
    let _ = rustix::process::setsid();
    // PAM modules wait for their own children.
    sys::ignore_signal(libc::SIGCHLD, false);

    let reply = match connection.receive_request() {
        Ok(BrokerRequest::Ping) => Policy::load(&broker.policy_path)
            .map(|_| Reply::Pong)
            .map_err(Refusal::from),
        Ok(BrokerRequest::Check { identity }) => check(broker, &identity),
        Ok(BrokerRequest::Open {
            identity,
            source,
            cols,
            rows,
        }) => {
            let opened = decide(broker, &identity, |policy, rule, name| {
                if rule.create_account {
                    provision::ensure(policy, rule, &identity, name)?;
                }
                let admitted = admit(broker, policy, rule, name, Some(source))?;
                Session::open(broker, (&identity, source), (cols, rows), rule, admitted)
            });
            drop(decided);
            return match opened {
                Ok((session, launcher)) => monitor::run(broker, session, connection, launcher),
                Err(refusal) => refuse(broker, &connection, Some((&identity, source)), refusal),
            };
        }
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return,
        Err(error) => {
            let refusal = Refusal::new(Reason::BadRequest, format!("bad request: {error}"));
            return refuse(broker, &connection, None, refusal);
        }
    };
    let _ = connection.send_reply(&reply.unwrap_or_else(Reply::Refused), &[]);
}

pub fn refuse(broker: &Broker, to: &Channel, whom: Option<record::Person>, refusal: Refusal) {
    record::refused(broker, whom, &refusal);
    let _ = to.send_reply(&Reply::Refused(refusal), &[]);
}

fn check(broker: &Broker, identity: &Identity) -> Result<Reply, Refusal> {
    decide(broker, identity, |policy, rule, name| {
        let to_be_made = rule.create_account && !provision::owns(policy, identity, name)?;
        if !to_be_made {
            admit(broker, policy, rule, name, None)?;
        }
        let account = name.to_owned();
        Ok(Reply::Allowed { account })
    })
}

/// Finds the identity's rule in the policy as it is now, and goes on with that rule's account.
fn decide<T>(
    broker: &Broker,
    identity: &Identity,
    proceed: impl FnOnce(&Policy, &Rule, &str) -> Result<T, Refusal>,
) -> Result<T, Refusal> {
    let claims = [&identity.provider, &identity.subject, &identity.user];
    if !claims.into_iter().all(|claim| is_plain(claim)) {
        let message = format!("each part of an identity must be 1 to {MAX_CLAIM} bytes of text");
        return Err(Refusal::new(Reason::BadRequest, message));
    }
    let policy = Policy::load(&broker.policy_path)?;
    let (rule, name) = policy.choose(identity, &broker.policy_path)?;
    proceed(&policy, rule, &name).map_err(|refusal| Refusal {
        account: Some(name),
        ..refusal
    })
}

/// A claim holding the placeholder would turn the rule that we suggest for it into a pattern.
fn is_plain(claim: &str) -> bool {
    (1..=MAX_CLAIM).contains(&claim.len())
        && !claim.contains(char::is_control)
        && !claim.contains(PLACEHOLDER)
}

/// The account's own checks: ours, then PAM's.
fn admit(
    broker: &Broker,
    policy: &Policy,
    rule: &Rule,
    name: &str,
    source: Option<IpAddr>,
) -> Result<(User, Option<Pam>), Refusal> {
    let user = account::vet(name, rule, policy.allow_root, &broker.front)?;
    let pam = Pam::start(&policy.pam_service, name)?;
    if let Some(pam) = &pam {
        pam.check_account(source)?;
    }
    Ok((user, pam))
}
