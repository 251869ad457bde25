//! Errors as `application/problem+json`.

use axum::Json;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::response::{AppendHeaders, IntoResponse, Response};
use semcast_sdk::Problem;
use semcast_sem::Failure;

use crate::convert::PreloadError;
use crate::devices::DeviceError;
use crate::lane::Refusal;
use crate::message_body::BadBody;
use crate::store::StoreError;

#[derive(Debug)]
pub struct ApiError(pub Problem);

impl ApiError {
    pub fn new(status: StatusCode, reason: &str, detail: impl ToString) -> Self {
        let title = status.canonical_reason().unwrap_or_default().into();
        Self(Problem { title, status: status.as_u16(), reason: reason.into(), detail: detail.to_string() })
    }

    pub fn bad_request(detail: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "bad_request", detail)
    }

    pub fn too_large(detail: impl ToString) -> Self {
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", detail)
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.0.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let advice = match status {
            StatusCode::UNAUTHORIZED => Some((WWW_AUTHENTICATE, "Bearer")),
            StatusCode::SERVICE_UNAVAILABLE => Some((RETRY_AFTER, "1")),
            _ => None,
        };
        (status, [(CONTENT_TYPE, "application/problem+json")], AppendHeaders(advice), Json(self.0)).into_response()
    }
}

impl From<BadBody> for ApiError {
    fn from(error: BadBody) -> Self {
        match error {
            BadBody::TooLarge(_) => Self::too_large(error),
            BadBody::Invalid(_) => Self::bad_request(error),
        }
    }
}

impl From<Refusal> for ApiError {
    fn from(refusal: Refusal) -> Self {
        let reason = match refusal {
            Refusal::Full => "too_many_waiting",
            Refusal::Stopping => "stopping",
        };
        Self::new(StatusCode::SERVICE_UNAVAILABLE, reason, refusal)
    }
}

impl From<StoreError> for ApiError {
    fn from(error: StoreError) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "database_failed", error)
    }
}

impl From<PreloadError> for ApiError {
    fn from(error: PreloadError) -> Self {
        match error {
            PreloadError::Unfit(failure) => failure.into(),
            PreloadError::Full => Self::new(StatusCode::INSUFFICIENT_STORAGE, "no_room", error),
            PreloadError::Store(error) => error.into(),
        }
    }
}

impl From<DeviceError> for ApiError {
    fn from(error: DeviceError) -> Self {
        let (status, reason) = match error {
            DeviceError::BadCode => (StatusCode::UNAUTHORIZED, "bad_code"),
            DeviceError::TooManyGuesses => (StatusCode::TOO_MANY_REQUESTS, "too_many_guesses"),
            DeviceError::TooManyConnections => (StatusCode::TOO_MANY_REQUESTS, "too_many_connections"),
            DeviceError::TooManyReplies => (StatusCode::TOO_MANY_REQUESTS, "too_many_replies"),
            DeviceError::NotFound => (StatusCode::NOT_FOUND, "no_such_device"),
            DeviceError::Full => (StatusCode::INSUFFICIENT_STORAGE, "no_room"),
            DeviceError::Unreachable(_) => (StatusCode::BAD_GATEWAY, "device_unreachable"),
            DeviceError::Invalid(_) => return Self::bad_request(error),
            DeviceError::ReplyTooLarge => return Self::too_large(error),
            DeviceError::Store(error) => return error.into(),
        };
        Self::new(status, reason, error)
    }
}

impl From<Failure> for ApiError {
    fn from(failure: Failure) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, failure.reason.code(), failure)
    }
}
