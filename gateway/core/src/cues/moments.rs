//! Fires a film's moments as a playhead reaches them.

use std::time::Duration;

use jiff::SignedDuration;
use semcast_film::{Cursor, Due, Moments};
use semcast_signal::MediaTime;
use semcast_timeline::Playhead;

use crate::events;
use crate::pipeline::Lane;

/// Each `now` is a reading of the clock that the playhead runs on.
pub struct MomentPlayer {
    lane: Lane,
    cursor: Cursor,
    playhead: Option<Playhead>,
    /// Nothing fires from here on, since the player may be about to skip it.
    limit: Option<SignedDuration>,
    /// The clock counts from the start of a scanned input, and events say where in that they belong.
    pub has_input_time: bool,
}

impl MomentPlayer {
    pub fn new(lane: Lane) -> Self {
        Self { lane, cursor: Cursor::default(), playhead: None, limit: None, has_input_time: false }
    }

    pub fn moments(&self) -> &Moments {
        self.cursor.moments()
    }

    pub fn set_moments(&mut self, moments: Moments) {
        self.cursor.set_moments(moments);
    }

    /// The picture has jumped here, or starts here.
    pub fn seek(&mut self, to: SignedDuration) {
        self.cursor.seek(to);
    }

    pub fn follow(&mut self, playhead: Playhead, limit: Option<SignedDuration>) {
        (self.playhead, self.limit) = (Some(playhead), limit);
    }

    /// When the next moment is due. `None` if the playhead will not reach one.
    pub fn deadline(&self, now: MediaTime) -> Option<MediaTime> {
        let playhead = self.playhead.filter(|playhead| playhead.is_playing())?;
        let due = self.cursor.next_due().filter(|&due| self.limit.is_none_or(|limit| due < limit))?;
        Some(now + playhead.time_until(MediaTime::default() + due, now)?.try_into().ok()?)
    }

    pub async fn fire_due(&mut self, now: MediaTime) {
        let Some(playhead) = self.playhead else { return };
        let position = playhead.position_at(now) - MediaTime::default();
        let position = self.limit.map_or(position, |limit| position.min(limit - SignedDuration::from_millis(1)));
        for due in self.cursor.advance(position, playhead.is_playing()) {
            let late = playhead.time_since(MediaTime::default() + due.at, now);
            self.announce(due, late, now).await;
        }
    }

    pub async fn set_paused(&mut self, is_paused: bool, now: MediaTime) {
        for due in self.cursor.set_paused(is_paused) {
            self.announce(due, Duration::ZERO, now).await;
        }
    }

    /// The film is over, so its break and its wind end.
    pub async fn leave(&mut self, now: MediaTime) {
        (self.playhead, self.limit) = (None, None);
        for due in self.cursor.leave() {
            self.announce(due, Duration::ZERO, now).await;
        }
    }

    /// For a scan: fires all, each at its own place.
    pub async fn play_whole(&mut self, moments: Moments, duration: Option<SignedDuration>) {
        let end = moments.end().max(duration.unwrap_or_default());
        self.cursor.set_moments(moments);
        self.cursor.seek(SignedDuration::ZERO);
        for due in self.cursor.advance(end, true).into_iter().chain(self.cursor.leave()) {
            self.lane.tracker.reach(None, Some(MediaTime::default() + due.at));
            self.announce(due, Duration::ZERO, MediaTime::default()).await;
        }
    }

    async fn announce(&self, due: Due, late: Duration, now: MediaTime) {
        let mut event = events::moment(self.lane.source(), due);
        if self.has_input_time {
            self.lane.tracker.reach(None, Some(now));
            event.extensions.insert(events::INPUT_TIME.into(), now.to_string().into());
        }
        self.lane.announce_late(event, late).await;
    }
}
