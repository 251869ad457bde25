//! The two kinds of time that a stream carries.

use std::fmt;
use std::ops::{Add, Sub};

use jiff::SignedDuration;

/// A 33-bit, 90 kHz time stamp as it is on the wire: a PCR base, a PTS or an NPT. It wraps every 26.5 hours.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Stamp(u64);

impl Stamp {
    pub const HZ: i64 = 90_000;
    const RANGE: u64 = 1 << 33;

    /// Keeps the low 33 bits, so reserved bits above them may be left in.
    pub const fn new(ticks: u64) -> Self {
        Self(ticks % Self::RANGE)
    }

    pub const fn ticks(self) -> u64 {
        self.0
    }

    /// Ticks from `earlier` to this stamp by the shorter way round; negative if this one comes first.
    pub const fn since(self, earlier: Self) -> i64 {
        let ahead = self.0.wrapping_sub(earlier.0) % Self::RANGE;
        if ahead < Self::RANGE / 2 { ahead as i64 } else { ahead as i64 - Self::RANGE as i64 }
    }
}

/// A position on a carrier's own timeline. It never wraps, and is neither arrival time nor wall-clock time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MediaTime(SignedDuration);

impl MediaTime {
    pub const MIN: Self = Self(SignedDuration::MIN);
    pub const MAX: Self = Self(SignedDuration::MAX);

    /// From 90 kHz ticks. Distinct tick counts give distinct times.
    pub fn from_ticks(ticks: i64) -> Self {
        let nanos = ticks % Stamp::HZ * 1_000_000_000 / Stamp::HZ;
        Self(SignedDuration::new(ticks / Stamp::HZ, nanos as i32))
    }
}

/// Far past any real time, and small enough that sums of a few stay in range.
const MAX_SECONDS: i64 = i64::MAX >> 8;

/// `timescale` is above zero.
pub(crate) fn scaled(ticks: i128, timescale: u64) -> SignedDuration {
    let (timescale, limit) = (i128::from(timescale), i128::from(MAX_SECONDS));
    SignedDuration::new(
        (ticks / timescale).clamp(-limit, limit) as i64,
        (ticks % timescale * 1_000_000_000 / timescale) as i32,
    )
}

/// Decimal seconds that are not negative, exactly.
pub(crate) fn parse_seconds(text: &str) -> Option<SignedDuration> {
    let (whole, fraction) = text.trim().split_once('.').unwrap_or((text.trim(), ""));
    let nanoseconds =
        format!("{whole}{fraction:0<9.9}").parse().ok().filter(|&nanos| nanos >= 0 && !text.trim().is_empty());
    nanoseconds.map(|nanoseconds| scaled(nanoseconds, 1_000_000_000))
}

impl Add<SignedDuration> for MediaTime {
    type Output = Self;

    fn add(self, duration: SignedDuration) -> Self {
        Self(self.0.saturating_add(duration))
    }
}

impl Sub for MediaTime {
    type Output = SignedDuration;

    fn sub(self, earlier: Self) -> SignedDuration {
        self.0.saturating_sub(earlier.0)
    }
}

/// Seconds, to the nearest millisecond.
impl fmt::Display for MediaTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let millis = (self.0.as_nanos().unsigned_abs() + 500_000) / 1_000_000;
        let sign = if self.0.is_negative() && millis > 0 { "-" } else { "" };
        write!(f, "{sign}{}.{:03}", millis / 1000, millis % 1000)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn media_time_prints_as_decimal_seconds() {
        let printed = |ticks| MediaTime::from_ticks(ticks).to_string();
        assert_eq!(printed(124_660_800), "1385.120");
        assert_eq!(printed(89_999), "1.000");
        assert_eq!(printed(-45_000), "-0.500");
        assert_eq!(printed(-1), "0.000");
    }

    proptest! {
        #[test]
        fn a_difference_survives_the_wrap(start in 0..1u64 << 33, step in -(1i64 << 32)..1 << 32) {
            let later = Stamp::new(start.wrapping_add_signed(step));
            prop_assert_eq!(later.since(Stamp::new(start)), step);
        }
    }
}
