//! Unwraps a programme clock reference, and judges its jumps.

use std::time::Duration;

use semcast_signal::{MediaTime, Stamp};

/// References come ten times a second or more, so a longer step is a jump.
const MAX_STEP: i64 = 10 * Stamp::HZ;
/// Multiplexers also flag a discontinuity where the clock runs on.
const MAX_FLAGGED_STEP: i64 = Stamp::HZ;
/// The longest wait that outlasts a restart of the clock. The end of a break may be sent minutes ahead.
const MAX_CARRIED: i64 = 600 * Stamp::HZ;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PcrClock {
    ticks: Option<i64>,
    /// A jump that the next reference has yet to confirm. One flipped bit must not fire all that waits.
    doubtful: Option<Stamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Ran(Duration),
    Doubtful,
    /// The clock is first known, or went on while we did not hear it.
    Leapt,
    /// Another clock began, to which earlier times do not apply.
    Restarted,
}

impl PcrClock {
    pub fn handle(&mut self, pcr: Stamp, discontinuous: bool) -> Step {
        let doubtful = self.doubtful.take();
        let Some(ticks) = self.ticks else {
            self.ticks = Some(pcr.ticks().cast_signed());
            return Step::Leapt;
        };
        let step = pcr.since(stamp(ticks));
        let confirmed = doubtful.is_some_and(|doubtful| (0..=step.abs()).contains(&pcr.since(doubtful)));
        let (ticks, verdict) = if (0..=if discontinuous { MAX_FLAGGED_STEP } else { MAX_STEP }).contains(&step) {
            (
                ticks + step,
                Step::Ran((MediaTime::from_ticks(ticks + step) - MediaTime::from_ticks(ticks)).unsigned_abs()),
            )
        } else if discontinuous || (confirmed && step < 0) {
            (pcr.ticks().cast_signed(), Step::Restarted)
        } else if confirmed {
            (ticks + step, Step::Leapt)
        } else {
            self.doubtful = Some(pcr);
            (ticks, Step::Doubtful)
        };
        self.ticks = Some(ticks);
        verdict
    }

    /// The time, if it is known and not in doubt.
    pub fn now(&self) -> Option<MediaTime> {
        self.ticks.filter(|_| !self.is_doubtful()).map(MediaTime::from_ticks)
    }

    /// The latest reference, as it will read if it proves true.
    pub fn latest(&self) -> Option<MediaTime> {
        let mut believed = *self;
        if let Some(pcr) = self.doubtful {
            believed.handle(pcr, false);
        }
        believed.now()
    }

    /// The time before any doubt arose.
    pub fn last_believed(&self) -> Option<MediaTime> {
        self.ticks.map(MediaTime::from_ticks)
    }

    /// The stamp on the `new` clock of something that waited when this one ended. If it was soon due here, and is
    /// not due sooner there, it was meant for this clock and keeps the wait that it had left.
    pub fn carry_over(&self, pts: Stamp, new: &Self) -> Stamp {
        let Some((old, new)) = self.ticks.zip(new.ticks) else { return pts };
        let left = pts.since(stamp(old));
        let is_for_old = (0..=MAX_CARRIED).contains(&left) && !(0..left).contains(&pts.since(stamp(new)));
        if is_for_old { stamp(new + left) } else { pts }
    }

    pub fn is_doubtful(&self) -> bool {
        self.doubtful.is_some()
    }

    /// The nearest time, past or future, at which the clock reads `reading`.
    pub fn time_of(&self, reading: Stamp) -> MediaTime {
        let ticks = self.ticks.map_or(reading.ticks().cast_signed(), |ticks| ticks + reading.since(stamp(ticks)));
        MediaTime::from_ticks(ticks)
    }
}

fn stamp(ticks: i64) -> Stamp {
    Stamp::new(ticks.cast_unsigned())
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn time_rises_past_the_wrap_whatever_single_references_are_damaged(
            before_wrap in 1..5 * MAX_STEP,
            steps in vec((0..MAX_STEP / 2, proptest::option::of(22..33u32)), 1..40),
        ) {
            let (mut clock, mut ticks) = (PcrClock::default(), (1 << 33) - before_wrap);
            clock.handle(stamp(ticks), false);
            for (step, flipped_bit) in steps {
                if let Some(bit) = flipped_bit {
                    prop_assert_eq!(clock.handle(stamp(ticks ^ 1 << bit), false), Step::Doubtful);
                }
                ticks += step;
                clock.handle(stamp(ticks), false);
                prop_assert_eq!(clock.now(), Some(MediaTime::from_ticks(ticks)));
            }
        }
    }
}
