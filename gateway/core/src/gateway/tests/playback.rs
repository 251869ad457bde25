//! From a player's reports to what a lamp is told.

use ReportedState::{Buffering, Paused, Playing, Stopped};
use jiff::SignedDuration;
use proptest::prelude::*;
use semcast_film::{Chapter, Segment, SegmentKind};
use semcast_sdk::data::MediaKind;

use super::*;
use crate::pipeline::testing::on_virtual_clock;
use crate::playback::{Item, LiveProgramme};

const KINDS: &str = "tv.playback,tv.sem,tv.break,tv.programme";
const PREVIEWS: Traits = Traits { has_previews: true, ..Traits::RELAYED };

/// At this second of the test: a state, an item if it is named, and a position if there is one.
type Line = (f64, ReportedState, Option<Item>, Option<f64>);

fn at(seconds: f64) -> SignedDuration {
    SignedDuration::from_secs_f64(seconds)
}

fn item(title: &str, length: impl Into<Option<f64>>) -> Option<Item> {
    Some(Item { title: Some(title.into()), duration: length.into().map(at), ..Item::default() })
}

/// It has a chapter at 10 s, a break from 20 to 30 s, and credits from 500 s.
fn film() -> Option<Item> {
    let chapters = vec![Chapter::new(at(10.0), "Ship"), Chapter::new(at(500.0), "Credits")];
    let segments = vec![Segment { kind: SegmentKind::Break, span: at(20.0)..at(30.0) }];
    Some(Item { chapters, segments, ..item("Alien", 600.0)? })
}

/// What is told in the first `length` seconds.
async fn told_by(rig: &Rig, traits: Traits, length: u64, lines: Vec<Line>) -> String {
    let (mut events, start) = (rig.events(KINDS).await, Instant::now());
    let play = async {
        for (second, state, item, position) in lines {
            tokio::time::sleep_until(start + Duration::from_secs_f64(second)).await;
            let report = Report { item: item.map(Arc::new), position: position.map(at), ..Report::of(state) };
            rig.tell("a", Step::Report(report.into(), traits)).await;
        }
    };
    tokio::join!(during(length, &mut events), play).0.join(", ")
}

async fn told(traits: Traits, length: u64, lines: Vec<Line>) -> String {
    told_by(&Rig::with(&["a"]).await, traits, length, lines).await
}

/// With a library of these files.
async fn shelf(files: &[(&str, &str)]) -> (Rig, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
    let sources = vec![Spec::new(puppet("a").as_object().unwrap().clone())];
    (Rig::start(Settings { sources, library: vec![folder.path().into()], ..Settings::default() }).await, folder)
}

fn file(length: f64) -> Option<Item> {
    Some(Item { file: Some("smb://nas/Up.mkv".into()), duration: Some(at(length)), ..Item::default() })
}

#[tokio::test(start_paused = true)]
async fn the_playhead_runs_between_reports_and_waits_in_a_pause() {
    let lines = vec![
        (0.0, Playing, film(), Some(0.0)),
        (15.0, Paused, None, None),
        (45.0, Playing, None, None),
        (70.0, Stopped, None, None),
    ];
    let expected = "0 playing, 10 chapter, 15 paused, 45 playing, 50 break start, 60 break end, 74 stopped";
    assert_eq!(told(Traits::DIRECT, 80, lines).await, expected);
}

#[tokio::test(start_paused = true)]
async fn buffering_and_a_seek_that_looks_like_a_pause_are_not_told() {
    let lines = vec![
        (0.0, Buffering, film(), Some(0.0)),
        (2.0, Playing, None, Some(0.0)),
        (4.0, Buffering, None, None),
        (24.0, Playing, None, None),
        (40.0, Paused, None, None),
        (41.0, Playing, None, Some(25.0)),
        (43.0, Paused, None, None),
        (43.5, Buffering, None, None),
        (50.0, Playing, None, Some(510.0)),
    ];
    assert_eq!(
        told(Traits::RELAYED, 60, lines).await,
        "2 playing, 32 chapter, 41 break start, 50 break end, 50 credits"
    );
}

#[tokio::test(start_paused = true)]
async fn the_next_episode_follows_with_no_stop_and_a_short_idle_enters_no_part_twice() {
    let lines = vec![
        (0.0, Playing, film(), Some(590.0)),
        (2.0, Stopped, None, None),
        (3.0, Playing, film(), Some(592.0)),
        (11.0, Paused, None, Some(600.0)),
        (13.0, Stopped, None, None),
        (14.0, Playing, item("Next", 600.0), Some(0.0)),
    ];
    assert_eq!(told(Traits::RELAYED, 30, lines).await, "0 playing, 0 credits, 14 playing");
}

#[tokio::test(start_paused = true)]
async fn a_break_that_a_seek_leaves_has_lasted_as_long_as_it_played() {
    let rig = Rig::with(&["a"]).await;
    let mut breaks = rig.events("tv.break").await;
    told_by(&rig, Traits::DIRECT, 5, vec![(0.0, Playing, film(), Some(22.0)), (3.0, Playing, None, Some(99.0))]).await;
    for expected in [8.0, 3.0] {
        assert_eq!(breaks.next().await.unwrap().data["duration"].as_f64().map(f64::round), Some(expected));
    }
}

#[tokio::test(start_paused = true)]
async fn a_trailer_is_not_told_and_does_not_hold_back_a_stop() {
    let flagged = Some(Item { is_trailer: true, ..item("Soon", 150.0).unwrap() });
    let lines = vec![
        (0.0, Playing, item("Logo", 6.0), Some(0.0)),
        (6.0, Playing, flagged, Some(0.0)),
        (20.0, Playing, item("Up", 600.0), Some(0.0)),
        (30.0, Stopped, None, None),
        (32.0, Buffering, None, None),
        (33.0, Playing, item("Logo", 6.0), Some(0.0)),
        (39.0, Stopped, None, None),
    ];
    assert_eq!(told(Traits::DIRECT, 50, lines).await, "20 playing, 34 stopped");
}

#[tokio::test(start_paused = true)]
async fn a_bumper_between_two_episodes_is_no_stop() {
    let lines = vec![
        (0.0, Playing, item("One", 600.0), Some(595.0)),
        (5.0, Stopped, None, None),
        (6.0, Playing, item("Logo", 6.0), Some(0.0)),
        (12.0, Stopped, None, None),
        (14.0, Playing, item("Two", 600.0), Some(595.0)),
        (19.0, Playing, item("Logo", 6.0), Some(0.0)),
        (25.0, Stopped, None, None),
    ];
    assert_eq!(told(Traits::DIRECT, 40, lines).await, "0 playing, 14 playing, 29 stopped");
}

#[tokio::test(start_paused = true)]
async fn an_app_s_previews_are_not_told_and_a_late_title_is_no_new_item() {
    let lines = vec![
        (0.0, Playing, item("One", 90.0), Some(0.0)),
        (3.0, Playing, item("Two", 90.0), Some(0.0)),
        (6.0, Stopped, None, None),
        (20.0, Playing, Some(Item::default()), Some(0.0)),
        (26.0, Playing, item("Show", 3000.0), None),
        (40.0, Stopped, None, None),
        (50.0, Playing, item("Film", 6000.0), Some(0.0)),
    ];
    assert_eq!(told(PREVIEWS, 60, lines).await, "24 playing, 44 stopped, 50 playing");
}

#[tokio::test(start_paused = true)]
async fn a_player_with_no_position_gives_states_and_says_so_until_it_has_one() {
    let rig = Rig::with(&["a"]).await;
    let reason = || rig.gateway.sources().remove(0).info.reason.unwrap();
    assert_eq!(told_by(&rig, Traits::DIRECT, 60, vec![(0.0, Playing, film(), None)]).await, "0 playing");
    assert_eq!(reason(), "no_position");
    assert_eq!(told_by(&rig, Traits::DIRECT, 3, vec![(0.0, Playing, None, Some(8.0))]).await, "2 chapter");
    assert_eq!(reason(), "connected");
}

#[tokio::test(start_paused = true)]
async fn live_tv_gives_each_programme_once() {
    let live = |title: &str| {
        let programme = data::Programme { title: title.into(), ..Default::default() };
        let programme = Some(LiveProgramme { channel: Some("One".into()), programme });
        Some(Item { kind: Some(MediaKind::Live), programme, ..item(title, None)? })
    };
    let lines = vec![
        (0.0, Playing, live("News"), None),
        (5.0, Playing, live("News"), None),
        (9.0, Playing, live("Sport"), None),
    ];
    assert_eq!(told(PREVIEWS, 20, lines).await, "0 playing, 0 programme, 9 playing, 9 programme");
}

#[tokio::test(start_paused = true)]
async fn a_reporter_that_falls_silent_has_stopped_at_its_item_s_end() {
    assert_eq!(
        told(Traits::REPORTING, 99, vec![(0.0, Playing, item("Up", 60.0), Some(10.0))]).await,
        "0 playing, 55 stopped"
    );
}

#[tokio::test(start_paused = true)]
async fn what_a_player_cuts_or_skips_fires_nothing_and_later_cues_keep_the_film_s_time() {
    let sheet = "time,event\n5.2,cut\n15.1,after_cut\n20.2,skipped\n32,after_skip";
    let (rig, _folder) = shelf(&[("Up.edl", "5 15 0\n20 30 3"), ("Up.csv", sheet)]).await;
    let reported =
        [(0.0, 0.0), (4.9, 4.9), (5.3, 5.3), (9.9, 9.9), (10.3, 10.3), (10.4, 20.0), (14.0, 12.0), (15.0, 13.0)];
    let lines = reported.into_iter().map(|(second, position)| (second, Playing, file(590.0), Some(position))).collect();
    let traits = Traits { applies_edits: true, ..Traits::DIRECT };
    assert_eq!(told_by(&rig, traits, 16, lines).await, "0 playing, 5 after_cut, 12 after_skip, 14 break start");
}

#[tokio::test(start_paused = true)]
async fn a_sheet_that_is_written_while_the_film_plays_counts_and_removing_the_source_ends_all() {
    let (rig, folder) = shelf(&[("Up.edl", "1 500 3"), ("Up.txt", "0:02,HIGH")]).await;
    assert_eq!(
        told_by(&rig, Traits::DIRECT, 5, vec![(0.0, Playing, file(600.0), Some(0.0))]).await,
        "0 playing, 1 break start, 2 wind"
    );
    std::fs::write(folder.path().join("Up.csv"), "time,event\n1,past\n9,ahead").unwrap();
    assert_eq!(told_by(&rig, Traits::DIRECT, 5, Vec::new()).await, "4 ahead");
    let mut events = rig.events(KINDS).await;
    rig.gateway.remove_source("a").await.unwrap();
    assert_eq!(during(1, &mut events).await, ["0 break end", "0 stopped", "0 wind"]);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn whatever_is_reported_moments_come_only_while_it_is_on_and_all_ends(
        steps in prop::collection::vec(
            (0.01..6.0, prop::sample::select(vec![Playing, Playing, Paused, Buffering, Stopped]), 0..4usize, prop::option::of(0.0..35.0)),
            1..14,
        ),
        has_previews: bool,
    ) {
        on_virtual_clock(async {
            let (mut second, items) = (0.0, [None, film(), item("Logo", 5.0), item("Up", None)]);
            let mut lines = Vec::new();
            for (wait, state, item, position) in steps.into_iter().chain([(1.0, Stopped, 0, None)]) {
                second += wait;
                lines.push((second, state, items[item].clone(), position));
            }
            let heard = told(Traits { has_previews, ..Traits::RELAYED }, second as u64 + 6, lines).await;
            let (mut is_on, mut in_break) = (false, false);
            for (_, label) in heard.split(", ").filter_map(|line| line.split_once(' ')) {
                match label {
                    "playing" | "paused" => is_on = true,
                    "stopped" => assert!(std::mem::take(&mut is_on) && !in_break, "{heard}"),
                    "break start" => assert!(is_on && !std::mem::replace(&mut in_break, true), "{heard}"),
                    "break end" => assert!(std::mem::take(&mut in_break), "{heard}"),
                    _ => assert!(is_on, "{heard}"),
                }
            }
            assert!(!is_on, "{heard}");
        });
    }
}
