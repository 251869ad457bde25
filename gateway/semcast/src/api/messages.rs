//! `POST /v1/messages`

use std::sync::Arc;

use axum::body::Body;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;

use super::auth::Owner;
use super::query::read_body;
use super::{ApiError, Shared};
use crate::journal::Entry;
use crate::lane::{Refusal, Stored};
use crate::message_body::{self, MAX_BODY};

pub async fn post(_: Owner, api: Shared, body: Body) -> Result<Response, ApiError> {
    let message = message_body::parse(&read_body(body, MAX_BODY).await?)?;
    Ok(match event_of(api.posted.submit(message)?).await? {
        Some(entry) => ([(CONTENT_TYPE, "application/json")], Bytes::from(entry.json.clone())).into_response(),
        None => StatusCode::ACCEPTED.into_response(),
    })
}

/// `None` for a prefetch.
pub async fn event_of(submitted: Option<Stored>) -> Result<Option<Arc<Entry>>, ApiError> {
    let Some(stored) = submitted else { return Ok(None) };
    Ok(Some(stored.await.map_err(|_| Refusal::Stopping)??))
}
