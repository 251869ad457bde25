//! What the routes take from a request.

use std::sync::Arc;

use axum::extract::{FromRequestParts, State};
use axum::http::StatusCode;
use axum::http::header::HOST;
use axum::http::request::Parts;
use semcast_io::http::{ApiError, bearer_token};
use semcast_io::net::Peer;
use semcast_io::secret::TokenHash;

use super::base::Base;
use super::origin::Origin;

pub type Shared = State<Arc<Origin>>;

/// A request with the origin's token.
pub struct Operator;

impl FromRequestParts<Arc<Origin>> for Operator {
    type Rejection = ApiError;

    /// A token in the query would stand in a CDN's logs, so only the header counts.
    async fn from_request_parts(parts: &mut Parts, origin: &Arc<Origin>) -> Result<Self, ApiError> {
        let refusal = |reason, detail| ApiError::new(StatusCode::UNAUTHORIZED, reason, detail);
        let Some(token) = bearer_token(&parts.headers) else {
            return Err(refusal("no_token", "send the origin's token as Authorization: Bearer"));
        };
        if TokenHash::of(token) != origin.settings.token {
            return Err(refusal("bad_token", "the token is wrong"));
        }
        if let Some(peer) = parts.extensions.get::<Peer>() {
            peer.admission.mark_authenticated();
        }
        Ok(Self)
    }
}

impl FromRequestParts<Arc<Origin>> for Base {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, origin: &Arc<Origin>) -> Result<Self, ApiError> {
        if let Some(base) = &origin.settings.base {
            return Ok(base.clone());
        }
        let scheme = if parts.extensions.get::<Peer>().is_some_and(|peer| peer.is_secure) { "https" } else { "http" };
        let host = parts.headers.get(HOST).and_then(|host| host.to_str().ok());
        let base = host.filter(|host| !host.contains(['/', '\\'])).map(|host| format!("{scheme}://{host}").parse());
        base.and_then(Result::ok).ok_or_else(|| ApiError::bad_request("the Host header is not HOST[:PORT]"))
    }
}
