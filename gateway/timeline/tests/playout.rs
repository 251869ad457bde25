//! Manifests through the playout, on a virtual clock.
#![allow(clippy::unwrap_used)]

use jiff::SignedDuration;
use proptest::prelude::*;
use semcast_signal::MediaTime;
use semcast_signal::dash::Mpd;
use semcast_signal::hls::{Playlist, Window};
use semcast_signal::manifest::Timed;
use semcast_timeline::Playout;

fn at(second: i64) -> MediaTime {
    MediaTime::default() + SignedDuration::from_secs(second)
}

/// Events by their second and duration. All have one id, as some senders' do, and their second as their text.
fn mpd(events: impl IntoIterator<Item = (i64, i64)>) -> Vec<Timed> {
    let event =
        |(time, length)| format!(r#"<Event id="1" presentationTime="{time}" duration="{length}">{time}</Event>"#);
    let text = format!(
        "<MPD><Period><EventStream>{}</EventStream></Period></MPD>",
        events.into_iter().map(event).collect::<String>()
    );
    Mpd::parse(&text, &"http://h/".parse().unwrap()).unwrap().found.messages
}

fn fired(playout: &mut Playout<()>, second: i64) -> Vec<MediaTime> {
    let all = std::iter::from_fn(|| playout.poll(at(second), |_| ()));
    all.filter(|fired| !fired.message.is_silent).map(|fired| fired.at.unwrap()).collect()
}

#[test]
fn a_dropped_event_is_withdrawn_only_while_it_is_beyond_the_edge() {
    let mut playout = Playout::default();
    playout.list(mpd([(5, 0), (20, 0)]), at(0));
    playout.list(mpd([]), at(10));
    assert_eq!(fired(&mut playout, 30), [at(5)]);
}

#[test]
fn a_seek_skips_what_it_passes_and_plays_a_passage_again() {
    let (mut playout, mut heard) = (Playout::default(), Vec::new());
    for (from, to) in [(0, 12), (40, 55), (8, 12)] {
        playout.join(at(from));
        playout.list(mpd([(1, 100), (10, 0), (20, 0), (30, 15), (50, 0)]), MediaTime::MAX);
        heard.extend(fired(&mut playout, to));
    }
    assert_eq!(heard, [1, 10, 30, 50, 10].map(at));
}

#[test]
fn a_week_of_reloads_holds_no_more_than_its_first_day() {
    let (mut playout, mut window, mut count, mut most) = (Playout::default(), Window::default(), 0, [0; 7]);
    let segments = "#EXT-X-CUE-IN\n#EXTINF:20,\ns.ts\n".repeat(2);
    for sequence in 0..7 * 4320 {
        let (now, text) = (sequence * 20, format!("#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:{sequence}\n{segments}"));
        let Ok(Playlist::Media(mut media)) = Playlist::parse(&text, &"http://h/".parse().unwrap()) else { panic!() };
        window.place(&mut media);
        playout.list(media.messages(false).messages, media.end);
        playout.add(mpd([(now, 5), (now + 20, 5)]));
        count += fired(&mut playout, now).len();
        most[sequence as usize / 4320] = most[sequence as usize / 4320].max(playout.held());
    }
    assert_eq!(count, 2 * 7 * 4320);
    assert!(most[0] < 200 && most.iter().all(|&held| held <= most[0]), "{most:?}");
}

proptest! {
    #[test]
    fn a_joiner_gets_what_is_in_force_or_to_come_once_and_on_time(
        events in prop::collection::btree_map(0..100i64, 0..20i64, 0..20),
        joined in 0..100i64,
        steps in prop::collection::vec(0..9i64, 30),
    ) {
        let (mut playout, mut now, mut heard) = (Playout::default(), joined, Vec::new());
        playout.join(at(joined));
        for step in steps.into_iter().chain([100, 0]) {
            let listed = events.iter().map(|(&time, &length)| (time, length)).filter(|&(time, _)| time < now + 10);
            playout.list(mpd(listed), at(now));
            heard.extend(fired(&mut playout, now));
            let due = events.iter().filter(|&(&time, &length)| time <= now && (time >= joined || time + length > joined));
            prop_assert_eq!(&heard, &due.map(|(&time, _)| at(time)).collect::<Vec<_>>());
            now += step;
        }
    }
}
