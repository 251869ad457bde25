//! Holds messages until they are on screen.
//!
//! Nothing here reads a clock: the stream's own time goes in, and what is due comes out.

mod clock;
mod pcr;
mod schedule;
mod timeline;

pub use schedule::Schedule;
pub use timeline::{Due, MAX_WAIT, MAX_WAIT_FOR_REFERENCE, MAX_WAITING, Timeline, Timing};
