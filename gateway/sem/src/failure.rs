//! Why a message was not converted.

use serde::{Deserialize, Serialize};

/// A script chooses the text of its errors, so their length is capped.
const MAX_DETAIL: usize = 400;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{detail}")]
pub struct Failure {
    pub reason: Reason,
    pub detail: String,
}

impl Failure {
    pub fn new(reason: Reason, detail: impl Into<String>) -> Self {
        let mut detail = detail.into();
        if detail.len() > MAX_DETAIL {
            detail.truncate(detail.floor_char_boundary(MAX_DETAIL));
            detail.push('…');
        }
        Self { reason, detail }
    }
}

/// Devices match on these names, so they never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "snake_case")]
pub enum Reason {
    InvalidEm,
    TimeUnknown,
    TooManyWaiting,
    Timeout,
    Offline,
    AddressRefused,
    TooManyRedirects,
    FetchFailed,
    DefinitionNotFound,
    DefinitionTooLarge,
    InvalidDefinition,
    SyntaxError,
    ScriptError,
    ScriptTimeout,
    ScriptMemory,
    WorkerFailed,
    SetAside,
    NoResult,
    IndexOutOfRange,
    ResultTooLarge,
    ResultTooDeep,
    InvalidSchema,
    SchemaMismatch,
    UnknownEvent,
    TableUnavailable,
}

impl Reason {
    pub fn code(self) -> &'static str {
        self.into()
    }

    pub fn because(self, detail: impl Into<String>) -> Failure {
        Failure::new(self, detail)
    }
}
