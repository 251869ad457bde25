//! mpv, through its JSON IPC socket.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use jiff::SignedDuration;
use semcast_film::{Chapter, time_of};
use semcast_io::input::Interruption;
use semcast_sdk::ReportedState;
use semcast_sdk::data::MediaKind;
use serde_json::{Value, json};
use tokio::net::UnixStream;
use tokio::time::{Instant, timeout_at};

use super::address::is_off;
use super::framing::JsonStream;
use super::{Link, Player, json};
use crate::playback::{Item, Report, Traits};
use crate::registry::{KeyError, Keys};

/// Those of the item come first. The answer for the last shows that all are known.
const PROPERTIES: [&str; 12] = [
    "path",
    "filename",
    "media-title",
    "duration",
    "chapter-list",
    "track-list",
    "working-directory",
    "container-fps",
    "speed",
    "pause",
    "core-idle",
    "time-pos",
];
const OF_ITEM: usize = 7;
/// The id of the question for the sound's position, which follows those of the properties.
const PROBE: usize = PROPERTIES.len() + 1;
/// While it plays, this long without a word may be a stall.
const QUIET: Duration = Duration::from_millis(60);
/// Sound that has moved by less between two probes stands still.
const LEAST_MOTION: f64 = 0.002;
/// A picture this soon after a seek's target shows that the seek was exact, and did not go to a key frame.
const NEAR_TARGET: SignedDuration = SignedDuration::from_millis(250);
const ASK_EVERY: Duration = Duration::from_secs(1);
const SILENCE: Duration = Duration::from_secs(4);

pub struct Mpv(PathBuf);

/// What one connection has been told.
#[derive(Debug, Default)]
pub struct Session {
    values: BTreeMap<&'static str, Value>,
    item: Option<Arc<Item>>,
    phase: Phase,
    seek: Option<Seek>,
    probe: Probe,
}

/// A seek or a start that is yet to be reported. The picture has moved on by the time that all properties are known.
#[derive(Clone, Copy, Debug)]
struct Seek {
    /// The last position before playback started again, and the first after it.
    target: Option<SignedDuration>,
    first: Option<SignedDuration>,
}

/// mpv does not say that it waits for a sound device, and a still picture has no new position either. Whether the sound
/// moves tells the two apart.
#[derive(Clone, Copy, Debug, Default)]
struct Probe {
    is_unanswered: bool,
    sound: Option<f64>,
    is_stalled: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Phase {
    /// All properties have been asked for, since what was observed may be that of the file or the place before.
    #[default]
    Asking,
    /// It is opening a file or seeking, and no position can be trusted.
    Waiting,
    Following,
}

#[derive(Debug)]
pub enum Step {
    AskAll,
    Report(Report),
}

impl Player for Mpv {
    const TRAITS: Traits = Traits::DIRECT;

    fn open(input: &str, keys: &mut Keys<'_>) -> Result<Self, KeyError> {
        let path = input.split_once(':').map_or("", |(_, path)| path);
        let path = path.strip_prefix("//").unwrap_or(path);
        if path.is_empty() {
            return Err(KeyError::new(
                "input",
                "write it as mpv:SOCKET, with the path that mpv has as --input-ipc-server",
            ));
        }
        keys.resolve("input", path.into()).map(Self)
    }

    async fn follow(&mut self, link: &mut Link<'_>) -> Result<Infallible, Interruption> {
        let off = |error| is_off("mpv", error);
        let mut stream = JsonStream::new(UnixStream::connect(&self.0).await.map_err(off)?, true);
        for (name, id) in PROPERTIES.into_iter().zip(1..) {
            stream.send(&json!({"command": ["observe_property", id, name]})).await.map_err(off)?;
        }
        let (mut session, mut step, mut heard, mut asked) =
            (Session::default(), Some(Step::AskAll), Instant::now(), Instant::now());
        loop {
            match step.take() {
                Some(Step::Report(report)) => link.report(report).await,
                Some(Step::AskAll) => {
                    for (name, id) in PROPERTIES.into_iter().zip(1..) {
                        stream
                            .send(&json!({"command": ["get_property", name], "request_id": id}))
                            .await
                            .map_err(off)?;
                    }
                }
                None => {}
            }
            let wait = if session.should_move() { QUIET } else { ASK_EVERY };
            let Ok(message) = timeout_at(heard.max(asked) + wait, stream.next()).await else {
                if heard.elapsed() >= SILENCE {
                    link.silent_since = Some(heard);
                    return Err(is_off("mpv", "it does not answer"));
                }
                asked = Instant::now();
                stream
                    .send(&json!({"command": ["get_property", "audio-pts"], "request_id": PROBE}))
                    .await
                    .map_err(off)?;
                step = session.probed();
                continue;
            };
            heard = Instant::now();
            match message.map_err(off)? {
                Ok(message) => {
                    link.up().await;
                    step = session.take(message);
                }
                Err(fault) => link.bad_reply(fault),
            }
        }
    }
}

impl Session {
    pub fn take(&mut self, mut message: Value) -> Option<Step> {
        let hold = |phase: &mut Phase, state| {
            *phase = Phase::Waiting;
            Some(Step::Report(Report::of(state)))
        };
        let index = match message["event"].as_str() {
            Some("end-file") => return hold(&mut self.phase, ReportedState::Stopped),
            Some("start-file" | "seek") => return hold(&mut self.phase, ReportedState::Buffering),
            Some("playback-restart") => {
                self.phase = Phase::Asking;
                self.seek = Some(Seek { target: self.position(), first: None });
                return Some(Step::AskAll);
            }
            Some("property-change") => PROPERTIES.iter().position(|name| message["name"] == *name)?,
            Some(_) => return None,
            None if message["request_id"] == PROBE => return self.take_sound(json::number(&message["data"])),
            None => usize::try_from(message["request_id"].as_u64()?.checked_sub(1)?).ok()?,
        };
        self.values.insert(PROPERTIES.get(index)?, message.get_mut("data").map(Value::take).unwrap_or_default());
        self.item.take_if(|_| index < OF_ITEM);
        let is_position = PROPERTIES[index] == "time-pos";
        if is_position {
            self.probe = Probe::default();
            self.seek = self.seek.map(|seek| Seek { first: seek.first.or(self.position()), ..seek });
        }
        if self.phase == Phase::Asking && message["event"].is_null() && index + 1 == PROPERTIES.len() {
            self.phase = Phase::Following;
        }
        (self.phase == Phase::Following).then(|| Step::Report(self.report(is_position)))
    }

    fn should_move(&self) -> bool {
        self.phase == Phase::Following
            && self.position().is_some()
            && self.get("pause") != true
            && self.get("core-idle") != true
    }

    /// Call it for each probe that is sent. A player that did not answer the last one shows no pictures either.
    fn probed(&mut self) -> Option<Step> {
        let was_unanswered = std::mem::replace(&mut self.probe.is_unanswered, true);
        self.set_stalled(self.probe.is_stalled || was_unanswered)
    }

    fn take_sound(&mut self, sound: Option<f64>) -> Option<Step> {
        let before = std::mem::replace(&mut self.probe.sound, sound);
        self.probe.is_unanswered = false;
        self.set_stalled(before.zip(sound).is_some_and(|(before, now)| now - before < LEAST_MOTION))
    }

    fn set_stalled(&mut self, is_stalled: bool) -> Option<Step> {
        if !self.should_move() {
            self.probe = Probe::default();
            return None;
        }
        (std::mem::replace(&mut self.probe.is_stalled, is_stalled) != is_stalled)
            .then(|| Step::Report(self.report(false)))
    }

    fn position(&self) -> Option<SignedDuration> {
        json::time(self.get("time-pos"), 1.0)
    }

    fn get(&self, name: &str) -> &Value {
        self.values.get(name).unwrap_or(&Value::Null)
    }

    fn report(&mut self, has_new_position: bool) -> Report {
        let Some(position) = self.position() else { return Report::of(ReportedState::Stopped) };
        let state = match (self.get("pause") == true, self.get("core-idle") == true || self.probe.is_stalled) {
            (true, _) => ReportedState::Paused,
            (false, true) => ReportedState::Buffering,
            (false, false) => ReportedState::Playing,
        };
        // While it plays, the position is that of the picture which comes next.
        let frame = json::number(self.get("container-fps")).filter(|_| state == ReportedState::Playing);
        let frame = frame.and_then(|rate| time_of(rate.recip())).unwrap_or(SignedDuration::ZERO);
        let seek = self.seek.take();
        let position = match seek.and_then(|seek| Some((seek.target, seek.first?))) {
            Some((Some(target), first)) if (target..=target + NEAR_TARGET).contains(&first) => target,
            Some((_, first)) => first - frame,
            None => position - frame,
        };
        let item = self.item.clone().unwrap_or_else(|| self.item().into());
        self.item = Some(item.clone());
        Report {
            item: Some(item),
            position: has_new_position.then_some(position),
            rate: json::number(self.get("speed")),
            is_seek: seek.is_some(),
            ..Report::of(state)
        }
    }

    fn item(&self) -> Item {
        let whole = |path: String| match json::text(self.get("working-directory")) {
            Some(folder) if !path.starts_with('/') && !path.contains("://") => format!("{folder}/{path}"),
            _ => path,
        };
        let chapter =
            |one: &Value| Some(Chapter::new(json::time(&one["time"], 1.0)?, one["title"].as_str().unwrap_or_default()));
        let tracks = json::list(self.get("track-list"));
        let has_picture = tracks.iter().any(|track| track["type"] == "video" && track["albumart"] != true);
        Item {
            file: json::text(self.get("path")).map(whole),
            // With no title of its own, a file has its name as one, and a URL its query too.
            title: json::text(self.get("media-title")).filter(|_| self.get("media-title") != self.get("filename")),
            kind: (!tracks.is_empty() && !has_picture).then_some(MediaKind::Music),
            duration: json::time(self.get("duration"), 1.0),
            chapters: json::list(self.get("chapter-list")).iter().filter_map(chapter).collect(),
            ..Item::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn ms(count: i64) -> Option<SignedDuration> {
        Some(SignedDuration::from_millis(count))
    }

    fn report(step: Option<Step>) -> Report {
        match step {
            Some(Step::Report(report)) => report,
            other => panic!("{other:?} is no report"),
        }
    }

    fn event(name: &str) -> Value {
        json!({"event": name})
    }

    fn change(name: &str, data: impl Into<Value>) -> Value {
        json!({"event": "property-change", "name": name, "data": data.into()})
    }

    /// Answers for all properties, as of a film of 25 pictures a second.
    fn answer(session: &mut Session, position: f64) -> Report {
        let values = json!({
            "path": "a.mkv", "filename": "a.mkv", "media-title": "a.mkv", "working-directory": "/films",
            "chapter-list": [{"title": "One", "time": 10.6}, {"title": "No time"}], "track-list": [{"type": "video"}],
            "container-fps": 25, "speed": 1, "pause": false, "core-idle": false, "time-pos": position,
        });
        let answers = PROPERTIES.into_iter().zip(1..).map(|(name, id)| json!({"request_id": id, "data": values[name]}));
        let mut steps: Vec<_> = answers.filter_map(|answer| session.take(answer)).collect();
        assert_eq!(steps.len(), 1);
        report(steps.pop())
    }

    fn playing() -> Session {
        let mut session = Session::default();
        answer(&mut session, 5.0);
        session
    }

    fn probe(session: &mut Session, sound: Option<f64>) -> Option<ReportedState> {
        assert!(session.probed().is_none());
        session.take(json!({"request_id": PROBE, "data": sound})).map(|step| report(Some(step)).state)
    }

    #[test]
    fn an_item_has_its_whole_path_and_its_chapters() {
        let item = answer(&mut Session::default(), 5.0).item.unwrap();
        assert_eq!((item.file.as_deref(), item.title.as_deref(), item.kind), (Some("/films/a.mkv"), None, None));
        assert_eq!(item.chapters, [Chapter::new(SignedDuration::from_millis(10_600), "One")]);
    }

    #[test]
    fn the_picture_is_one_behind_the_position() {
        assert_eq!(report(playing().take(change("time-pos", 5.5))).position, ms(5460));
    }

    #[test]
    fn a_seek_lands_where_the_picture_started_however_late_the_answers_come() {
        for (first, landing) in [(20.125, 20_000), (17.5, 17_460), (24.0, 23_960)] {
            let mut session = playing();
            assert_eq!(report(session.take(event("seek"))).state, ReportedState::Buffering);
            assert!(session.take(change("time-pos", 20.0)).is_none());
            assert!(matches!(session.take(event("playback-restart")), Some(Step::AskAll)));
            assert!(session.take(change("time-pos", first)).is_none());
            let landed = answer(&mut session, first + 1.0);
            assert_eq!((landed.is_seek, landed.position), (true, ms(landing)));
            assert!(!report(session.take(change("time-pos", first + 1.04))).is_seek);
        }
    }

    #[test]
    fn nothing_is_reported_between_two_files() {
        let mut session = playing();
        assert_eq!(report(session.take(event("end-file"))).state, ReportedState::Stopped);
        assert_eq!(report(session.take(event("start-file"))).state, ReportedState::Buffering);
        assert!(session.take(change("path", "b.mkv")).is_none() && session.probed().is_none());
    }

    #[test]
    fn sound_that_stands_is_a_stall_until_the_next_picture() {
        let mut session = playing();
        let states = [5.0, 5.0, 5.0].map(|sound| probe(&mut session, Some(sound)));
        assert_eq!(states, [None, Some(ReportedState::Buffering), None]);
        assert_eq!(report(session.take(change("time-pos", 5.04))).state, ReportedState::Playing);
    }

    #[test]
    fn a_still_picture_plays_on() {
        for sounds in [[Some(5.0), Some(5.06), Some(5.12)], [None; 3]] {
            let mut session = playing();
            assert_eq!(sounds.map(|sound| probe(&mut session, sound)), [None; 3]);
        }
    }

    #[test]
    fn a_player_that_does_not_answer_has_stalled() {
        let mut session = playing();
        assert!(session.probed().is_none());
        assert_eq!(report(session.probed()).state, ReportedState::Buffering);
    }

    fn any_message() -> impl Strategy<Value = Value> {
        let data = || {
            prop_oneof![
                Just(Value::Null),
                any::<bool>().prop_map(Value::from),
                any::<f64>().prop_map(Value::from),
                (0.0..100.0).prop_map(Value::from),
                ".{0,4}".prop_map(|text| json!([{"title": text, "time": text}])),
            ]
        };
        prop_oneof![
            1 => "seek|playback-restart|start-file|end-file|new".prop_map(|name| event(&name)),
            3 => (prop::sample::select(&PROPERTIES[..]), data()).prop_map(|(name, data)| change(name, data)),
            3 => (0..16, data()).prop_map(|(id, data)| json!({"request_id": id, "data": data})),
            1 => data(),
        ]
    }

    proptest! {
        #[test]
        fn no_message_spoils_the_next_file(messages in prop::collection::vec(any_message(), 0..60)) {
            let mut session = playing();
            messages.into_iter().for_each(|message| drop(session.take(message)));
            for message in [event("start-file"), change("time-pos", 0), event("playback-restart")] {
                session.take(message);
            }
            let started = answer(&mut session, 0.04);
            prop_assert_eq!((started.state, started.position, started.is_seek), (ReportedState::Playing, ms(0), true));
        }
    }
}
