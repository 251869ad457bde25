use crate::Problem;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("{0:?} is not a gateway's address; write it as http://HOST:PORT")]
    Address(String),
    /// The token is wrong or was revoked. Trying again will not help.
    #[error("the gateway refused the token: {0}")]
    Unauthorized(String),
    #[error("the gateway answered {} ({}): {}", .0.status, .0.reason, .0.detail)]
    Refused(Problem),
    #[error("cannot reach the gateway: {0}")]
    Unreachable(String),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("discovery failed: {0}")]
    Discovery(String),
    #[error("the gateway's answer cannot be read: {0}")]
    Unreadable(#[from] serde_json::Error),
}

impl Error {
    /// Whether the same request may work later.
    pub fn is_passing(&self) -> bool {
        match self {
            Self::Unreachable(_) => true,
            Self::Refused(problem) => problem.status >= 500 || matches!(problem.status, 408 | 429),
            _ => false,
        }
    }

    pub(crate) fn from_answer(status: u16, body: &[u8]) -> Self {
        let problem = serde_json::from_slice(body).unwrap_or_else(|_| Problem {
            title: "Unexpected answer".into(),
            status,
            reason: "unexpected_answer".into(),
            detail: "it does not look like a semcast gateway".into(),
        });
        if status == 401 && problem.reason != "bad_code" {
            Self::Unauthorized(problem.detail)
        } else {
            Self::Refused(problem)
        }
    }

    /// Keeps the innermost cause, which is the one that says what happened.
    pub(crate) fn unreachable(mut error: &dyn std::error::Error) -> Self {
        while let Some(cause) = error.source() {
            error = cause;
        }
        Self::Unreachable(error.to_string())
    }
}
