//! A source's way to the journal: its lane, conversion, its delay and its health.

pub mod convert;
mod delay;
mod faults;
mod lane;
mod status;

pub use delay::delayed;
pub use faults::Faults;
pub use lane::{Accepted, Lane, Lanes, MAX_QUEUED, Refusal, Stored};
pub use status::Status;
