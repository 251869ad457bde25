//! How late a live signal is after an outage or a suspend.
//!
//! The signal may go on with what piled up meanwhile, leap to the present, or carry on from where it stopped. Only how
//! fast its clock runs tells these apart.

use std::time::Duration;

use jiff::SignedDuration;
use semcast_signal::MediaTime;
use semcast_timeline::Playhead;

use crate::sources::lag::Lag;

/// The signal's pace is judged over this long.
const SAMPLE: SignedDuration = SignedDuration::from_secs(1);
/// A clock that gains more than this in a sample is still catching up.
const GAIN: SignedDuration = SignedDuration::from_millis(500);
/// Once it has caught up, messages whose time fell in the outage have come round within this.
const AFTERMATH: SignedDuration = SignedDuration::from_secs(10);

/// Times that are called `now` are readings of the gateway's clock.
#[derive(Debug)]
pub struct Backlog {
    /// The signal's clock when it stopped.
    stopped_at: MediaTime,
    /// Where the picture is, while the signal is behind it.
    picture: Option<Playhead>,
    /// The signal's clock and ours, at the start of the present sample.
    sample: Option<(MediaTime, MediaTime)>,
    caught_up_at: MediaTime,
}

impl Backlog {
    /// The signal stopped at `stopped_at`, and came again after `lasted`. `is_rushing` says that its clock then ran far
    /// faster than ours.
    pub fn new(stopped_at: MediaTime, lasted: Duration, is_rushing: bool, now: MediaTime) -> Self {
        let position = stopped_at + lasted.try_into().unwrap_or_default();
        Self {
            stopped_at,
            picture: is_rushing.then(|| Playhead::at(position, now, 1.0)),
            sample: None,
            caught_up_at: now,
        }
    }

    /// The signal's clock reads `signal`. `None` once the outage no longer matters.
    pub fn lag(&mut self, signal: MediaTime, now: MediaTime) -> Option<Lag> {
        let (signal_before, before) = *self.sample.get_or_insert((signal, now));
        if self.picture.is_some() && now - before >= SAMPLE {
            self.sample = Some((signal, now));
            self.caught_up_at = now;
            self.picture.take_if(|_| (signal - signal_before) - (now - before) < GAIN);
        }
        let behind = self.picture.map(|picture| picture.time_since(signal, now));
        (behind.is_some() || now - self.caught_up_at < AFTERMATH)
            .then(|| Lag { behind: behind.unwrap_or_default(), watched: Some((self.stopped_at, signal)) })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn at(tenths: i64) -> MediaTime {
        MediaTime::default() + SignedDuration::from_millis(100 * tenths)
    }

    proptest! {
        /// The signal stops at 1000 s by its clock and 0 s by ours, and what piled up then comes 20 times as fast.
        #[test]
        fn what_piled_up_is_as_late_as_it_is_old(lasted in 60..3000i64) {
            let mut backlog = Backlog::new(at(10_000), Duration::from_millis(100 * lasted as u64), true, at(lasted));
            let mut lag = None;
            for step in 0..lasted + 200 {
                let (signal, now) = ((20 * step).min(lasted + step), lasted + step);
                lag = backlog.lag(at(10_000 + signal), at(now));
                prop_assert_eq!(lag.unwrap_or_default().of(Some(at(10_000 + signal))).as_millis() as i64, 100 * (now - signal));
            }
            prop_assert!(lag.is_none());
        }

        #[test]
        fn after_a_leap_only_what_fell_in_the_outage_is_late(lasted in 60..3000i64, cue in -600..3000i64) {
            let mut backlog = Backlog::new(at(10_000), Duration::from_millis(100 * lasted as u64), false, at(lasted));
            let late = backlog.lag(at(10_000 + lasted), at(lasted)).unwrap().of(Some(at(10_000 + cue)));
            prop_assert_eq!(late.as_millis() as i64, if (0..lasted).contains(&cue) { 100 * (lasted - cue) } else { 0 });
        }
    }

    #[test]
    fn a_signal_that_carries_on_from_where_it_stopped_is_on_time() {
        let mut backlog = Backlog::new(at(100), Duration::from_secs(45), false, at(450));
        assert_eq!(backlog.lag(at(101), at(451)).unwrap().of(Some(at(101))), Duration::ZERO);
    }
}
