//! The protocol's envelope, and the refusals that go in it.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use crate::store::StoreError;

/// The protocol fixes the words, and has no room for a cause.
pub struct Refusal(StatusCode, &'static str);

impl Refusal {
    pub const BAD_REQUEST: Self = Self(StatusCode::BAD_REQUEST, "Bad Request");
    pub const UNAUTHORIZED: Self = Self(StatusCode::UNAUTHORIZED, "Unauthorized");
    pub const BAD_AIT: Self = Self(StatusCode::FORBIDDEN, "Unacceptable AIT Specified");
    pub const BUSY: Self = Self(StatusCode::INTERNAL_SERVER_ERROR, "Processing Another Request");
    pub const REFUSED: Self = Self(StatusCode::INTERNAL_SERVER_ERROR, "Request Refused");
}

impl From<StoreError> for Refusal {
    fn from(_: StoreError) -> Self {
        Self(StatusCode::INTERNAL_SERVER_ERROR, "Internal Server Error")
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        envelope(self.0, self.1, json!({}))
    }
}

pub fn envelope(status: StatusCode, message: &str, body: Value) -> Response {
    (status, Json(json!({"head": {"code": status.as_u16(), "message": message}, "body": body}))).into_response()
}
