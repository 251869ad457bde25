//! Decides when a player's state has really changed, so that no lamp flickers.

use std::time::Duration;

use semcast_sdk::ReportedState;
use semcast_sdk::data::PlaybackState;
use tokio::time::Instant;

/// The next episode starts within this, and a stop is still told within 5 s.
pub const STOP_AFTER: Duration = Duration::from_secs(4);

/// It reads no clock: [`observe`](Self::observe) the player, and [`poll`](Self::poll) then and at each deadline.
#[derive(Debug, Default)]
pub struct Debounce {
    told: PlaybackState,
    /// The change that will be told unless the player says otherwise, and when.
    pending: Option<(PlaybackState, Instant)>,
    /// Buffering holds a stop back, and does not start its wait anew.
    stopped_since: Option<Instant>,
}

impl Debounce {
    pub fn told(&self) -> PlaybackState {
        self.told
    }

    /// The player has been in `state` since `at`, or longer. `is_new` is whether its item is not the one that was told.
    pub fn observe(&mut self, state: ReportedState, is_new: bool, pause_after: Duration, at: Instant) {
        let (wanted, due) = match state {
            ReportedState::Playing => (PlaybackState::Playing, at),
            ReportedState::Paused => (PlaybackState::Paused, at + pause_after),
            ReportedState::Stopped => (PlaybackState::Stopped, *self.stopped_since.get_or_insert(at) + STOP_AFTER),
            ReportedState::Buffering => return self.pending = None,
        };
        if wanted != PlaybackState::Stopped {
            self.stopped_since = None;
        }
        let is_change = wanted != self.told || (is_new && wanted != PlaybackState::Stopped);
        self.pending = is_change.then(|| self.pending.filter(|(state, _)| *state == wanted).unwrap_or((wanted, due)));
    }

    /// What was told still holds, and any wait for a stop starts anew.
    pub fn keep(&mut self) {
        (self.pending, self.stopped_since) = (None, None);
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.pending.map(|(_, due)| due)
    }

    /// The change to tell now.
    pub fn poll(&mut self, now: Instant) -> Option<PlaybackState> {
        (self.told, _) = self.pending.take_if(|(_, due)| *due <= now)?;
        Some(self.told)
    }
}

#[cfg(test)]
mod tests {
    use ReportedState::{Buffering, Paused, Playing, Stopped};
    use proptest::prelude::*;

    use super::*;

    const PAUSE_AFTER: Duration = Duration::from_millis(250);

    proptest! {
        #[test]
        fn a_state_is_told_just_when_it_has_lasted(
            steps in prop::collection::vec((prop::sample::select(vec![Playing, Paused, Buffering, Stopped]), 1..6000u64), 1..20),
        ) {
            let (mut debounce, mut now) = (Debounce::default(), Instant::now());
            let (mut last, mut since, mut last_played) = (Stopped, now, now);
            for (state, lasts) in steps {
                if state != last {
                    (last, since) = (state, now);
                }
                let before = debounce.told();
                debounce.observe(state, false, PAUSE_AFTER, now);
                now += Duration::from_millis(lasts);
                let told = debounce.poll(now);
                prop_assert!(told != Some(before) && debounce.poll(now).is_none());
                match state {
                    Playing => prop_assert_eq!(debounce.told(), PlaybackState::Playing),
                    Buffering => prop_assert_eq!(told, None),
                    Paused if now - since >= PAUSE_AFTER => prop_assert_eq!(debounce.told(), PlaybackState::Paused),
                    Paused => prop_assert_eq!(told, None),
                    Stopped if now - since >= STOP_AFTER => prop_assert_eq!(debounce.told(), PlaybackState::Stopped),
                    Stopped => prop_assert!(told.is_none() || now - last_played >= STOP_AFTER),
                }
                if matches!(state, Playing | Paused) {
                    last_played = now;
                }
            }
        }
    }
}
