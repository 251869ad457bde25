//! Follows a player: from its reports to `tv.playback` and the film's moments.
//!
//! Every kind of player, and every report through the API, comes this way.

mod current;
mod debounce;
mod film;
mod follower;
mod handle;
mod item;
mod report;

pub use handle::PlayerHandle;
pub use item::{Item, LiveProgramme};
pub use report::{Report, Traits};
