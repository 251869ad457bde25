//! A source's way to the journal: its lane, conversion, its delay, and what has to be ended when it goes.

pub mod convert;
mod delay;
mod health;
mod lane;
mod open_states;
mod output;
#[cfg(test)]
pub mod testing;

pub use delay::delayed;
pub use health::SourceHealth;
pub use lane::{Accepted, Lane, Lanes, MAX_QUEUED, Refusal, Stored};
pub use open_states::OpenStates;
pub use output::Output;
