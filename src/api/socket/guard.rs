//! Keeps watch over an open socket's credential: renewal, expiry and revocation.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use crate::api::pipeline::Context;
use crate::app::App;
use crate::auth::{Permission, Principal, Rejection};
use crate::clock::Time;
use crate::error::{Code, Error, Result};
use crate::secret::Secret;
use crate::terminal::message::ToClient;
use crate::terminal::socket::{Close, Notice, Socket, Watch};

pub struct Guard {
    pub app: Arc<App>,
    pub context: Arc<Context>,
    principal: Mutex<Arc<Principal>>,
    notices: mpsc::UnboundedSender<Notice>,
}

impl Guard {
    pub fn new(
        app: Arc<App>,
        context: Arc<Context>,
        principal: Arc<Principal>,
        socket: &mut Socket,
    ) -> (Guard, mpsc::Receiver<Secret>) {
        let ((notices, their_notices), (their_tokens, tokens)) =
            (mpsc::unbounded_channel(), mpsc::channel(4));
        socket.authenticated(Watch {
            notices: their_notices,
            tokens: their_tokens,
        });
        (
            Guard {
                app,
                context,
                principal: Mutex::new(principal),
                notices,
            },
            tokens,
        )
    }

    pub fn principal(&self) -> Arc<Principal> {
        self.principal.lock().clone()
    }

    /// Returns when the socket is gone.
    pub async fn keep_watch(&self, mut tokens: mpsc::Receiver<Secret>) {
        let mut stopping = self.app.stopping.subscribe();
        let (close, error) = tokio::select! {
            () = self.notices.closed() => return,
            _ = stopping.wait_for(|stopping| *stopping) => (Close::Reconnect, None),
            error = self.until_refused(&mut tokens) => {
                // When we cannot tell, the socket still closes, but the client is asked back.
                (if error.code == Code::ServiceUnavailable { Close::Reconnect } else { Close::Refused }, Some(error))
            }
        };
        let _ = self.notices.send(Notice::Close(close, error));
        self.notices.closed().await;
    }

    async fn until_refused(&self, tokens: &mut mpsc::Receiver<Secret>) -> Error {
        let next_ping = || Instant::now() + self.app.config.load().server.ping_seconds.seconds();
        let (mut ping_at, mut deadline) = (next_ping(), self.deadline());
        loop {
            let principal = self.principal();
            let outcome = tokio::select! {
                Some(token) = tokens.recv() => Box::pin(self.renew(token)).await.map(|renewed| {
                    if renewed {
                        deadline = self.deadline();
                    }
                }),
                () = self.app.auth.outdated(&principal) => Box::pin(self.recheck(&principal)).await,
                () = sleep_until(ping_at.min(deadline.1)) => {
                    // By whichever clock gets there first, so that setting one cannot extend a token.
                    if Time::now() >= deadline.0 || Instant::now() >= deadline.1 {
                        return Rejection::Expired(principal.lifetime.expires_at).into();
                    }
                    ping_at = next_ping();
                    self.tell(Notice::Ping);
                    Ok(())
                }
            };
            if let Err(error) = outcome {
                return error;
            }
        }
    }

    /// When the token expires. One that was accepted only thanks to clock skew gets that long too.
    fn deadline(&self) -> (Time, Instant) {
        let mut end = self.principal().lifetime.expires_at;
        if end <= Time::now() {
            end = end.plus(self.app.config.load().auth.validation.clock_skew_seconds.0);
        }
        (end, Instant::now() + end.remaining())
    }

    /// False when the token could not be checked, which leaves the present one in force.
    async fn renew(&self, token: Secret) -> Result<bool> {
        let (auth, source) = (&self.app.auth, self.context.client.address);
        let renewed = match auth.authenticate(&token, source).await {
            Err(error) if error.code.status() == 503 => {
                self.tell(Notice::Say(ToClient::Error(&error).json()));
                return Ok(false);
            }
            renewed => renewed?,
        };
        if !renewed.is(self.principal().identity()) {
            let error = Code::Forbidden
                .because("A socket can be renewed only with the same person's token");
            return Err(auth.refuse(
                error.auth_code("AUTH_UNAUTHORIZED"),
                Some(&renewed.profile),
                source,
            ));
        }
        auth.spend_on_socket(&renewed, source).await?;
        self.adopt(renewed.clone())?;
        let (user_id, expires_at) = (&renewed.identity().user, renewed.lifetime.expires_at);
        self.tell(Notice::Say(
            ToClient::Authenticated {
                user_id,
                expires_at,
            }
            .json(),
        ));
        Ok(true)
    }

    async fn recheck(&self, principal: &Principal) -> Result<()> {
        self.adopt(Arc::new(
            self.app
                .auth
                .readmit(principal, self.context.client.address)
                .await?,
        ))
    }

    fn adopt(&self, principal: Arc<Principal>) -> Result<()> {
        principal.require(Permission::TERMINAL_READ)?;
        self.tell(Notice::CanType(principal.may(Permission::TERMINAL_WRITE)));
        *self.principal.lock() = principal;
        Ok(())
    }

    fn tell(&self, notice: Notice) {
        let _ = self.notices.send(notice);
    }
}
