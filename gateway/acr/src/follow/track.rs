//! What is held and what has been said about it, whichever sense follows it.

use std::collections::VecDeque;

use semcast_timeline::{Precision, Seek};

use super::{Cause, Change, Loss, Place, Sight, What};

/// A programme that goes on this near to where it stopped was paused.
const RESUMES_WITHIN: f64 = 1.5;
/// One that is joined this near to its start is watched from its start.
const OPENING: f64 = 0.5;
const LEFT_AFTER: f64 = 30.0;

#[derive(Clone, Debug)]
pub(super) struct Passage {
    pub locator: String,
    /// Position less input time.
    pub offset: f64,
    /// The input time up to which it is known to have played.
    pub good_until: f64,
}

#[derive(Debug)]
pub(super) struct Track {
    pub sight: Sight,
    pub held: Option<Passage>,
    /// The one that was lost.
    pub last: Option<Passage>,
    pub changes: VecDeque<Change>,
    pub last_told_at: f64,
    /// Nothing can be said of an earlier moment any more.
    told_until: f64,
    leaves_at: Option<f64>,
    /// The input stopped coming when the held passage was known up to this.
    stalled_at: Option<f64>,
}

impl Passage {
    pub fn place(&self, at: f64) -> Place {
        Place { locator: self.locator.clone(), position: at + self.offset }
    }

    pub fn is_continued_by(&self, other: &Self) -> bool {
        self.locator == other.locator && Seek::of_seconds(other.offset - self.offset, Precision::Recognised).is_none()
    }

    /// Whether `other`, which began at `onset`, takes up where this one stopped.
    pub fn is_resumed_by(&self, other: &Self, onset: f64) -> bool {
        let gap = (onset + other.offset) - (self.good_until + self.offset);
        self.locator == other.locator && other.offset < self.offset && gap.abs() < RESUMES_WITHIN
    }
}

impl Track {
    pub fn new(sight: Sight) -> Self {
        Self {
            sight,
            held: None,
            last: None,
            changes: VecDeque::new(),
            last_told_at: 0.0,
            told_until: 0.0,
            leaves_at: None,
            stalled_at: None,
        }
    }

    /// `passage` has played since `onset`. Follow it with [`play`](Self::play).
    pub fn find(&mut self, passage: Passage, onset: f64, now: f64) {
        let was_held = self.held.is_some();
        let before = self.held.replace(passage.clone()).or(self.last.take());
        self.leaves_at = None;
        let cause = match before {
            Some(before) if before.is_continued_by(&passage) && was_held => return,
            Some(before) if before.is_resumed_by(&passage, onset) => Cause::Resumed,
            Some(before) if before.locator == passage.locator && !before.is_continued_by(&passage) => Cause::Seek,
            _ => Cause::Recognised,
        };
        self.stalled_at = None;
        let is_opening = onset + passage.offset < OPENING;
        let at = match self.sight {
            Sight::Live => now,
            Sight::Ahead => if is_opening { -passage.offset } else { onset }.max(self.told_until),
        };
        let place = Place { position: (at + passage.offset).max(0.0), locator: passage.locator };
        self.tell(at, What::Found { watched_from: if is_opening { 0.0 } else { place.position }, place, cause });
    }

    /// Lets the clock run: up to `until` when reading ahead, and else from `now` for as long as it has `trust`.
    /// With none, it stands at `until`.
    pub fn play(&mut self, until: f64, now: f64, trust: f64) {
        let Some(held) = &self.held else { return };
        let (offset, from) = (held.offset, self.told_until);
        if let Some(since) = self.stalled_at {
            if held.good_until <= since || trust <= 0.0 {
                return;
            }
            let resumed = What::Found { place: held.place(now), watched_from: since + offset, cause: Cause::Resumed };
            self.stalled_at = None;
            self.tell(now, resumed);
        }
        match self.sight {
            Sight::Live => {
                let position = offset + if trust > 0.0 { now } else { until };
                self.tell(now, What::Playing { position, lasts: trust });
            }
            Sight::Ahead if until > from => {
                self.tell(from, What::Playing { position: from + offset, lasts: until - from });
                self.told_until = until;
            }
            Sight::Ahead => {}
        }
    }

    /// A live input has stopped coming. Its time stands still, so the passage stays held and may simply go on.
    pub fn stall(&mut self, now: f64) {
        if let Some(until) = self.held.as_ref().map(|held| held.good_until).filter(|_| self.stalled_at.is_none()) {
            self.play(until, now, 0.0);
            self.tell(now, What::Lost(Loss::Silence));
            self.stalled_at = Some(until);
        }
    }

    pub fn lose(&mut self, loss: Loss, now: f64) {
        if let Some(held) = self.held.take() {
            (self.last, self.leaves_at, self.stalled_at) = (Some(held), Some(now + LEFT_AFTER), None);
            self.tell(if self.sight == Sight::Live { now } else { self.told_until }, What::Lost(loss));
        }
    }

    /// Nothing is recognised at `now`. A silence may be a pause, however long it is.
    pub fn wait(&mut self, now: f64, is_silent: bool, settled_until: f64) {
        if is_silent {
            self.leaves_at = self.leaves_at.map(|_| now + LEFT_AFTER);
        } else if self.leaves_at.take_if(|at| *at <= now).is_some() {
            self.tell(if self.sight == Sight::Live { now } else { settled_until }, What::Left);
        }
    }

    pub fn end(&mut self, now: f64) {
        self.lose(Loss::Ended, now);
        if self.leaves_at.take().is_some() {
            self.tell(now, What::Left);
        }
    }

    fn tell(&mut self, at: f64, what: What) {
        self.told_until = self.told_until.max(at);
        self.last_told_at = self.told_until;
        self.changes.push_back(Change { at: self.told_until, what });
    }
}
