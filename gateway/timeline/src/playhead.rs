//! Where the picture is, and what counts as a seek.

use std::time::Duration;

use jiff::SignedDuration;
use semcast_signal::MediaTime;

/// A position that runs on between reports.
///
/// A player's report, a manifest's live edge, recognition and a trigger's time base all set one. `now` is a reading of
/// any clock that runs evenly, and the same clock in every call.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Playhead {
    position: MediaTime,
    since: MediaTime,
    /// Zero while paused.
    rate: f64,
    /// The moment at which it stops, unless it is set again.
    stops_at: MediaTime,
}

/// A move of the picture that skips what lies between.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seek {
    Forward,
    Back,
}

/// How exactly a position is known. A step within that is a correction, and no seek.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Precision {
    /// A player's report or a trigger's time base, either of which may come late.
    Reported,
    /// A fingerprint's match. A player's stutter stays within it.
    Recognised,
    /// The time that a watermark gives each picture.
    Marked,
}

impl Seek {
    /// Judges a position that is `step` past the one that was expected.
    pub fn of(step: SignedDuration, precision: Precision) -> Option<Self> {
        let tolerance = SignedDuration::from_millis(match precision {
            Precision::Reported => 2000,
            Precision::Recognised => 400,
            Precision::Marked => 250,
        });
        (step.abs() > tolerance).then_some(if step.is_negative() { Self::Back } else { Self::Forward })
    }

    /// The same for a step in seconds.
    pub fn of_seconds(step: f64, precision: Precision) -> Option<Self> {
        Self::of(SignedDuration::try_from_secs_f64(step.clamp(-1e12, 1e12)).unwrap_or_default(), precision)
    }
}

impl Playhead {
    pub fn at(position: MediaTime, now: MediaTime, rate: f64) -> Self {
        Self { position, since: now, rate, stops_at: MediaTime::MAX }
    }

    /// For a position that is known to hold only up to `moment`.
    #[must_use]
    pub fn until(self, moment: MediaTime) -> Self {
        Self { stops_at: moment, ..self }
    }

    /// The same on a timeline whose times are later `by` this much.
    #[must_use]
    pub fn moved(self, by: SignedDuration) -> Self {
        Self { position: self.position + by, ..self }
    }

    /// Takes a report, and says whether the viewer has sought.
    pub fn set(&mut self, position: MediaTime, now: MediaTime, rate: f64) -> Option<Seek> {
        let seek = self.seek_to(position, now);
        *self = Self::at(position, now, rate);
        seek
    }

    /// Whether being at `position` now means that the viewer has sought.
    pub fn seek_to(&self, position: MediaTime, now: MediaTime) -> Option<Seek> {
        Seek::of(position - self.position_at(now), Precision::Reported)
    }

    /// Where it was last set.
    pub fn start(self) -> MediaTime {
        self.position
    }

    pub fn rate(self) -> f64 {
        self.rate
    }

    pub fn is_playing(self) -> bool {
        self.rate > 0.0
    }

    /// `now` may also be before it was set.
    pub fn position_at(&self, now: MediaTime) -> MediaTime {
        self.position + scaled(now.min(self.stops_at) - self.since, self.rate).unwrap_or_default()
    }

    /// The moment, past or future, at which it reads `position`. `None` if it never does.
    pub fn moment_of(&self, position: MediaTime) -> Option<MediaTime> {
        let mut moment = self.since;
        if position != self.position {
            moment = moment + scaled(position - self.position, self.rate.recip())?;
        }
        // Rounding must not wake a caller just before its time.
        if self.position_at(moment) < position {
            moment = moment + SignedDuration::from_micros(1);
        }
        (moment <= self.stops_at).then_some(moment)
    }

    /// How long from `now` until it reaches `position`. `None` if it never will.
    pub fn time_until(&self, position: MediaTime, now: MediaTime) -> Option<Duration> {
        if position <= self.position_at(now) {
            return Some(Duration::ZERO);
        }
        Some((self.moment_of(position)? - now).try_into().unwrap_or_default())
    }

    /// How long before `now` it passed `position`.
    pub fn time_since(&self, position: MediaTime, now: MediaTime) -> Duration {
        self.moment_of(position).and_then(|moment| (now - moment).try_into().ok()).unwrap_or_default()
    }

    #[deprecated(note = "use `Playhead::at`")]
    pub fn new(position: MediaTime, now: Duration, rate: f64) -> Self {
        Self::at(position, reading(now), rate)
    }

    #[deprecated(note = "use `Playhead::position_at`")]
    pub fn position(&self, now: Duration) -> MediaTime {
        self.position_at(reading(now).max(self.since))
    }

    #[deprecated(note = "use `Playhead::time_until`")]
    pub fn wait_for(&self, time: MediaTime, now: Duration) -> Option<Duration> {
        self.time_until(time, reading(now).max(self.since))
    }
}

/// Exact at the usual rate, so that a scan gives the same times as its tables.
fn scaled(span: SignedDuration, factor: f64) -> Option<SignedDuration> {
    if factor == 1.0 { Some(span) } else { SignedDuration::try_from_secs_f64(span.as_secs_f64() * factor).ok() }
}

fn reading(uptime: Duration) -> MediaTime {
    MediaTime::default() + uptime.try_into().unwrap_or(SignedDuration::MAX)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn at(millis: i64) -> MediaTime {
        MediaTime::default() + SignedDuration::from_millis(millis)
    }

    #[test]
    fn a_pause_holds_the_position_and_is_no_seek() {
        let mut playhead = Playhead::at(at(10_000), at(0), 1.0);
        assert_eq!(playhead.set(at(15_000), at(5000), 0.0), None);
        assert_eq!(playhead.position_at(at(900_000)), at(15_000));
        assert_eq!(playhead.time_until(at(15_001), at(900_000)), None);
        assert_eq!(playhead.set(at(15_100), at(900_000), 1.0), None);
    }

    #[test]
    fn it_stops_where_it_is_no_longer_known() {
        let playhead = Playhead::at(at(0), at(1000), 2.0).until(at(3000));
        assert_eq!(playhead.position_at(at(60_000)), at(4000));
        assert_eq!((playhead.moment_of(at(4000)), playhead.moment_of(at(4001))), (Some(at(3000)), None));
    }

    #[test]
    #[allow(deprecated)]
    fn the_released_calls_give_what_they_gave() {
        let playhead = Playhead::new(at(1000), Duration::from_secs(5), 2.0);
        assert_eq!(playhead.position(Duration::from_secs(6)), at(3000));
        assert_eq!(playhead.position(Duration::ZERO), at(1000));
        assert_eq!(playhead.wait_for(at(5000), Duration::from_secs(6)), Some(Duration::from_secs(1)));
    }

    proptest! {
        #[test]
        fn waiting_as_told_reaches_the_position_and_no_more(rate in 0.05..16.0f64, ahead in 1..9_000_000i64, now in 0..9_000_000i64) {
            let playhead = Playhead::at(at(500), at(0), rate);
            let target = playhead.position_at(at(now)) + SignedDuration::from_millis(ahead);
            let then = at(now) + playhead.time_until(target, at(now)).unwrap().try_into().unwrap();
            prop_assert!((0..100).contains(&(playhead.position_at(then) - target).as_micros()));
            prop_assert!(playhead.position_at(then) >= target);
            prop_assert_eq!((playhead.time_since(target, then + SignedDuration::from_secs(7)).as_micros() + 500) / 1000, 7000);
        }

        #[test]
        fn only_a_step_past_the_tolerance_is_a_seek(rate in 0.0..16.0f64, now in 0..9_000_000i64, step in -9000..9000i64) {
            let mut playhead = Playhead::at(at(20_000), at(0), rate);
            let position = playhead.position_at(at(now)) + SignedDuration::from_millis(step);
            let expected = match step {
                ..-2000 => Some(Seek::Back),
                2001.. => Some(Seek::Forward),
                _ => None,
            };
            prop_assert_eq!(playhead.set(position, at(now), 1.0), expected);
            prop_assert_eq!(playhead.position_at(at(now)), position);
        }
    }
}
