//! Tells whether a live signal that was interrupted goes on, or whether another broadcast has begun.

use std::time::Duration;

use crate::Stamp;

/// A tuner that is dialled again may give its last few packets once more.
const OVERLAP: i64 = Stamp::HZ / 2;
/// A relay may start each connection with this much from its buffer.
const MAX_REWIND: i64 = 10 * Stamp::HZ;
/// How far a clock may be ahead of the time that has passed, since data can have waited on its way.
const MAX_LEAD: i64 = 60 * Stamp::HZ;
/// A clock that is back this near to where we first heard it has started again.
const SAME_START: i64 = Stamp::HZ;

/// What came between two clock references.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dropout {
    /// No data came for this long, or the connection was made again.
    Silence(Duration),
    /// Packets are missing, though data kept coming.
    CounterGap,
}

impl Dropout {
    /// Whether the reference `next` belongs to another broadcast than `last`. `first` is the first that was heard of
    /// the old broadcast, where that is known.
    pub fn ends_broadcast(self, first: Option<Stamp>, last: Stamp, next: Stamp) -> bool {
        let step = next.since(last);
        let from_start = first.map(|first| next.since(first));
        match self {
            Self::Silence(_) if step < -OVERLAP => {
                step < -MAX_REWIND || from_start.is_none_or(|from_start| from_start < SAME_START)
            }
            Self::Silence(lasted) => step - MAX_LEAD > (lasted.as_secs_f64() * Stamp::HZ as f64) as i64,
            // Poor reception and a splice look the same, so only a return to the very start counts.
            Self::CounterGap => step < -OVERLAP && from_start.is_some_and(|from_start| from_start.abs() < SAME_START),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn stamp(start: u64, seconds: f64) -> Stamp {
        Stamp::new(start + (seconds * Stamp::HZ as f64) as u64)
    }

    proptest! {
        #[test]
        fn a_stall_ends_no_broadcast(start in 0..1u64 << 33, played in 12.0..9000.0f64, lasted in 1.0..9000.0f64, part in 0.0..1.0f64) {
            let silence = Dropout::Silence(Duration::from_secs_f64(lasted));
            for step in [lasted, lasted * part, 0.0, -9.0 * part] {
                prop_assert!(!silence.ends_broadcast(Some(stamp(start, 0.0)), stamp(start, played), stamp(start, played + step)));
            }
        }

        #[test]
        fn a_second_run_is_another_broadcast(start in 0..1u64 << 33, played in 0.6..9000.0f64, lasted in 0.0..9000.0f64) {
            let first = stamp(start, 0.0);
            for dropout in [Dropout::Silence(Duration::from_secs_f64(lasted)), Dropout::CounterGap] {
                prop_assert!(dropout.ends_broadcast(Some(first), stamp(start, played), first));
            }
        }

        #[test]
        fn a_clock_that_jumps_in_poor_reception_ends_no_broadcast(played in 40.0..9000.0f64, step in -30.0..9000.0f64) {
            prop_assert!(!Dropout::CounterGap.ends_broadcast(Some(stamp(0, 0.0)), stamp(0, played), stamp(0, played + step)));
        }
    }
}
