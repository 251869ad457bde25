//! The moments that a film carries: chapters, advertising breaks, cue sheets and wind tracks.
//!
//! Nothing here opens a file or a socket, or reads a clock. What is known of a [`Film`] becomes its [`Moments`], and a
//! [`Cursor`] says which of them are due as the picture moves.

pub mod container;
mod cursor;
mod moments;
pub mod name;
mod part;
pub mod sidecar;

pub use cursor::{Cursor, Due, Happening};
use jiff::SignedDuration;
pub use moments::{Chapter, Film, MAX_CHAPTERS, Moments, Segment, SegmentKind};
pub use part::Part;

/// The subjects that any film can give, whatever its sheet says.
pub const SUBJECTS: [&str; 6] = ["chapter", "intro", "recap", "credits", "preview", "wind"];
/// No film is longer.
pub const MAX_TIME: SignedDuration = SignedDuration::from_hours(48);

/// From its start, up to but not including its end.
pub type Span = std::ops::Range<SignedDuration>;

/// Seconds as a time in a film. `None` for a number that cannot be one.
pub fn time_of(seconds: f64) -> Option<SignedDuration> {
    SignedDuration::try_from_secs_f64(seconds).ok().filter(|time| (SignedDuration::ZERO..=MAX_TIME).contains(time))
}
