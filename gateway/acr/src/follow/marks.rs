//! Follows by a watermark, which states its place exactly, but only now and then.

use super::track::{Passage, Track};
use super::{Change, Loss, Place, Sight};

/// How long a mark speaks for. VP1 changes every 1.5 s.
const TRUST: f64 = 2.0;
const LOST_AFTER: f64 = 3.5;

/// Give it each resolved mark and the passing of time, and drain [`poll`](Self::poll).
#[derive(Debug)]
pub struct MarkFollower {
    track: Track,
}

impl MarkFollower {
    pub fn new(sight: Sight) -> Self {
        Self { track: Track::new(sight) }
    }

    pub fn is_holding(&self) -> bool {
        self.track.held.is_some()
    }

    /// The picture at input time `now` is at `place`.
    pub fn see(&mut self, place: Place, now: f64) {
        let passage = Passage { locator: place.locator, offset: place.position - now, good_until: now };
        let is_first = self.track.held.is_none() && self.track.last.is_none() && now <= TRUST;
        self.track.find(passage, if is_first { 0.0 } else { now }, now);
        self.track.play(now, now, TRUST);
    }

    pub fn advance(&mut self, now: f64) {
        match &self.track.held {
            Some(held) if now - held.good_until > LOST_AFTER => self.track.lose(Loss::Unrecognised, now),
            Some(_) => {}
            None => self.track.wait(now, false, now - TRUST),
        }
    }

    /// A live input has stopped coming.
    pub fn stall(&mut self, now: f64) {
        self.track.stall(now);
    }

    pub fn end(&mut self, now: f64) {
        if self.track.held.as_ref().is_some_and(|held| now - held.good_until <= TRUST) {
            self.track.play(now, now, 0.0);
        }
        self.track.end(now);
    }

    pub fn poll(&mut self) -> Option<Change> {
        self.track.changes.pop_front()
    }
}
