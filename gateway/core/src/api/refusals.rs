//! The status and reason with which each part's errors are answered.

use axum::http::StatusCode;
use semcast_io::http::ApiError;

use crate::devices::DeviceError;
use crate::message_body::BadBody;
use crate::pipeline::Refusal;
use crate::pipeline::convert::PreloadError;
use crate::registry::ChangeError;
use crate::store::StoreError;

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

impl From<ChangeError> for ApiError {
    fn from(error: ChangeError) -> Self {
        let (status, reason) = match error {
            ChangeError::Invalid(_) => return Self::bad_request(error),
            ChangeError::NotFound(noun) => return Self::new(StatusCode::NOT_FOUND, &format!("no_such_{noun}"), error),
            ChangeError::NameTaken(_) => (StatusCode::CONFLICT, "name_taken"),
            ChangeError::SetElsewhere(_) => (StatusCode::CONFLICT, "set_elsewhere"),
            ChangeError::Full => (StatusCode::INSUFFICIENT_STORAGE, "no_room"),
            ChangeError::Stopping => return Refusal::Stopping.into(),
            ChangeError::Store(error) => return error.into(),
        };
        Self::new(status, reason, error)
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
