//! Tables on a clock that recognition keeps, and activations that are relative to a frame.

mod support;

use jiff::SignedDuration;
use proptest::collection::vec;
use proptest::prelude::*;
use semcast_timeline::interactive::{Arrival, Playback};
use support::{Tv, time};

const FILM: &str = "tv.test/film";

/// Event 1 starts the application, and 2 to 5 hand over their number. Entries are an event, a start and an end.
fn showing(entries: &[(u16, i64, i64)]) -> Tv {
    let events: String =
        (2..=5).map(|id| format!(r#"<Event eventId="{id}" action="stream-event"><data>{id}</data></Event>"#)).collect();
    let entry =
        |(event, start, end): &_| format!(r#"<Activation targetId="1.{event}" startTime="{start}" endTime="{end}"/>"#);
    let entries: String = entries.iter().map(entry).collect();
    let mut tv = Tv::new();
    tv.publish(
        FILM,
        format!(
            r#"<TPT protocolVersion="1.0" id="{FILM}"><Application appID="1"><Event eventId="1" action="execute"/>
            {events}</Application></TPT><AMT segmentId="{FILM}">{entries}</AMT>"#
        ),
    );
    tv
}

fn millis(count: i64) -> SignedDuration {
    SignedDuration::from_millis(count)
}

impl Tv {
    fn hears(&mut self, playback: Playback) -> &mut Self {
        self.engine.handle_playback(playback, time(self.now), time(self.now));
        self.settle()
    }

    fn plays(&mut self, position: i64, lasts: i64) -> &mut Self {
        self.hears(Playback::Playing { position: millis(position), lasts: millis(lasts) })
    }

    fn finds(&mut self, position: i64, lasts: i64) -> &mut Self {
        self.hears(Playback::Found { locator: FILM.into(), position: millis(position) }).plays(position, lasts)
    }
}

#[test]
fn the_clock_stops_when_its_trust_runs_out_and_catches_up_when_it_is_renewed() {
    let mut tv = showing(&[(2, 10_500, 10_500), (3, 11_500, 11_500), (4, 14_000, 14_000)]);
    tv.finds(10_000, 1000).at(3000).saw(&[(500, "2")]);
    tv.plays(13_000, 2000).at(9000).saw(&[(3000, "3"), (4000, "4")]);
}

#[test]
fn even_a_short_seek_skips_and_what_is_in_force_fires() {
    let mut tv = showing(&[(2, 1200, 1200), (3, 1300, 9000), (4, 2500, 2500)]);
    tv.finds(0, 1000).receive("tv.test/film?e=1.5&t=1400", Arrival::Recognised(millis(0)));
    tv.at(1000).finds(2000, 1000).at(5000).saw(&[(1000, "3"), (1500, "4")]);
}

#[test]
fn a_moment_just_before_a_seeks_end_is_skipped_though_a_server_names_it() {
    let mut tv = showing(&[(2, 9000, 11_000), (3, 10_500, 12_500)]);
    tv.finds(0, 1000).at(1000).finds(10_000, 1000);
    tv.receive("tv.test/film?e=1.2&t=9000", Arrival::Recognised(millis(10_000))).at(5000).saw(&[(1500, "3")]);
}

#[test]
fn what_was_watched_before_it_was_recognised_fires_late() {
    let mut tv = showing(&[(2, 1000, 1000), (3, 3500, 3500)]);
    tv.hears(Playback::Found { locator: FILM.into(), position: millis(0) }).plays(3000, 1000);
    tv.at(5000).saw(&[(0, "2"), (500, "3")]);
}

#[test]
fn a_passage_that_is_played_again_fires_again_but_not_after_a_pause() {
    let mut tv = showing(&[(2, 500, 60_000), (3, 3000, 3000), (4, 7900, 7900)]);
    tv.finds(0, 8000).at(9000).hears(Playback::Lost).take();
    tv.at(20_000).finds(7500, 1000).at(21_000).saw(&[]);
    tv.finds(2000, 2000).at(30_000).saw(&[(22_000, "3")]);
}

#[test]
fn applications_outlast_a_loss_and_end_when_the_viewer_has_left() {
    let mut tv = showing(&[(1, 0, 60_000), (2, 2000, 2000)]);
    tv.finds(0, 9000).at(1000).hears(Playback::Lost).at(5000).saw(&[(0, "1 Active by execute")]);
    tv.hears(Playback::Left)
        .at(6000)
        .finds(6000, 100)
        .saw(&[(5000, "1 Released by lost"), (6000, "1 Active by execute")]);
}

#[test]
fn a_live_servers_time_base_does_not_move_the_rooms_clock() {
    showing(&[(2, 1000, 1000)]).finds(0, 2000).trigger("tv.test/film?m=900").at(2000).saw(&[(1000, "2")]);
}

#[test]
fn a_relative_activation_fires_once_with_or_without_a_clock() {
    for first in ["tv.test/film", "tv.test/film?m=50000"] {
        let mut tv = showing(&[]);
        tv.trigger(first).trigger("tv.test/film?e=1.2&d=6000").at(5000).trigger("tv.test/film?e=1.2&d=1040");
        tv.at(7000).trigger("tv.test/film?e=1.2&d=-1020").trigger("tv.test/film?e=1.3&d=-300");
        tv.at(20_000).saw(&[(6000, "2"), (7000, "3")]);
    }
}

#[test]
fn a_numbered_activation_is_a_repeat_only_of_its_own_number() {
    let mut tv = showing(&[]);
    tv.trigger("tv.test/film?m=0");
    for terms in ["e=1.2&N=1", "e=1.2&N=2", "e=1.2&t=900&N=1", "e=1.3&t=1000&N=3", "e=1.3&t=2000&N=4"] {
        tv.trigger(&format!("{FILM}?{terms}"));
    }
    tv.at(60_000).trigger("tv.test/film?e=1.2&N=2").saw(&[(0, "2"), (0, "2"), (1000, "3"), (2000, "3")]);
}

proptest! {
    #[test]
    fn each_activation_that_a_server_repeats_fires_once_at_its_time(
        times in prop::collection::btree_set(1..20_000i64, 1..9),
        gaps in vec(500..5000i64, 40),
        is_relative: bool,
        is_listed: bool,
    ) {
        let entries: Vec<_> = times.iter().filter(|_| is_listed).map(|&time| (2, time, time)).collect();
        let (mut tv, mut frame) = (showing(&entries), 0);
        tv.finds(0, 0);
        for gap in gaps {
            tv.at(frame).plays(frame, 6000);
            for time in times.range(frame..frame + 6000) {
                let term = if is_relative { format!("d={}", time - frame) } else { format!("t={time}") };
                tv.receive(&format!("{FILM}?e=1.2&{term}"), Arrival::Recognised(millis(frame)));
            }
            frame += gap;
        }
        let fired: Vec<_> = tv.at(frame).take().into_iter().map(|(at, _)| at).collect();
        prop_assert_eq!(fired, Vec::from_iter(times));
    }
}

#[test]
fn at_twice_the_speed_cues_come_in_half_the_time() {
    let mut tv = showing(&[(2, 2000, 2000), (3, 6000, 6000)]);
    tv.finds(0, 0);
    let playing = Playback::Playing { position: millis(0), lasts: millis(60_000) };
    tv.engine.handle_playback_at_rate(playing, 2.0, time(0), time(0));
    tv.at(9000).saw(&[(1000, "2"), (3000, "3")]);
}

#[test]
fn after_a_suspend_a_cue_says_how_late_it_is_unless_it_is_still_in_force() {
    let mut tv = showing(&[(2, 1000, 1000), (3, 2000, 90_000), (4, 44_000, 44_000)]);
    tv.finds(0, 60_000);
    let effects = std::iter::from_fn(|| tv.engine.poll_with_lateness(time(45_000)));
    assert_eq!(effects.map(|(_, late)| late.as_secs()).collect::<Vec<_>>(), [44, 0, 1]);
}
