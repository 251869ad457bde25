//! What both formats say of their segments and their reloads.

use semcast_io::input::Interruption;
use semcast_signal::MediaTime;
use semcast_signal::manifest::Resource;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reloaded {
    Changed,
    /// A playlist has new segments.
    Grown,
    /// Its timeline starts afresh.
    Restarted,
}

/// A segment of some track.
pub struct Part {
    pub track: String,
    pub resource: Option<Resource>,
    pub init: Option<Resource>,
    pub start: MediaTime,
    pub end: MediaTime,
    pub placing: Placing,
    pub is_discontinuous: bool,
    pub is_encrypted: bool,
}

/// How times inside a segment become times of the presentation.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Placing {
    /// The media's time zero is here.
    Origin(MediaTime),
    /// Its first sample is at its start. The number is the encoder's run.
    Anchored(u64),
}

pub fn unreadable(why: impl ToString) -> Interruption {
    Interruption::new("unrecognised", why)
}
