//! Who is asking.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;

use super::query::Query;
use super::{Api, ApiError};
use crate::secret::TokenHash;

/// A request with the owner's token.
pub struct Owner;

impl FromRequestParts<Arc<Api>> for Owner {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Result<Self, ApiError> {
        let refuse = |reason, detail| Err(ApiError::new(StatusCode::UNAUTHORIZED, reason, detail));
        match token(parts) {
            Some(token) if token == api.owner => Ok(Self),
            Some(_) => refuse("bad_token", "this gateway does not know the token"),
            None => refuse("no_token", "send a token as Authorization: Bearer, or as ?access_token="),
        }
    }
}

fn token(parts: &Parts) -> Option<TokenHash> {
    let header = parts.headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let bearer = header.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    bearer
        .map(|(_, token)| TokenHash::of(token.trim()))
        .or_else(|| Query::of(parts).get("access_token").map(TokenHash::of))
}
