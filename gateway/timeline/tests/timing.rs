//! When messages fire, on a clock that the test turns.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use proptest::collection::vec;
use proptest::prelude::*;
use semcast_signal::arib::NptReference;
use semcast_signal::{Identity, MediaTime, Stamp, When};
use semcast_timeline::{Due, MAX_WAITING, Timeline, Timing};

const SERVICE: Option<u16> = Some(1);

fn stamp(seconds: u64) -> Stamp {
    Stamp::new(seconds * 90_000)
}

fn on_time(item: usize, seconds: i64) -> Due<usize> {
    Due { item, media_time: Some(MediaTime::from_ticks(seconds * 90_000)), timing: Timing::Reached }
}

#[derive(Default)]
struct Tv(Timeline<usize>);

impl Tv {
    /// Runs the clock a second at a time, and gives what fired.
    fn play(&mut self, seconds: impl IntoIterator<Item = u64>) -> Vec<Due<usize>> {
        for second in seconds {
            self.0.handle_pcr(1, stamp(second), false);
        }
        std::iter::from_fn(|| self.0.poll()).collect()
    }

    fn reference(&mut self, stc: u64, npt: u64, numerator: i16) {
        self.0
            .handle_npt_reference(SERVICE, NptReference { numerator, ..NptReference::running(stamp(stc), stamp(npt)) });
    }

    fn send(&mut self, item: usize, when: When) {
        self.0.handle_message(SERVICE, Some(Identity::of(&[&item.to_be_bytes()])), when, item);
    }
}

#[test]
fn an_immediate_message_takes_the_latest_pcr() {
    let mut tv = Tv::default();
    tv.send(1, When::Now);
    assert_eq!(tv.play([7]), [Due { item: 1, media_time: None, timing: Timing::Reached }]);
    tv.send(2, When::Now);
    assert_eq!(tv.play([]), [on_time(2, 7)]);
}

#[test]
fn an_npt_message_waits_for_its_reference_and_its_time() {
    let mut tv = Tv::default();
    tv.send(1, When::Npt(stamp(5)));
    assert_eq!(tv.play(9..=12), []);
    tv.reference(10, 0, 1);
    assert_eq!(tv.play(13..=14), []);
    assert_eq!(tv.play([15]), [on_time(1, 15)]);
}

#[test]
fn a_pause_holds_a_message_back() {
    let mut tv = Tv::default();
    tv.reference(10, 0, 1);
    tv.send(1, When::Npt(stamp(5)));
    tv.reference(12, 2, 0);
    assert_eq!(tv.play(10..=400), []);
    tv.reference(400, 2, 1);
    assert_eq!(tv.play(401..=403), [on_time(1, 403)]);
}

#[test]
fn clock_times_follow_the_streams_time_of_day() {
    let noon: Timestamp = "2020-04-05T03:00:00Z".parse().unwrap();
    let mut tv = Tv::default();
    tv.0.handle_time_of_day(noon);
    tv.0.handle_programme_start(1, Some(noon - SignedDuration::from_secs(60)));
    tv.send(1, When::Clock(noon + SignedDuration::from_secs(3)));
    tv.send(2, When::IntoProgramme(SignedDuration::from_secs(62)));
    assert_eq!(tv.play(100..=101), []);
    assert_eq!(tv.play(102..=103), [on_time(2, 102), on_time(1, 103)]);

    tv.send(3, When::Clock(noon + SignedDuration::from_hours(25)));
    assert_eq!(tv.play([]), [Due { item: 3, media_time: None, timing: Timing::Unknown }]);
}

#[test]
fn a_message_that_cannot_be_placed_is_given_up_after_five_minutes() {
    let mut tv = Tv::default();
    tv.send(1, When::Npt(stamp(5)));
    assert_eq!(tv.play(0..300), []);
    assert_eq!(tv.play([300]), [Due { item: 1, media_time: None, timing: Timing::Unknown }]);
}

#[test]
fn a_restarted_clock_needs_a_new_reference() {
    let mut tv = Tv::default();
    tv.reference(100, 0, 1);
    tv.send(1, When::Npt(stamp(50)));
    assert_eq!(tv.play((100..=110).chain(0..=200)), []);
    tv.reference(200, 48, 1);
    assert_eq!(tv.play(201..=202), [on_time(1, 202)]);
}

#[test]
fn a_reference_right_after_a_jump_belongs_to_the_new_clock() {
    let mut tv = Tv::default();
    tv.play([500, 0]);
    tv.reference(0, 0, 1);
    tv.send(1, When::Npt(stamp(3)));
    assert_eq!(tv.play(1..=2), []);
    assert_eq!(tv.play([3]), [on_time(1, 3)]);
}

#[test]
fn one_damaged_pcr_fires_nothing() {
    let mut tv = Tv::default();
    tv.reference(0, 0, 1);
    tv.send(1, When::Npt(stamp(20)));
    assert_eq!(tv.play([1, 9000, 2, 3]), []);
}

#[test]
fn retiming_moves_only_what_still_waits() {
    let mut tv = Tv::default();
    let identity = Identity::of(&[&1_usize.to_be_bytes()]);
    tv.reference(0, 0, 1);
    tv.send(1, When::Npt(stamp(2)));
    tv.0.retime(identity, When::Npt(stamp(4)));
    assert_eq!(tv.play(0..=5), [on_time(1, 4)]);
    tv.0.retime(identity, When::Npt(stamp(7)));
    assert_eq!(tv.play(6..=9), []);
}

#[test]
fn a_full_timeline_refuses_timed_messages_only() {
    let mut tv = Tv::default();
    for item in 0..=MAX_WAITING {
        tv.send(item, When::Npt(stamp(5)));
    }
    tv.send(0, When::Now);
    assert_eq!(tv.play([]).iter().map(|due| due.timing).collect::<Vec<_>>(), [Timing::NoRoom, Timing::Reached]);
    assert_eq!(tv.0.retune(), MAX_WAITING);
}

#[test]
fn the_end_of_the_stream_says_how_far_ahead_the_rest_is() {
    let mut tv = Tv::default();
    tv.reference(0, 0, 1);
    tv.send(1, When::Npt(stamp(8)));
    tv.play(0..=5);
    assert_eq!(tv.0.finish(), [(Duration::from_secs(3), on_time(1, 8))]);
}

proptest! {
    #[test]
    fn messages_fire_in_time_order_and_never_early_across_the_wrap(start in 95_400..95_443u64, times in vec(0..60u64, 1..30)) {
        let mut tv = Tv::default();
        tv.play([start]);
        for (item, &npt) in times.iter().enumerate() {
            tv.send(item, When::Npt(stamp(npt)));
        }
        tv.reference(start, 0, 1);
        for npt in 0..60 {
            let expected = times.iter().enumerate().filter(|&(_, &time)| time == npt);
            let expected: Vec<_> = expected.map(|(item, _)| on_time(item, (start + npt) as i64)).collect();
            prop_assert_eq!(tv.play([start + npt]), expected);
        }
    }

    #[test]
    fn whatever_the_stream_says_each_message_comes_out_once(steps in vec((0..5u8, prop_oneof![0..40u64, any::<u64>()], any::<i16>()), 0..80)) {
        let (mut tv, mut sent) = (Tv::default(), Vec::new());
        for (item, (kind, value, scale)) in steps.into_iter().enumerate() {
            let (time, instant) = (Stamp::new(value.wrapping_mul(90_000)), Timestamp::from_second((value % 200_000) as i64).unwrap());
            match kind {
                0 => drop(tv.0.handle_pcr(1, time, scale % 4 == 0)),
                1 => tv.0.handle_npt_reference(SERVICE, NptReference { numerator: scale % 3, denominator: scale as u16, ..NptReference::running(time, stamp(3)) }),
                2 => tv.0.handle_time_of_day(instant),
                _ => {
                    tv.send(item, if kind == 3 { When::Npt(time) } else { When::Clock(instant) });
                    sent.push(item);
                }
            }
        }
        let mut fired: Vec<_> = tv.play([]).into_iter().chain(tv.0.finish().into_iter().map(|(_, due)| due)).map(|due| due.item).collect();
        fired.sort_unstable();
        prop_assert_eq!(fired, sent);
    }
}

#[test]
fn a_message_that_waits_when_the_clock_steps_back_keeps_the_wait_that_it_had_left() {
    let mut tv = Tv::default();
    tv.play(998..=1000);
    tv.send(1, When::Pts(stamp(1003)));
    assert_eq!(tv.play(970..=973), []);
    assert_eq!(tv.play([974]), [on_time(1, 974)]);
}
