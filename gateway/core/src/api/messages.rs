//! `POST /v1/messages`

use std::sync::Arc;

use axum::body::Body;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use semcast_io::http::{ApiError, read_body};
use semcast_sdk::Role;

use super::Shared;
use super::auth::Caller;
use crate::journal::Entry;
use crate::message_body::{self, MAX_BODY};
use crate::pipeline::{Refusal, Stored};

pub async fn post(caller: Caller, api: Shared, body: Body) -> Result<Response, ApiError> {
    caller.require(Role::Tv)?;
    let message = message_body::parse(&read_body(body, MAX_BODY).await?)?;
    answer_with_event(api.posted.submit(message)?).await
}

pub async fn answer_with_event(submitted: Option<Stored>) -> Result<Response, ApiError> {
    Ok(match event_of(submitted).await? {
        Some(entry) => ([(CONTENT_TYPE, "application/json")], Bytes::from(entry.json.clone())).into_response(),
        None => StatusCode::ACCEPTED.into_response(),
    })
}

/// `None` for a prefetch.
pub async fn event_of(submitted: Option<Stored>) -> Result<Option<Arc<Entry>>, ApiError> {
    let Some(stored) = submitted else { return Ok(None) };
    Ok(Some(stored.await.map_err(|_| Refusal::Stopping)??))
}
