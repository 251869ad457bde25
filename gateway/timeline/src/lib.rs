//! Holds messages until they are on screen.
//!
//! Nothing here reads a clock: the stream's own time goes in, and what is due comes out.

mod breaks;
mod clock;
pub mod interactive;
mod pcr;
mod playhead;
mod playout;
mod schedule;
mod seen;
mod timeline;

pub use breaks::{Breaks, Change};
pub use playhead::{Playhead, Precision, Seek};
pub use playout::{Fired, LEAD, Playout};
pub use schedule::Schedule;
pub use timeline::{ClockStep, Due, MAX_WAIT, MAX_WAIT_FOR_REFERENCE, MAX_WAITING, Timeline, Timing};
