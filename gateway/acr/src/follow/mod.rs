//! Stays in step with recognised content through pauses, seeks and cuts.
//!
//! Two kinds of time meet here, both in seconds: *input time* counts what has been heard or seen, and a *position* is a
//! place in a programme. While a programme plays, they differ by a constant offset.

mod agreement;
mod marks;
mod sound;
#[cfg(test)]
mod tests;
mod timed;
mod track;

pub use agreement::{Fit, SLICE};
pub use marks::MarkFollower;
pub use sound::{Answer, Follower, MAX_WINDOW, Question};
pub use timed::{Jump, Timed};

#[derive(Clone, Debug, PartialEq)]
pub struct Place {
    pub locator: String,
    pub position: f64,
}

/// Whether what a follower learns can still be applied to the moment that it is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sight {
    /// The input is heard as it plays, so the clock runs on trust until there is a doubt.
    Live,
    /// The input is read ahead, so the clock covers only what was confirmed, and changes are dated back.
    Ahead,
}

/// Changes come in the order of their input times.
#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    pub at: f64,
    pub what: What,
}

#[derive(Clone, Debug, PartialEq)]
pub enum What {
    /// What lies before `watched_from` was skipped.
    Found {
        place: Place,
        watched_from: f64,
        cause: Cause,
    },
    /// The clock reads `position`, and may run for `lasts`.
    Playing {
        position: f64,
        lasts: f64,
    },
    Lost(Loss),
    /// Something else has been on for long.
    Left,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Recognised,
    Seek,
    Resumed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    Silence,
    Unrecognised,
    Ended,
}

impl Cause {
    pub fn name(self) -> &'static str {
        match self {
            Self::Recognised => "recognised",
            Self::Seek => "seek",
            Self::Resumed => "resumed",
        }
    }
}

impl Loss {
    pub fn name(self) -> &'static str {
        match self {
            Self::Silence => "silence",
            Self::Unrecognised => "unrecognised",
            Self::Ended => "ended",
        }
    }
}
