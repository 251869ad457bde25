//! What a request brings, read within limits.

use std::convert::Infallible;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::StatusCode;
use axum::http::request::Parts;
use futures_util::StreamExt;
use semcast_sem::text;
use serde::de::DeserializeOwned;
use tokio::time::timeout;

use super::ApiError;

/// Bytes of a body, where its route sets no limit of its own.
const MAX_JSON: usize = 16 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

/// Unlike a map, it keeps a key that is given twice.
pub struct Query(Vec<(String, String)>);

impl Query {
    pub fn of(parts: &Parts) -> Self {
        Self(url::form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes()).into_owned().collect())
    }

    pub fn all(&self, key: &str) -> impl Iterator<Item = &str> {
        self.0.iter().filter(move |(name, value)| name == key && !value.is_empty()).map(|(_, value)| value.as_str())
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.all(key).last()
    }
}

impl<S: Sync> FromRequestParts<S> for Query {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(Self::of(parts))
    }
}

/// A JSON body, whatever its content type says. An empty one is `{}`.
pub struct JsonBody<T, const LIMIT: usize = MAX_JSON>(pub T);

impl<S: Sync, T: DeserializeOwned, const LIMIT: usize> FromRequest<S> for JsonBody<T, LIMIT> {
    type Rejection = ApiError;

    async fn from_request(request: Request, _: &S) -> Result<Self, ApiError> {
        let bytes = read_body(request.into_body(), LIMIT).await?;
        let json = text::decode(&bytes, None).ok_or_else(|| ApiError::bad_request("the body is not text"))?;
        serde_json::from_str(if json.trim().is_empty() { "{}" } else { &json }).map(Self).map_err(ApiError::bad_request)
    }
}

pub async fn read_body(body: Body, limit: usize) -> Result<Vec<u8>, ApiError> {
    let read = async {
        let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
        while let Some(chunk) = chunks.next().await {
            bytes.extend_from_slice(&chunk.map_err(ApiError::bad_request)?);
            if bytes.len() > limit {
                return Err(ApiError::too_large(format!("the body is over the limit of {} KiB", limit >> 10)));
            }
        }
        Ok(bytes)
    };
    let late = |_| ApiError::new(StatusCode::REQUEST_TIMEOUT, "too_slow", format!("no whole body in {BODY_TIMEOUT:?}"));
    timeout(BODY_TIMEOUT, read).await.map_err(late)?
}
