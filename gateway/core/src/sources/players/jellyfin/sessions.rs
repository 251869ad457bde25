//! Reads Jellyfin's sessions, and tells a client's own reports from what the server makes up between them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use semcast_film::{Chapter, Part, Segment, SegmentKind};
use semcast_sdk::ReportedState;
use semcast_sdk::data::{MediaKind, Programme};
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;
use tokio::time::Instant;

use super::super::choice::{CLIENT_TIMEOUT, MAX_SESSIONS, Viewer};
use super::super::json;
use crate::playback::{Item, LiveProgramme, Report};

const TICKS: f64 = 1e7;

/// Only the fields that are needed, since a session's queue can be large.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
pub struct Session {
    id: Value,
    client: Value,
    device_id: Value,
    device_name: Value,
    user_id: Value,
    user_name: Value,
    last_activity_date: Value,
    last_playback_check_in: Value,
    play_state: Value,
    now_playing_item: Value,
}

/// Follows one session for as long as it plays.
#[derive(Debug, Default)]
pub struct Tracker {
    /// The last check-in of each session that has an item, and when it was first seen.
    check_ins: HashMap<String, (Value, Instant)>,
    followed: Option<Followed>,
    has_reconnected: bool,
}

#[derive(Debug)]
struct Followed {
    session: String,
    item: Arc<Item>,
    is_paused: bool,
    /// Only while the client's own report is new.
    position: Option<SignedDuration>,
}

impl Session {
    pub fn list(json: &[u8]) -> serde_json::Result<Vec<Self>> {
        let all: Vec<&RawValue> = serde_json::from_slice(json)?;
        Ok(all.into_iter().take(MAX_SESSIONS).filter_map(|one| serde_json::from_str(one.get()).ok()).collect())
    }

    pub fn viewer(&self) -> Viewer {
        let text = |value| json::text(value).unwrap_or_default();
        Viewer {
            device: [text(&self.device_name), text(&self.device_id)],
            user: [text(&self.user_name), text(&self.user_id)],
        }
    }

    /// The gateway's own sign-in is listed as a session too.
    pub fn is_player(&self) -> bool {
        self.client != "semcast"
    }

    fn key(&self) -> String {
        json::text(&self.id).or(json::text(&self.device_id)).unwrap_or_default()
    }

    fn is_paused(&self) -> bool {
        self.play_state["IsPaused"] == true
    }

    /// How long ago its client last reported, by the server's clock. A pushed list has no `date`, but each made-up
    /// position counts as activity.
    fn silence(&self, date: Option<Timestamp>) -> Option<Duration> {
        let time = |value: &Value| value.as_str()?.parse::<Timestamp>().ok();
        let now = date.max(time(&self.last_activity_date))?;
        now.duration_since(time(&self.last_playback_check_in)?).try_into().ok()
    }
}

impl Tracker {
    /// The playhead has stood since the connection broke, so the server's position is the best that there is.
    pub fn reconnect(&mut self) {
        self.has_reconnected = true;
    }

    pub fn is_following(&self) -> bool {
        self.followed.is_some()
    }

    /// Takes the sessions that fit the owner's choice. `date` is the server's time. It gives the id of an item that is new.
    pub fn choose(&mut self, sessions: &[&Session], date: Option<Timestamp>, at: Instant) -> Option<String> {
        let before = std::mem::take(&mut self.check_ins);
        let has_reconnected = std::mem::take(&mut self.has_reconnected);
        let mut alive = Vec::new();
        for session in sessions.iter().filter(|session| session.now_playing_item.is_object()) {
            let check_in = &session.last_playback_check_in;
            let known = before.get(&session.key()).filter(|(known, _)| known == check_in && !check_in.is_null());
            let is_first = has_reconnected || !before.contains_key(&session.key());
            // It is cut short, since a clock that began at boot cannot go back further than that.
            let silence = session.silence(date).filter(|_| is_first).unwrap_or_default().min(CLIENT_TIMEOUT);
            let since = known.map(|(_, since)| *since).or(at.checked_sub(silence)).unwrap_or(at);
            self.check_ins.insert(session.key(), (check_in.clone(), since));
            if session.is_paused() || at - since < CLIENT_TIMEOUT {
                alive.push((*session, known.is_none() || has_reconnected));
            }
        }
        let old = self.followed.take();
        let same = alive.iter().find(|(session, _)| old.as_ref().is_some_and(|old| old.session == session.key()));
        let &(session, is_news) = same.or(alive.iter().min_by_key(|(session, _)| session.is_paused()))?;
        let mut item = item(&session.now_playing_item);
        let old = old.filter(|old| same.is_some() && old.item.key == item.key);
        item.segments = old.as_ref().map(|old| old.item.segments.clone()).unwrap_or_default();
        let new_id = item.key.clone().filter(|_| old.is_none() && item.kind != Some(MediaKind::Live));
        let position = json::time(&session.play_state["PositionTicks"], TICKS).filter(|_| is_news || old.is_none());
        self.followed =
            Some(Followed { session: session.key(), item: item.into(), is_paused: session.is_paused(), position });
        new_id
    }

    pub fn set_segments(&mut self, segments: Vec<Segment>) {
        if let Some(followed) = &mut self.followed {
            Arc::make_mut(&mut followed.item).segments = segments;
        }
    }

    pub fn report(&self, at: Instant) -> Report {
        let Some(Followed { item, is_paused, position, .. }) = &self.followed else {
            return Report { at, ..Report::of(ReportedState::Stopped) };
        };
        let state = if *is_paused { ReportedState::Paused } else { ReportedState::Playing };
        Report { item: Some(item.clone()), position: *position, at, ..Report::of(state) }
    }
}

fn item(told: &Value) -> Item {
    let kind = match told["Type"].as_str().unwrap_or_default() {
        "Movie" => MediaKind::Film,
        "Episode" => MediaKind::Episode,
        "TvChannel" | "LiveTvChannel" | "Program" | "LiveTvProgram" => MediaKind::Live,
        "Audio" | "MusicVideo" => MediaKind::Music,
        _ => MediaKind::Other,
    };
    let chapter = |one: &Value| {
        Some(Chapter::new(json::time(&one["StartPositionTicks"], TICKS)?, one["Name"].as_str().unwrap_or_default()))
    };
    let programme = (kind == MediaKind::Live).then(|| programme(told));
    Item {
        key: json::text(&told["Id"]),
        file: json::text(&told["Path"]),
        title: programme
            .as_ref()
            .map(|live| live.programme.title.clone())
            .filter(|title| !title.is_empty())
            .or(json::text(&told["Name"])),
        series: json::text(&told["SeriesName"]),
        kind: Some(kind).filter(|_| told["Type"].is_string()),
        year: json::small(&told["ProductionYear"]),
        episode: json::small(&told["ParentIndexNumber"])
            .zip(json::small(&told["IndexNumber"]))
            .filter(|_| kind == MediaKind::Episode),
        duration: json::time(&told["RunTimeTicks"], TICKS),
        ids: json::ids(&told["ProviderIds"]),
        chapters: json::list(&told["Chapters"]).iter().filter_map(chapter).collect(),
        is_trailer: told["Type"] == "Trailer"
            || ["Trailer", "ThemeVideo", "ThemeSong"].iter().any(|extra| told["ExtraType"] == *extra),
        programme,
        ..Item::default()
    }
}

/// The item is a channel with its programme, or a programme with its channel's name.
fn programme(told: &Value) -> LiveProgramme {
    let is_channel = told["Type"].as_str().is_some_and(|kind| kind.ends_with("Channel"));
    let (channel, own) =
        if is_channel { (&told["Name"], &told["CurrentProgram"]) } else { (&told["ChannelName"], told) };
    let time = |key: &str| own[key].as_str()?.parse::<Timestamp>().ok();
    let programme = Programme {
        service_id: json::small(&told["ChannelNumber"]).unwrap_or_default(),
        title: json::text(&own["Name"]).unwrap_or_default(),
        description: json::text(&own["Overview"]).unwrap_or_default(),
        start: time("StartDate").map(|start| start.to_string()),
        duration: time("StartDate")
            .zip(time("EndDate"))
            .and_then(|(start, end)| start.duration_until(end).as_secs().try_into().ok()),
        genres: json::list(&own["Genres"]).iter().filter_map(json::text).collect(),
        ..Programme::default()
    };
    LiveProgramme { channel: json::text(channel), programme }
}

pub fn segments(list: &Value) -> Vec<Segment> {
    let segment = |one: &Value| {
        let kind = match one["Type"].as_str()? {
            "Intro" => SegmentKind::Part(Part::Intro),
            "Recap" => SegmentKind::Part(Part::Recap),
            "Outro" => SegmentKind::Part(Part::Credits),
            "Preview" => SegmentKind::Part(Part::Preview),
            "Commercial" => SegmentKind::Break,
            _ => return None,
        };
        Some(Segment { kind, span: json::time(&one["StartTicks"], TICKS)?..json::time(&one["EndTicks"], TICKS)? })
    };
    json::list(&list["Items"]).iter().filter_map(segment).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    /// A server's list, as a tracker takes it some seconds after the start.
    struct Rig {
        tracker: Tracker,
        start: Instant,
    }

    impl Rig {
        fn new() -> Self {
            Self { tracker: Tracker::default(), start: Instant::now() + Duration::from_hours(1) }
        }

        /// The state, the title and the position that it reports.
        fn take(&mut self, second: u64, list: &[Value]) -> (ReportedState, Option<String>, Option<i64>) {
            let at = self.start + Duration::from_secs(second);
            let sessions = Session::list(&serde_json::to_vec(list).unwrap()).unwrap();
            self.tracker.choose(&sessions.iter().collect::<Vec<_>>(), None, at);
            let report = self.tracker.report(at);
            (report.state, report.item.and_then(|item| item.title.clone()), report.position.map(|at| at.as_secs()))
        }
    }

    /// It plays an item of its own name. The times are seconds on the server's clock.
    fn session(name: &str, position: i64, checked_in: i64, active: i64) -> Value {
        let date = |second: i64| Timestamp::from_second(1_800_000_000 + second).unwrap().to_string();
        json!({
            "Id": name,
            "LastActivityDate": date(active),
            "LastPlaybackCheckIn": date(checked_in),
            "PlayState": {"PositionTicks": position * 10_000_000, "IsPaused": false},
            "NowPlayingItem": {"Id": name, "Name": name},
        })
    }

    fn playing(title: &str, position: Option<i64>) -> (ReportedState, Option<String>, Option<i64>) {
        (ReportedState::Playing, Some(title.into()), position)
    }

    #[test]
    fn a_client_is_gone_after_its_timeout_until_it_reports_again() {
        let mut rig = Rig::new();
        let timeout = CLIENT_TIMEOUT.as_secs();
        rig.take(0, &[session("a", 100, 0, 0)]);
        assert_eq!(rig.take(timeout - 1, &[session("a", 130, 0, 30)]), playing("a", None));
        assert_eq!(rig.take(timeout, &[session("a", 131, 0, 31)]).0, ReportedState::Stopped);
        assert_eq!(rig.take(90, &[session("a", 105, 90, 90)]), playing("a", Some(105)));
    }

    #[test]
    fn a_client_that_died_before_the_first_list_is_not_followed_unless_it_is_paused() {
        let mut dead = session("a", 300, 0, 200);
        assert_eq!(Rig::new().take(0, &[dead.clone()]).0, ReportedState::Stopped);
        dead["PlayState"]["IsPaused"] = true.into();
        assert_eq!(Rig::new().take(0, &[dead]).0, ReportedState::Paused);
    }

    #[test]
    fn the_same_session_is_followed_after_a_broken_connection() {
        let mut rig = Rig::new();
        rig.take(0, &[session("b", 100, 0, 0)]);
        rig.tracker.reconnect();
        assert_eq!(rig.take(3, &[session("a", 0, 3, 3), session("b", 103, 0, 3)]), playing("b", Some(103)));
        assert_eq!(rig.take(4, &[session("a", 1, 3, 4), session("b", 104, 0, 4)]), playing("b", None));
        assert_eq!(rig.take(5, &[session("a", 2, 3, 5)]), playing("a", Some(2)));
    }

    #[test]
    fn a_segment_that_is_unknown_or_incomplete_costs_only_itself() {
        let list = json!({"Items": [
            {"Type": "Unknown", "StartTicks": 0, "EndTicks": 1},
            {"Type": "Intro", "StartTicks": 0},
            {"Type": "Outro", "StartTicks": 10_000_000, "EndTicks": 25_000_000},
        ]});
        let span = SignedDuration::from_secs(1)..SignedDuration::from_millis(2500);
        assert_eq!(segments(&list), [Segment { kind: SegmentKind::Part(Part::Credits), span }]);
    }

    proptest! {
        #[test]
        fn only_a_new_check_in_gives_a_position(steps in prop::collection::vec((any::<bool>(), 0..9000i64), 0..30)) {
            let mut rig = Rig::new();
            let mut checked_in = 0;
            rig.take(0, &[session("a", 0, 0, 0)]);
            for (second, (is_report, position)) in (1i64..).zip(steps) {
                checked_in = if is_report { second } else { checked_in };
                let taken = rig.take(second.unsigned_abs(), &[json!(7), session("a", position, checked_in, second)]);
                prop_assert_eq!(taken, playing("a", is_report.then_some(position)));
            }
        }
    }
}
