//! A media clock that recognition or a player keeps: it runs only as far as the content is known to play.

use jiff::SignedDuration;
use semcast_signal::MediaTime;
use semcast_signal::atsc::{Digits, EventRef, Trigger};

use super::{Arrival, Engine, MAX_PENDING, Owner, TimeBase};
use crate::{Playhead, Precision, Schedule, Seek};

/// A position is known to about this, so an entry that close before it was not skipped.
const PRECISION: SignedDuration = SignedDuration::from_millis(50);
/// Relative activations of one event that come to times this close are one.
const SAME_MOMENT: SignedDuration = SignedDuration::from_millis(250);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Playback {
    /// The viewer has come to this place, and what lies before it was skipped. The clock stands there.
    Found { locator: String, position: SignedDuration },
    /// The same passage goes on. The clock stops after `lasts`, unless another of these comes.
    Playing { position: SignedDuration, lasts: SignedDuration },
    /// Nothing fires, and applications stay.
    Lost,
    /// It is not coming back, so its applications end.
    Left,
}

impl Engine {
    /// `at` is the moment that `playback` speaks of, which may be past.
    pub fn handle_playback(&mut self, playback: Playback, at: MediaTime, now: MediaTime) {
        self.handle_playback_at_rate(playback, 1.0, at, now);
    }

    /// The same for content that plays at `rate` times its usual speed, which is above zero.
    pub fn handle_playback_at_rate(&mut self, playback: Playback, rate: f64, at: MediaTime, now: MediaTime) {
        self.advance(now);
        if let Some(clock) = self.clock(now) {
            self.segments[0].played_to = clock;
        }
        match playback {
            Playback::Found { locator, position } => {
                let time = Digits::exact(position);
                let trigger =
                    Trigger { locator: locator.clone(), media_time: Some(time.clone()), ..Trigger::default() };
                self.handle_trigger(trigger, Arrival::Recognised(position), now);
                self.base = Some(TimeBase { digits: time, at, rate, locator });
                self.runs_until = Some(at);
                self.watched_since = at + -PRECISION;
                let segment = &mut self.segments[0];
                if Seek::of(position - segment.played_to, Precision::Reported) == Some(Seek::Back) {
                    segment.replay_from(position);
                }
                segment.timed.retain(|&(time, _)| time + PRECISION >= position);
                segment.revised_at = None;
                segment.rewind();
                self.pending.retain(|(_, arrival, _)| !matches!(arrival, Arrival::Recognised(_)));
            }
            Playback::Playing { position, lasts } => {
                let joined = self.clock(self.watched_since).map(|joined| MediaTime::default() + joined);
                if let Some(base) = self.base.as_mut().filter(|_| self.runs_until.is_some()) {
                    base.digits = Digits::exact(position);
                    base.at = at;
                    base.rate = rate;
                    self.runs_until = Some(at + lasts);
                    // The clock is set anew, but the place from which the viewer has watched stays.
                    let playhead = Playhead::at(MediaTime::default() + position, at, rate);
                    self.watched_since =
                        joined.and_then(|joined| playhead.moment_of(joined)).unwrap_or(self.watched_since);
                }
            }
            Playback::Lost => (self.base, self.runs_until) = (None, Some(at)),
            Playback::Left => {
                (self.base, self.runs_until, self.has_segment, self.diffused) = Default::default();
                self.pending.clear();
                self.lifetimes.release(|app| matches!(app.owner, Owner::Segment(_)), "lost");
            }
        }
    }

    /// An activation `offset` after the frame that its trigger answers, which was on screen at `since`.
    pub(super) fn activate_relative(
        &mut self,
        target: EventRef,
        offset: SignedDuration,
        arrival: Arrival,
        since: MediaTime,
    ) {
        if let Arrival::Recognised(frame) = arrival {
            return self.segments[0].add((frame + offset, target));
        }
        if let Some(frame) = self.clock(since) {
            let segment = &mut self.segments[0];
            let time = segment.known_time(target, frame + offset, SAME_MOMENT).unwrap_or(frame + offset);
            return segment.add((time, target));
        }
        let due = since + offset;
        let is_repeat = |&(known, at): &(EventRef, MediaTime)| known == target && (at - due).abs() <= SAME_MOMENT;
        if !self.last_relative.iter().any(is_repeat) && self.relative.len() < MAX_PENDING {
            self.last_relative.push_front((target, due));
            self.last_relative.truncate(MAX_PENDING);
            self.relative.add(due, target);
        }
    }

    pub(super) fn forget_relative(&mut self) {
        self.relative = Schedule::default();
        self.last_relative.clear();
    }
}
