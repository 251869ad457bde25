//! Says why nothing arrives, by following an event's way: gateway, clock, source, conversion, discovery, listeners.

mod advice;
mod clock;
mod discovery;
mod gateway;
mod input;
pub mod library;
mod listeners;
pub mod player;
mod probe;
mod source;
mod traffic;

pub use gateway::examine_gateway;
pub use input::{Sample, examine_input};
use serde::Serialize;
pub use traffic::Traffic;

/// What was found about one part, and what to do about it.
#[derive(Debug, Serialize)]
pub struct Verdict {
    pub level: Level,
    pub topic: String,
    pub what: String,
    pub advice: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Ok,
    Skipped,
    /// It can be why nothing arrives, and it can be as intended.
    Warning,
    Problem,
}

impl Level {
    pub fn word(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Skipped => "skipped",
            Self::Warning => "warning",
            Self::Problem => "PROBLEM",
        }
    }

    fn says(self, topic: &str, what: impl Into<String>) -> Verdict {
        Verdict { level: self, topic: topic.into(), what: what.into(), advice: None }
    }
}

impl Verdict {
    fn advise(self, advice: impl Into<String>) -> Self {
        Self { advice: Some(advice.into()), ..self }
    }
}
