//! Makes an even clock of Kodi's `time`, which moves in steps of 0.2 s.

use std::collections::VecDeque;
use std::time::Duration;

use jiff::SignedDuration;
use tokio::time::Instant;

/// At the moment of a step, `time` is this far behind the picture.
const LAG: SignedDuration = SignedDuration::from_millis(60);
/// A step that is this far from where the clock should be is a seek. Kodi announces neither a skip to a chapter nor one
/// over a break.
const JUMP: SignedDuration = SignedDuration::from_millis(900);
/// A `time` that has not stepped for this long stands still.
const STALL: Duration = Duration::from_millis(700);
/// Of this many steps, the one that is furthest ahead was seen the soonest.
const STEPS: usize = 8;

#[derive(Debug, Default)]
pub struct SteppedClock {
    /// The last value, when it was first seen, and the speed then.
    last: Option<(SignedDuration, Instant, f64)>,
    steps: VecDeque<(SignedDuration, Instant)>,
    /// The target of a seek that Kodi has announced, and `time` has yet to show.
    expected: Option<SignedDuration>,
    /// Where the last seek landed.
    landing: Option<SignedDuration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tick {
    /// `None` if the sample says nothing new.
    pub position: Option<SignedDuration>,
    pub is_seek: bool,
    /// After a seek, `time` stands at the target until the picture moves.
    pub is_moving: bool,
}

impl SteppedClock {
    pub fn expect_seek(&mut self, target: SignedDuration) {
        // `time` can show the target before the seek is announced.
        self.expected = Some(target)
            .filter(|_| self.landing.is_none_or(|landing| (landing - target).abs() > LAG) || self.steps.len() > 2);
    }

    pub fn sample(&mut self, time: SignedDuration, speed: f64, at: Instant) -> Tick {
        let run = |since: Instant, speed: f64| {
            SignedDuration::try_from_secs_f64((at - since).as_secs_f64() * speed).unwrap_or_default()
        };
        let stands = self.last.filter(|&(last, _, before)| last == time && before == speed);
        let strays = |(last, since, before): (SignedDuration, Instant, f64)| {
            // It may have stood still for any part of the time between.
            let (low, high) =
                (last + run(since, before.min(speed).min(0.0)), last + run(since, before.max(speed).max(0.0)));
            time < low - JUMP || time > high + JUMP
        };
        let landing = self.expected.take().or(Some(time).filter(|_| self.last.is_none_or(strays)));
        if let Some(landing) = landing {
            *self = Self { last: Some((landing, at, speed)), landing: Some(landing), ..Self::default() };
            return Tick { position: Some(landing), is_seek: true, is_moving: false };
        }
        if let Some((_, since, _)) = stands {
            return Tick { position: None, is_seek: false, is_moving: !self.steps.is_empty() && at - since < STALL };
        }
        if self.last.replace((time, at, speed)).is_some_and(|(_, since, before)| before != speed || at - since >= STALL)
        {
            self.steps.clear();
        }
        self.steps.push_front((time, at));
        self.steps.truncate(STEPS);
        let ahead = self.steps.iter().map(|&(time, since)| time + run(since, speed)).max().unwrap_or(time);
        Tick { position: Some(if speed == 0.0 { time } else { ahead + LAG }), is_seek: false, is_moving: true }
    }
}
