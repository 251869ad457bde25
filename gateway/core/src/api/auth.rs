//! Who is asking.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use semcast_io::http::{ApiError, Query, bearer_token};
use semcast_io::net::Peer;
use semcast_io::secret::TokenHash;
use semcast_sdk::Role;
use tokio::sync::{OwnedSemaphorePermit, watch};

use super::Api;
use crate::devices::Member;
use crate::journal::Audience;

/// A request with any good token.
pub struct Caller {
    pub role: Role,
    /// `None` for the owner.
    pub member: Option<Arc<Member>>,
}

/// A request with the owner's token.
pub struct Owner;

impl Caller {
    /// The owner has every role.
    pub fn require(&self, role: Role) -> Result<(), ApiError> {
        let who = match role {
            _ if self.role == role || self.role == Role::Owner => return Ok(()),
            Role::Device => "a device",
            Role::Tv => "a TV",
            Role::Owner => "the owner",
        };
        Err(ApiError::new(StatusCode::FORBIDDEN, "wrong_role", format!("this needs the token of {who}")))
    }

    pub fn may_use_library(&self) -> bool {
        self.member.as_ref().is_none_or(|member| member.may_use_library())
    }

    pub fn audience(&self) -> Option<watch::Receiver<Audience>> {
        self.member.as_ref().map(|member| member.audience())
    }

    pub fn settings(&self) -> Audience {
        self.audience().map(|audience| audience.borrow().clone()).unwrap_or_default()
    }

    pub fn connect(&self) -> Result<Option<OwnedSemaphorePermit>, ApiError> {
        Ok(self.member.as_ref().map(|member| member.connect()).transpose()?)
    }

    pub async fn revoked(&self) {
        match &self.member {
            Some(member) => member.revoked.cancelled().await,
            None => std::future::pending().await,
        }
    }
}

impl FromRequestParts<Arc<Api>> for Caller {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Result<Self, ApiError> {
        let refusal = |reason, detail| ApiError::new(StatusCode::UNAUTHORIZED, reason, detail);
        let token = token(parts)
            .ok_or_else(|| refusal("no_token", "send a token as Authorization: Bearer, or as ?access_token="))?;
        let caller = if Some(token) == api.owner {
            Self { role: Role::Owner, member: None }
        } else {
            let mut member = api.devices.with_token(token);
            if member.is_none() {
                // Another gateway may have paired it a moment ago.
                api.devices.catch_up().await?;
                member = api.devices.with_token(token);
            }
            let member = member.ok_or_else(|| refusal("bad_token", "the token is wrong, or was revoked"))?;
            Self { role: member.role, member: Some(member) }
        };
        if let Some(peer) = parts.extensions.get::<Peer>() {
            peer.admission.mark_authenticated();
        }
        Ok(caller)
    }
}

impl FromRequestParts<Arc<Api>> for Owner {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Arc<Api>) -> Result<Self, ApiError> {
        Caller::from_request_parts(parts, api).await?.require(Role::Owner).map(|()| Self)
    }
}

fn token(parts: &Parts) -> Option<TokenHash> {
    bearer_token(&parts.headers).map(TokenHash::of).or_else(|| Query::of(parts).get("access_token").map(TokenHash::of))
}
