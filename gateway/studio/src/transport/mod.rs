//! Adds cues to an MPEG-2 transport stream as it passes, without re-encoding.
//!
//! Packets go through stages in batches: the PMT gains our streams, tags or captions join the pictures, sections
//! join the clock, and the last stage makes counters and rate right again.

mod application;
mod arib;
mod captions;
mod dvb;
mod existing_cues;
mod layout;
mod muxer;
mod output;
mod packets;
mod pipeline;
mod pmt_editor;
mod position;
mod queue;
mod section_inserter;
mod segments;
mod sender;
mod tags;
#[cfg(test)]
mod tests;
mod triggers;

pub use application::App;
use jiff::SignedDuration;
pub use muxer::{Muxer, Outcome};
pub use segments::{Tagger, first_picture};
use semcast_signal::atsc::{Dialect, MAX_CAPTION_TRIGGER};
use semcast_signal::ts::TooLong;

/// What to add.
#[derive(Clone, Debug)]
pub struct Plan {
    pub carrier: Carrier,
    /// In the order in which they fire.
    pub cues: Vec<Planned>,
    /// The EM that has the definition fetched ahead.
    pub prefetch: Option<Vec<u8>>,
    /// How long after its time a cue is still repeated.
    pub window: SignedDuration,
    /// By default, the first whose pictures are there.
    pub service: Option<u16>,
    pub app: Option<App>,
}

#[derive(Clone, Debug)]
pub enum Carrier {
    AribAtOnce,
    AribNpt,
    Dvb,
    Id3,
    Triggers(Triggers),
}

#[derive(Clone, Debug)]
pub struct Triggers {
    pub locator: String,
    pub dialect: Dialect,
    pub version: u8,
    /// Tables to send in the stream as well.
    pub tables: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Planned {
    /// From the first picture.
    pub at: SignedDuration,
    /// In the sheet.
    pub index: usize,
    /// Its EM. Triggers go by the index instead.
    pub message: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("it is not an MPEG-2 transport stream")]
    NotTransportStream,
    #[error("it has no PAT and PMT that list a service with picture or sound")]
    NoService,
    #[error("it has no service {wanted}; its services are {listed:?}")]
    NoSuchService { wanted: u16, listed: Vec<u16> },
    #[error("service {0} has no picture or sound with a time stamp")]
    NoPicture(u16),
    #[error("service {0} is scrambled, which hides when its pictures are shown")]
    Scrambled(u16),
    #[error("service {0} has no clock reference (PCR) that goes with its pictures")]
    NoClock(u16),
    #[error("triggers travel in the captions of MPEG-2, H.264 or H.265 video, and service {0} has none")]
    NoVideo(u16),
    #[error("it has triggers already, and a receiver follows only one set; start from a copy without them")]
    HasTriggers,
    #[error("the trigger {0} is over the limit of {MAX_CAPTION_TRIGGER} characters in captions; choose a shorter URL")]
    TriggerTooLong(String),
    #[error("it began to use PID {0:#06x}, which was free at its start and was taken for the cues")]
    PidTaken(u16),
    #[error("it has no free PID or component tag")]
    NoRoom,
    #[error("the service has a data broadcast of its own, whose data event decides that time scope; choose another")]
    OwnDataEvent,
    #[error(transparent)]
    TooLong(#[from] TooLong),
}
