//! Where in a recording each event happened.
//!
//! An event's `mediatime` cannot say: programmes and applications have none, and each service and carrier counts on a
//! clock of its own.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use semcast_io::locked;
use semcast_signal::MediaTime;

/// Seconds. A clock that moves further in one step has been set, as where two recordings were joined.
const LONGEST_STEP: f64 = 10.0;

/// Where an event lies in its input.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Position {
    /// The service that is read.
    pub service: Option<u16>,
    /// Seconds of a broadcast's playing time, or on a presentation's timeline.
    pub at: Option<f64>,
}

/// Follows a source's clocks. The default one is off, and costs nothing.
#[derive(Clone, Default)]
pub struct PositionTracker(Option<Arc<Mutex<State>>>);

#[derive(Default)]
struct State {
    position: Position,
    clocks: BTreeMap<Option<u16>, Reading>,
}

#[derive(Clone, Copy)]
struct Reading {
    clock: MediaTime,
    played: f64,
}

impl PositionTracker {
    /// One that keeps track. The default one does not.
    pub fn on() -> Self {
        Self(Some(Arc::default()))
    }

    /// A service's own clock now reads this.
    pub fn clock(&self, service: Option<u16>, now: Option<MediaTime>) {
        let Some(mut state) = self.0.as_deref().map(locked) else { return };
        if let Some(clock) = now {
            let played = match state.clocks.get(&service) {
                Some(last) => match (clock - last.clock).as_secs_f64() {
                    step @ 0.0..=LONGEST_STEP => last.played + step,
                    _ => last.played,
                },
                None => state.played().unwrap_or(0.0),
            };
            state.clocks.insert(service, Reading { clock, played });
            state.position.at = Some(played);
        }
        state.position.service = service;
    }

    /// What follows is on screen at this time of the service's clock, or of the presentation.
    pub fn reach(&self, service: Option<u16>, at: Option<MediaTime>) {
        let Some(mut state) = self.0.as_deref().map(locked) else { return };
        let last = state.clocks.get(&service).copied().unwrap_or(Reading { clock: MediaTime::default(), played: 0.0 });
        // A service that has no clock of its own, among others that do, has times that mean nothing.
        let is_placed = service.is_none() || state.clocks.is_empty() || state.clocks.contains_key(&service);
        let at = at.filter(|_| is_placed).map(|at| last.played + (at - last.clock).as_secs_f64());
        state.position = Position { service, at: at.or(state.position.at) };
    }

    /// How far the input has been read.
    pub fn position(&self) -> Position {
        self.0.as_deref().map(|state| locked(state).position).unwrap_or_default()
    }

    /// Seconds that a broadcast has played. `None` for an input with no clock.
    pub fn played(&self) -> Option<f64> {
        locked(self.0.as_deref()?).played()
    }
}

impl State {
    fn played(&self) -> Option<f64> {
        self.clocks.values().map(|reading| reading.played).reduce(f64::max)
    }
}

#[cfg(test)]
mod tests {
    use jiff::SignedDuration;
    use proptest::prelude::*;

    use super::*;

    fn at(seconds: i64) -> Option<MediaTime> {
        Some(MediaTime::default() + SignedDuration::from_secs(seconds))
    }

    proptest! {
        #[test]
        fn no_start_or_jump_of_a_clock_moves_an_event(first in 0..9999i64, other in 0..9999i64, jump in prop_oneof![-999..-1i64, 11..999i64]) {
            let tracker = PositionTracker::on();
            for (service, clock) in [(1, first), (1, first + 2), (2, other), (1, first + 2 + jump), (1, first + 5 + jump)] {
                tracker.clock(Some(service), at(clock));
            }
            tracker.reach(Some(2), at(other + 1));
            prop_assert_eq!((tracker.position(), tracker.played()), (Position { service: Some(2), at: Some(3.0) }, Some(5.0)));
        }
    }
}
