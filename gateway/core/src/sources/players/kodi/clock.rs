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
const STALL: Duration = Duration::from_millis(320);
/// Of this many steps, the one that is furthest ahead was seen the soonest.
const STEPS: usize = 8;
/// A seek is announced within this many steps of its landing.
const STEPS_TO_ANNOUNCE: usize = 2;

#[derive(Debug, Default)]
pub struct SteppedClock {
    /// The last value, as it was first seen.
    last: Option<Sample>,
    sampled_at: Option<Instant>,
    /// The newest comes first.
    steps: VecDeque<Sample>,
    /// The target of a seek that Kodi has announced, until the next sample.
    announced: Option<SignedDuration>,
    /// A jump that was not announced. It is told once `time` moves on, since it may belong to the next film.
    unconfirmed: Option<SignedDuration>,
    /// Where the last such jump landed, and how many steps ago.
    confirmed: Option<(SignedDuration, usize)>,
}

#[derive(Clone, Copy, Debug)]
struct Sample {
    time: SignedDuration,
    speed: f64,
    at: Instant,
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
        let is_told = self
            .confirmed
            .take()
            .is_some_and(|(landing, steps)| steps <= STEPS_TO_ANNOUNCE && (landing - target).abs() < JUMP);
        self.announced = Some(target).filter(|_| !is_told);
    }

    pub fn sample(&mut self, time: SignedDuration, speed: f64, at: Instant) -> Tick {
        let (sample, sampled_before) = (Sample { time, speed, at }, self.sampled_at.replace(at));
        let (Some(last), None) = (self.last, self.announced) else {
            let time = self.announced.unwrap_or(time);
            self.restart(Sample { time, ..sample });
            return Tick::landing(time);
        };
        if last.time == time && last.speed == speed {
            return if at - last.at < STALL { self.running(at) } else { Tick::STANDING };
        }
        // Each step of a rewind is a seek, so that the passage fires again.
        if speed < 0.0 || (speed == 0.0 && !last.leads_to(sample)) {
            self.restart(sample);
            return Tick::landing(time);
        }
        if !last.leads_to(sample) {
            self.restart(sample);
            self.unconfirmed = Some(time);
            return Tick::STANDING;
        }
        self.step(sample, sampled_before.filter(|_| last.speed == speed));
        match self.unconfirmed.take() {
            Some(landing) => {
                self.confirmed = Some((landing, 0));
                Tick::landing(landing)
            }
            None if speed == 0.0 => Tick { position: Some(time), ..Tick::STANDING },
            None => self.running(at),
        }
    }

    fn restart(&mut self, sample: Sample) {
        *self = Self { last: Some(sample), sampled_at: Some(sample.at), ..Self::default() };
    }

    /// `since` is the last time at which this step had not come, unless the speed has changed.
    fn step(&mut self, sample: Sample, since: Option<Instant>) {
        // An older step that is further ahead than this one can be shows that the picture has stood still between them.
        let furthest = since.map(|since| Sample { at: since, ..sample }.time_at(sample.at));
        self.steps.retain(|step| furthest.is_some_and(|furthest| step.time_at(sample.at) <= furthest));
        self.steps.push_front(sample);
        self.steps.truncate(STEPS);
        self.confirmed = self.confirmed.map(|(landing, steps)| (landing, steps.saturating_add(1)));
        self.last = Some(sample);
    }

    fn running(&self, at: Instant) -> Tick {
        let ahead = self.steps.iter().filter(|step| step.speed > 0.0).map(|step| step.time_at(at)).max();
        Tick { position: ahead.map(|ahead| ahead.saturating_add(LAG)), is_seek: false, is_moving: ahead.is_some() }
    }
}

impl Sample {
    fn time_at(self, at: Instant) -> SignedDuration {
        let run = SignedDuration::try_from_secs_f64((at - self.at).as_secs_f64() * self.speed);
        self.time.saturating_add(run.unwrap_or_default())
    }

    /// Whether playing can have led to `next`. The picture may have stood still for any part of the time between.
    fn leads_to(self, next: Self) -> bool {
        let furthest = Self { speed: self.speed.max(next.speed).max(0.0), ..self }.time_at(next.at);
        (self.time - JUMP..=furthest.saturating_add(JUMP)).contains(&next.time)
    }
}

impl Tick {
    const STANDING: Self = Self { position: None, is_seek: false, is_moving: false };

    fn landing(position: SignedDuration) -> Self {
        Self { position: Some(position), is_seek: true, is_moving: false }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// All times are in milliseconds.
    struct Polled {
        clock: SteppedClock,
        start: Instant,
    }

    impl Polled {
        fn new() -> Self {
            Self { clock: SteppedClock::default(), start: Instant::now() }
        }

        /// It has played from 10 s, and has just stepped to 10.2 s.
        fn playing() -> Self {
            let mut polled = Self::new();
            polled.play(&[(0, 10_000), (160, 10_000), (200, 10_200)]);
            polled
        }

        fn sample(&mut self, at: u64, time: i64, speed: f64) -> Tick {
            self.clock.sample(ms(time), speed, self.start + Duration::from_millis(at))
        }

        /// Gives where seeks have landed.
        fn play(&mut self, samples: &[(u64, i64)]) -> Vec<SignedDuration> {
            let ticks = samples.iter().map(|&(at, time)| self.sample(at, time, 1.0));
            ticks.filter_map(|tick| tick.position.filter(|_| tick.is_seek)).collect()
        }
    }

    fn ms(count: i64) -> SignedDuration {
        SignedDuration::from_millis(count)
    }

    #[test]
    fn an_announced_seek_stands_at_its_target_until_time_moves() {
        let mut kodi = Polled::playing();
        kodi.clock.expect_seek(ms(40_000));
        assert_eq!(kodi.sample(250, 40_000, 1.0), Tick::landing(ms(40_000)));
        assert_eq!(kodi.sample(300, 40_000, 1.0), Tick::STANDING);
        assert_eq!(
            kodi.sample(350, 39_830, 1.0),
            Tick { position: Some(ms(39_830) + LAG), is_seek: false, is_moving: true }
        );
    }

    #[test]
    fn a_seek_is_told_once_whenever_it_is_announced() {
        let samples = [(250, 40_000), (300, 39_830), (500, 40_030), (700, 40_230)];
        for seen_before in 0..samples.len() {
            let mut kodi = Polled::playing();
            let mut landings = kodi.play(&samples[..seen_before]);
            kodi.clock.expect_seek(ms(40_000));
            landings.extend(kodi.play(&samples[seen_before..]));
            assert_eq!(landings, [ms(40_000)], "announced after {seen_before} samples");
        }
    }

    #[test]
    fn the_same_seek_twice_is_two_seeks() {
        let mut kodi = Polled::playing();
        for at in [300, 600] {
            kodi.clock.expect_seek(ms(40_000));
            assert_eq!(kodi.play(&[(at, 40_000), (at + 50, 39_830), (at + 250, 40_030)]), [ms(40_000)]);
        }
    }

    #[test]
    fn a_jump_that_is_not_announced_counts_once_time_moves_on_from_it() {
        let mut kodi = Polled::playing();
        assert_eq!([250, 300].map(|at| kodi.sample(at, 50_000, 1.0)), [Tick::STANDING; 2]);
        assert_eq!(kodi.play(&[(350, 49_830), (400, 49_830), (550, 50_030)]), [ms(50_000)]);
    }

    #[test]
    fn a_jump_while_paused_counts_at_once() {
        let mut kodi = Polled::playing();
        assert_eq!(kodi.sample(250, 10_200, 0.0), Tick { position: Some(ms(10_200)), ..Tick::STANDING });
        assert_eq!(kodi.sample(5000, 70_000, 0.0), Tick::landing(ms(70_000)));
    }

    #[test]
    fn a_stall_holds_the_clock_and_leaves_it_no_lead() {
        let mut kodi = Polled::playing();
        assert!(kodi.sample(450, 10_200, 1.0).is_moving);
        assert_eq!(kodi.sample(760, 10_200, 1.0), Tick::STANDING);
        assert_eq!(kodi.sample(800, 10_230, 1.0).position, Some(ms(10_230) + LAG));
    }

    #[test]
    fn each_step_of_a_rewind_is_a_seek() {
        let mut kodi = Polled::playing();
        kodi.sample(250, 10_200, -2.0);
        assert_eq!(kodi.sample(400, 9800, -2.0), Tick::landing(ms(9800)));
        assert_eq!(kodi.sample(450, 9800, -2.0), Tick::STANDING);
    }

    proptest! {
        #[test]
        fn it_is_never_ahead_and_at_most_a_poll_behind(
            polls in prop::collection::vec(5..60u64, 20..200),
            step in 200..215u64,
            speed in prop::sample::select(vec![0.5, 1.0, 2.0, 8.0]),
        ) {
            let (mut kodi, mut at) = (Polled::new(), 0);
            let played = |millis: u64| (millis as f64 * speed) as i64;
            kodi.sample(0, 0, speed);
            for poll in polls {
                at += poll;
                let tick = kodi.sample(at, played(at / step * step), speed);
                prop_assert!(!tick.is_seek && tick.is_moving == (at >= step));
                if let Some(position) = tick.position {
                    let behind = ms(played(at)) + LAG - position;
                    prop_assert!((ms(-1)..=ms(played(60))).contains(&behind), "{behind:?}");
                }
            }
        }

        #[test]
        fn no_sample_breaks_it(samples in prop::collection::vec((0..2000u64, 0..100_000i64, any::<f64>(), any::<bool>()), 0..40)) {
            let (mut kodi, mut at) = (Polled::new(), 0);
            for (poll, time, speed, is_announced) in samples {
                at += poll;
                if is_announced {
                    kodi.clock.expect_seek(ms(time));
                }
                let tick = kodi.sample(at, time, speed);
                prop_assert!(tick.position.map_or(!tick.is_seek, |position| !position.is_negative()));
            }
        }
    }
}
