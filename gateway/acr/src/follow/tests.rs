//! Followers against a made-up viewer, whose true place is known at every moment.

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;

const STEP: f64 = 0.25;
/// In every programme, these two stretches sound the same.
const THEME: [f64; 2] = [1000.0, 2000.0];
const THEME_LENGTH: f64 = 20.0;
/// And here it is silent.
const HUSH: std::ops::Range<f64> = 3000.0..3020.0;

#[derive(Clone, Copy, Debug, PartialEq)]
enum On {
    Programme(u8, f64),
    Other,
    Silence,
}

/// What is on, and for how long.
#[derive(Debug)]
struct Evening(Vec<(On, f64)>);

impl Evening {
    fn length(&self) -> f64 {
        self.0.iter().map(|(_, length)| length).sum()
    }

    fn on(&self, mut at: f64) -> On {
        for &(on, length) in &self.0 {
            match on {
                On::Programme(name, start) if at < length => return On::Programme(name, start + at),
                _ if at < length => return on,
                _ => at -= length,
            }
        }
        On::Silence
    }

    fn fit(&self, place: Place, question: &Question, quality: f32) -> Fit {
        let in_theme =
            |at: f64| if (THEME[1]..THEME[1] + THEME_LENGTH).contains(&at) { at - THEME[1] + THEME[0] } else { at };
        let slice = |index: usize| {
            let since = (index as f64 + 0.5) * SLICE;
            let agrees = matches!(self.on(question.from + since), On::Programme(name, position)
                if name.to_string() == place.locator && (in_theme(position) - in_theme(place.position + since)).abs() < 0.05);
            let noise = (((question.from + since) / SLICE).floor() * 12.9898).sin() as f32 * 0.1;
            (!HUSH.contains(&(place.position + since))).then_some(if agrees { quality + noise } else { noise })
        };
        Fit { agreement: (0..((question.to - question.from) / SLICE) as usize).map(slice).collect(), place }
    }

    fn answer(&self, question: &Question, quality: f32) -> Answer {
        let mut found = Vec::new();
        if let On::Programme(name, position) = self.on(question.to - SLICE) {
            for shift in [0.0, THEME[1] - THEME[0], THEME[0] - THEME[1]].into_iter().filter(|_| question.search) {
                let position = position + SLICE + shift - (question.to - question.from);
                found.push(self.fit(Place { locator: name.to_string(), position }, question, quality));
            }
        }
        found.retain(|fit| {
            fit.agreement.iter().flatten().filter(|&&one| one > quality / 2.0).count() as f64 * SLICE > 1.2
        });
        let tracked = question.expected.clone().map(|place| self.fit(place, question, quality));
        Answer { tracked, found, is_silent: self.on(question.to - SLICE) == On::Silence }
    }

    fn listen(&self, sight: Sight, quality: f32) -> Vec<Change> {
        let mut follower = Follower::new(sight, STEP);
        for now in (1..=(self.length() / STEP) as u32).map(|step| f64::from(step) * STEP) {
            if let Some(question) = follower.question(now) {
                assert!(question.from >= 0.0 && now - question.from <= MAX_WINDOW + 1e-9);
                follower.answer(&question, &self.answer(&question, quality));
            }
        }
        follower.end(self.length());
        std::iter::from_fn(|| follower.poll()).collect()
    }

    fn watch(&self, sight: Sight) -> Vec<Change> {
        let mut follower = MarkFollower::new(sight);
        for frame in 0..(self.length() * 10.0) as u32 {
            let now = f64::from(frame) / 10.0;
            match self.on(now) {
                On::Programme(name, position) if frame % 10 == 3 => {
                    follower.see(Place { locator: name.to_string(), position }, now)
                }
                _ => follower.advance(now),
            }
        }
        follower.end(self.length());
        std::iter::from_fn(|| follower.poll()).collect()
    }

    /// The clock is wrong for at most `overrun` after each edit, and right from `lag` after it until `lead` before the next.
    fn judge(&self, changes: &[Change], overrun: f64, lag: f64, lead: f64) -> Result<(), TestCaseError> {
        prop_assert!(changes.is_sorted_by(|one, next| one.at <= next.at));
        let mut start = 0.0;
        for &(_, length) in &self.0 {
            for since in (0..(length * 20.0) as u32).map(|index| f64::from(index) / 20.0 + 0.01) {
                let (truth, clock) = (self.on(start + since), clock(changes, start + since));
                let is_right = matches!((truth, &clock), (On::Programme(name, position), Some(place))
                    if name.to_string() == place.locator && (position - place.position).abs() < 0.05);
                let may_be_wrong = since < overrun || length - since < overrun.min(lead);
                let must_run = matches!(truth, On::Programme(..)) && since > lag && length - since > lead;
                prop_assert!(
                    is_right || (!must_run && (clock.is_none() || may_be_wrong)),
                    "{clock:?} at {}",
                    start + since
                );
            }
            start += length;
        }
        Ok(())
    }
}

/// Where the clock is, if it runs.
fn clock(changes: &[Change], at: f64) -> Option<Place> {
    let mut past = changes.iter().rev().filter(|change| change.at <= at);
    let Change { at: since, what: What::Playing { position, lasts } } = past.next()? else { return None };
    let locator = past.find_map(|change| match &change.what {
        What::Found { place, .. } => Some(place.locator.clone()),
        _ => None,
    })?;
    (at - since < *lasts).then_some(Place { locator, position: position + at - since })
}

fn told(changes: &[Change]) -> Vec<&'static str> {
    let word = |change: &Change| match change.what {
        What::Found { cause, .. } => Some(cause.name()),
        What::Lost(loss) => Some(loss.name()),
        What::Left => Some("left"),
        What::Playing { .. } => None,
    };
    changes.iter().filter_map(word).collect()
}

fn evening() -> impl Strategy<Value = Evening> {
    vec((0..5u8, 0.0..40.0, 7.0..15.0), 1..6).prop_map(|parts| {
        let part = |(index, (kind, start, length)): (usize, (u8, f64, f64))| match kind {
            0 => (On::Other, length),
            1 => (On::Silence, length),
            _ => (On::Programme(kind / 4, [100.0, 500.0, 300.0, 700.0, 200.0][index] + start), length),
        };
        Evening(parts.into_iter().enumerate().map(part).collect())
    })
}

proptest! {
    #[test]
    fn read_ahead_the_clock_covers_what_played_and_nothing_else(evening in evening(), quality in 0.3..0.9f32) {
        evening.judge(&evening.listen(Sight::Ahead, quality), 0.1, 0.2, 0.4)?;
    }

    #[test]
    fn live_it_stops_within_a_second_and_is_back_within_three(evening in evening(), quality in 0.3..0.9f32) {
        evening.judge(&evening.listen(Sight::Live, quality), 1.0, 3.0, 0.0)?;
    }

    #[test]
    fn a_watermark_is_followed_to_within_its_spacing(evening in evening()) {
        evening.judge(&evening.watch(Sight::Ahead), 0.0, 1.1, 1.1)?;
        evening.judge(&evening.watch(Sight::Live), 2.1, 1.1, 0.0)?;
    }

    #[test]
    fn a_repeated_theme_moves_nothing(which in 0..2usize, before in 5.0..9.0, is_live: bool) {
        let evening = Evening(vec![(On::Programme(1, THEME[which] - before), 40.0)]);
        let changes = evening.listen(if is_live { Sight::Live } else { Sight::Ahead }, 0.5);
        prop_assert_eq!(told(&changes), ["recognised", "ended", "left"]);
        evening.judge(&changes, 0.0, 3.0, 0.0)?;
    }

    #[test]
    fn joined_inside_a_repeated_theme_it_waits_until_that_is_over(which in 0..2usize, into in 0.0..10.0) {
        let evening = Evening(vec![(On::Programme(1, THEME[which] + into), 30.0)]);
        evening.judge(&evening.listen(Sight::Live, 0.5), 0.0, THEME_LENGTH - into + 3.0, 0.0)?;
    }

    #[test]
    fn a_pause_inside_a_repeated_theme_resumes_in_the_same_one(which in 0..2usize, pause in 4.0..60.0) {
        let start = THEME[which] - 5.0;
        let evening = Evening(vec![(On::Programme(1, start), 10.0), (On::Silence, pause), (On::Programme(1, start + 10.0), 8.0)]);
        let changes = evening.listen(Sight::Live, 0.5);
        prop_assert_eq!(told(&changes), ["recognised", "silence", "resumed", "ended", "left"]);
        evening.judge(&changes, 1.0, 4.0, 0.0)?;
    }

    #[test]
    fn no_answer_makes_it_panic_or_go_back_in_time(answers in vec((-9.0..9.0, vec(prop::option::of(-1.0..1.0f32), 0..120), any::<[bool; 3]>()), 0..60)) {
        let mut follower = Follower::new(Sight::Ahead, 1.0);
        for (now, (position, agreement, [is_tracked, is_found, is_silent])) in (1..).map(f64::from).zip(answers) {
            let Some(question) = follower.question(now) else { continue };
            prop_assert!(question.from < question.to);
            let fit = Fit { place: Place { locator: "a".into(), position }, agreement };
            follower.answer(&question, &Answer { tracked: is_tracked.then(|| fit.clone()), found: vec![fit; is_found.into()], is_silent });
        }
        prop_assert!(std::iter::from_fn(|| follower.poll()).map(|change| change.at).is_sorted());
    }
}

#[test]
fn the_clock_runs_through_the_programmes_own_silence() {
    let evening = Evening(vec![(On::Programme(1, HUSH.start - 8.0), 40.0)]);
    for sight in [Sight::Live, Sight::Ahead] {
        evening.judge(&evening.listen(sight, 0.5), 0.0, 3.0, 0.0).unwrap();
    }
}

#[test]
fn each_edit_is_named() {
    let parts = [On::Programme(1, 50.0), On::Programme(1, 200.0), On::Programme(2, 70.0)].map(|on| (on, 10.0));
    let changes =
        Evening([&parts[..], &[(On::Other, 40.0), (On::Programme(2, 120.0), 10.0)]].concat()).listen(Sight::Live, 0.5);
    assert_eq!(
        told(&changes),
        ["recognised", "seek", "recognised", "unrecognised", "left", "recognised", "ended", "left"]
    );
}

#[test]
fn a_programme_that_is_heard_from_its_start_keeps_its_opening() {
    let changes = Evening(vec![(On::Other, 5.0), (On::Programme(1, 0.0), 10.0)]).listen(Sight::Live, 0.5);
    assert!(matches!(&changes[0].what, What::Found { watched_from: 0.0, place, .. } if place.position > 1.0));
}

#[test]
fn an_input_that_stalls_is_lost_and_resumes_with_nothing_skipped() {
    for (next, cause, from) in [(52.0, "resumed", 51.0), (90.0, "seek", 90.0)] {
        let mut follower = MarkFollower::new(Sight::Live);
        let place = |position| Place { locator: "a".into(), position };
        follower.see(place(51.0), 3.0);
        follower.stall(3.5);
        follower.stall(3.5);
        follower.see(place(next), 4.0);
        let changes: Vec<_> = std::iter::from_fn(|| follower.poll()).collect();
        assert_eq!(told(&changes), ["recognised", "silence", cause]);
        assert_eq!((clock(&changes, 3.75), clock(&changes, 4.5)), (None, Some(place(next + 0.5))));
        assert!(matches!(changes[changes.len() - 2].what, What::Found { watched_from, .. } if watched_from == from));
    }
}
