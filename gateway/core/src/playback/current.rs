//! The item that a player last had, and where in it the picture is.

use std::sync::Arc;
use std::time::Duration;

use jiff::SignedDuration;
use semcast_sdk::ReportedState;
use semcast_signal::MediaTime;
use semcast_timeline::Playhead;
use tokio::time::Instant;

use super::film::{Edits, Lookup};
use super::item::Item;
use super::report::Report;
use crate::cues::{MAX_RATE, MomentPlayer};
use crate::library::SourceLibrary;

/// An item whose first position is before this is watched from its start.
const NEAR_START: SignedDuration = SignedDuration::from_secs(1);
/// Some players pause on the last picture before they go on to the next item.
const NEAR_END: SignedDuration = SignedDuration::from_millis(500);
/// A position that is further past the item's end than this shows that its length is wrong.
const PAST_END: SignedDuration = SignedDuration::from_secs(1);
/// Apps go on to the next episode up to this long before the end.
const LAST_STRETCH: SignedDuration = SignedDuration::from_mins(2);

/// It outlasts a short stop, so that its parts are not entered twice.
pub struct Current {
    pub item: Item,
    /// As it was last reported, to know the same again at no cost.
    pub reported: Option<Arc<Item>>,
    pub began: Instant,
    pub rate: Option<f64>,
    /// Where the player says that it has stopped. Nothing fires on the way there.
    pub stopped_at: Option<SignedDuration>,
    pub lookup: Option<Lookup>,
    /// Whether the library has answered.
    pub is_loaded: bool,
    pub edits: Edits,
    /// As the last report set it, in the player's own time.
    anchor: Option<Playhead>,
    /// Where a seek has landed that the moments have yet to follow, in the player's own time.
    landing: Option<SignedDuration>,
}

impl Current {
    pub fn new(began: Instant) -> Self {
        let (item, edits) = Default::default();
        Self {
            item,
            reported: None,
            began,
            rate: None,
            stopped_at: None,
            lookup: None,
            is_loaded: false,
            edits,
            anchor: None,
            landing: None,
        }
    }

    /// Adds what a report says of the item, and looks it up again if that could find other files.
    pub fn describe(&mut self, item: Item, reported: Option<Arc<Item>>, library: &SourceLibrary) {
        self.item = item.filled_from(&self.item);
        self.reported = reported;
        let query = self.item.query();
        if query.as_ref() != self.lookup.as_ref().map(|lookup| &lookup.query) {
            // A player says that it is opening something before it says what, and the first moments must wait for that.
            if self.anchor.is_none() && self.lookup.is_none() {
                (self.is_loaded, self.began) = (false, Instant::now());
            }
            self.lookup = query.map(|query| Lookup::start(query, library.clone()));
        }
    }

    /// Sets the playhead. `at` is the report's moment, by the playhead's clock.
    pub fn take(&mut self, report: &Report, at: MediaTime) {
        self.rate = report.rate.or(self.rate);
        let is_moving = report.state == ReportedState::Playing && !report.is_advert;
        let rate = if is_moving { self.rate.unwrap_or(1.0).clamp(0.0, MAX_RATE) } else { 0.0 };
        self.stopped_at =
            report.position.filter(|position| report.state == ReportedState::Stopped && position.is_positive());
        let told = report.position.filter(|_| report.state != ReportedState::Stopped);
        let told = told.map(|position| MediaTime::default() + position.max(SignedDuration::ZERO));
        let Some(place) = told.or(self.anchor.map(|anchor| anchor.position_at(at))) else { return };
        let position = place - MediaTime::default();
        let removed = |time: SignedDuration| self.edits.film_time(time) - time;
        let landing = match self.anchor {
            None => Some(if position < NEAR_START { SignedDuration::ZERO } else { position }),
            Some(anchor) if report.is_seek || anchor.seek_to(place, at).is_some() => Some(position),
            // The player has jumped over a cut, of which its own time shows nothing.
            Some(anchor) if removed(position) > removed(start_of(anchor)) => Some(self.edits.last_cut_before(position)),
            Some(_) => None,
        };
        self.landing = landing.or(self.landing);
        self.anchor = Some(Playhead::at(place, at, rate));
    }

    /// In the film's own time. `None` if the player has given no position.
    pub fn playhead(&self) -> Option<Playhead> {
        self.anchor.map(|anchor| anchor.moved(self.edits.film_time(start_of(anchor)) - start_of(anchor)))
    }

    /// Takes the moments to where the picture is.
    pub fn lead(&mut self, moments: &mut MomentPlayer) {
        let Some(playhead) = self.playhead() else { return };
        if let Some(landing) = self.landing.take() {
            moments.seek(self.edits.landing(landing));
        }
        moments.follow(playhead, self.edits.limit(start_of(playhead)));
    }

    pub fn is_at_end(&self) -> bool {
        self.anchor
            .zip(self.end())
            .is_some_and(|(anchor, end)| (end - NEAR_END..=end + PAST_END).contains(&start_of(anchor)))
    }

    /// Whether it had played to its end by `now`, or nearly.
    pub fn has_ended(&self, now: MediaTime) -> bool {
        self.anchor
            .zip(self.end())
            .is_some_and(|(anchor, end)| anchor.position_at(now) + LAST_STRETCH >= MediaTime::default() + end)
    }

    /// How long after `from` it will have run past its end. `None` if it never will, or has already.
    pub fn time_to_end(&self, from: MediaTime) -> Option<Duration> {
        self.anchor?.time_until(MediaTime::default() + self.end()? + PAST_END, from).filter(|rest| !rest.is_zero())
    }

    fn end(&self) -> Option<SignedDuration> {
        self.item.duration.filter(|_| !self.item.is_live())
    }
}

fn start_of(playhead: Playhead) -> SignedDuration {
    playhead.start() - MediaTime::default()
}
