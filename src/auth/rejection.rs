//! Why a credential was turned away, and how each cause is told to the client.

use serde_json::json;

use crate::clock::Time;
use crate::error::{Code, Error};

/// No variant quotes the token: these texts reach logs.
#[derive(Debug, thiserror::Error)]
pub enum Rejection {
    #[error("No authentication token was provided")]
    Missing,
    #[error("The token is malformed: {0}")]
    Malformed(&'static str),
    #[error("The token's signing algorithm is not allowed")]
    Algorithm,
    #[error("The token's issuer is not a configured provider")]
    Issuer,
    #[error("The token's key is not among those that its issuer publishes")]
    UnknownKey,
    #[error("Token signature verification failed")]
    Signature,
    #[error("JWT token has expired")]
    Expired(Time),
    #[error("The token is not valid yet; check the clocks")]
    NotYetValid,
    #[error("The token is meant for another audience")]
    Audience,
    #[error("The token's claims are not acceptable: {0}")]
    Claims(String),
    #[error("The API token is not known, or has been revoked")]
    UnknownToken,
    #[error("The token has been revoked")]
    Revoked,
    #[error("The token has already opened a socket, and works only once")]
    Reused,
    #[error("The identity provider {0:?} cannot be consulted right now; try again later")]
    Unavailable(String),
    #[error(transparent)]
    Other(#[from] Error),
}

impl Rejection {
    /// Whether this could be an attempt to guess or forge. A validly signed token never is.
    pub fn is_guess(&self) -> bool {
        use Rejection::*;
        matches!(
            self,
            Malformed(_) | Algorithm | Issuer | UnknownKey | Signature | UnknownToken
        )
    }
}

impl From<sqlx::Error> for Rejection {
    fn from(error: sqlx::Error) -> Rejection {
        Rejection::Other(Error::from(error).auth_code("AUTH_INTERNAL_ERROR"))
    }
}

impl From<Rejection> for Error {
    fn from(rejection: Rejection) -> Error {
        use Rejection::*;
        let message = rejection.to_string();
        let (code, auth_code, reason) = match rejection {
            Other(error) => return error,
            Expired(at) => {
                let details = json!({ "expired_at": at, "current_time": Time::now() });
                return Code::JwtExpired
                    .because(message)
                    .auth_code("AUTH_TOKEN_EXPIRED")
                    .details(details);
            }
            Missing => (Code::Unauthorized, "AUTH_TOKEN_MISSING", "missing"),
            Malformed(_) => (Code::JwtInvalid, "AUTH_TOKEN_INVALID", "malformed"),
            Algorithm => (
                Code::JwtInvalid,
                "AUTH_TOKEN_INVALID",
                "algorithm_not_allowed",
            ),
            Issuer => (Code::JwtInvalid, "AUTH_ISSUER_INVALID", "unknown_issuer"),
            UnknownKey => (
                Code::JwtSignatureInvalid,
                "AUTH_SIGNATURE_INVALID",
                "unknown_key",
            ),
            Signature => (
                Code::JwtSignatureInvalid,
                "AUTH_SIGNATURE_INVALID",
                "signature_mismatch",
            ),
            NotYetValid => (
                Code::JwtInvalid,
                "AUTH_TOKEN_NOT_YET_VALID",
                "not_yet_valid",
            ),
            Audience => (
                Code::JwtInvalid,
                "AUTH_AUDIENCE_INVALID",
                "audience_mismatch",
            ),
            Claims(_) => (Code::JwtInvalid, "AUTH_CLAIMS_INVALID", "claims_invalid"),
            UnknownToken => (Code::JwtInvalid, "AUTH_TOKEN_INVALID", "unknown_token"),
            Revoked => (Code::JwtInvalid, "AUTH_TOKEN_INVALID", "revoked"),
            Reused => (Code::JwtInvalid, "AUTH_TOKEN_INVALID", "already_used"),
            Unavailable(_) => (
                Code::JwksUnavailable,
                "AUTH_JWKS_UNAVAILABLE",
                "provider_unavailable",
            ),
        };
        code.because(message)
            .auth_code(auth_code)
            .details(json!({ "reason": reason }))
    }
}
