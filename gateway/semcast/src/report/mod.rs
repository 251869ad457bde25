//! A recording's events on a timeline, as one web page.

mod place;

pub use place::{Place, Tracker};
