//! What a player says, and how far that can be trusted.

use std::sync::Arc;
use std::time::Duration;

use jiff::SignedDuration;
use semcast_sdk::ReportedState;
use tokio::time::Instant;

use super::item::Item;

#[derive(Clone, Debug)]
pub struct Report {
    pub state: ReportedState,
    /// `None` for the same item as before. A player that reports often keeps one, so that it is not compared each time.
    pub item: Option<Arc<Item>>,
    /// `None` where the player has said nothing new, so that the playhead runs on.
    pub position: Option<SignedDuration>,
    /// `None` if it is not known, which counts as 1. Zero or less is a picture that does not move forward.
    pub rate: Option<f64>,
    /// The player says that it has jumped, however short the jump.
    pub is_seek: bool,
    /// An advert is playing in place of the item.
    pub is_advert: bool,
    /// The moment that it speaks of.
    pub at: Instant,
}

/// How one kind of player behaves.
#[derive(Clone, Copy, Debug)]
pub struct Traits {
    /// A pause that is over sooner was a seek.
    pub pause_after: Duration,
    /// An item that is no longer than this, and has no moments, is a trailer.
    pub min_duration: Duration,
    /// Its apps report the previews of their menus as playing.
    pub has_previews: bool,
    /// It takes an EDL's cuts out of its time, and skips the EDL's breaks unasked.
    pub applies_edits: bool,
    /// It knows chapters less exactly than the film's file does.
    pub has_rough_chapters: bool,
    /// It reports when it likes, so only the item's end shows that it has gone.
    pub may_fall_silent: bool,
}

impl Report {
    /// Of now, and of the same item.
    pub fn of(state: ReportedState) -> Self {
        Self { state, item: None, position: None, rate: None, is_seek: false, is_advert: false, at: Instant::now() }
    }
}

impl Traits {
    /// A player on this machine or next to it, which tells a seek from a pause.
    pub const DIRECT: Self = Self {
        pause_after: Duration::from_millis(250),
        min_duration: Duration::from_secs(10),
        has_previews: false,
        applies_edits: false,
        has_rough_chapters: false,
        may_fall_silent: false,
    };
    /// One whose word a server or an app passes on.
    pub const RELAYED: Self = Self { pause_after: Duration::from_millis(1200), ..Self::DIRECT };
    /// One that reports through the API.
    pub const REPORTING: Self = Self { pause_after: Duration::from_millis(400), may_fall_silent: true, ..Self::DIRECT };
}
