//! One source's trigger tables, cue sheets and applications at run time.
//!
//! The engine in `semcast-timeline` decides. A runner for each source fetches what it asks for, and sends what it
//! decides into the source's lane.

mod app_files;
mod command;
mod content;
mod handle;
mod live;
mod moments;
mod recognised;
mod router;
mod runner;
mod sheets;

pub use command::{CONFIGURED_AIT, Command, Target};
pub use content::{ContentFollower, LIBRARY_LOCATOR, MAX_RATE, NEAR_START};
pub use handle::{CueHandle, Settings};
pub use moments::MomentPlayer;
pub use router::CueRouter;
