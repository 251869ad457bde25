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
const ASK_EVERY: Duration = Duration::from_secs(1);
const SILENCE: Duration = Duration::from_secs(4);

pub struct Mpv(PathBuf);

/// What one connection has been told.
#[derive(Debug, Default)]
pub struct Session {
    values: BTreeMap<&'static str, Value>,
    item: Option<Arc<Item>>,
    phase: Phase,
    is_seek: bool,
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
            let Ok(message) = timeout_at(heard.max(asked) + ASK_EVERY, stream.next()).await else {
                if heard.elapsed() >= SILENCE {
                    link.silent_since = Some(heard);
                    return Err(is_off("mpv", "it does not answer"));
                }
                asked = Instant::now();
                stream.send(&json!({"command": ["get_version"]})).await.map_err(off)?;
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
                (self.phase, self.is_seek) = (Phase::Asking, true);
                return Some(Step::AskAll);
            }
            Some("property-change") => PROPERTIES.iter().position(|name| message["name"] == *name)?,
            Some(_) => return None,
            None => usize::try_from(message["request_id"].as_u64()?.checked_sub(1)?).ok()?,
        };
        self.values.insert(PROPERTIES.get(index)?, message.get_mut("data").map(Value::take).unwrap_or_default());
        self.item.take_if(|_| index < OF_ITEM);
        if self.phase == Phase::Asking && message["event"].is_null() && index + 1 == PROPERTIES.len() {
            self.phase = Phase::Following;
        }
        (self.phase == Phase::Following).then(|| Step::Report(self.report(PROPERTIES[index] == "time-pos")))
    }

    fn get(&self, name: &str) -> &Value {
        self.values.get(name).unwrap_or(&Value::Null)
    }

    fn report(&mut self, has_new_position: bool) -> Report {
        let Some(position) = json::time(self.get("time-pos"), 1.0) else { return Report::of(ReportedState::Stopped) };
        let state = match (self.get("pause") == true, self.get("core-idle") == true) {
            (true, _) => ReportedState::Paused,
            (false, true) => ReportedState::Buffering,
            (false, false) => ReportedState::Playing,
        };
        // While it plays, the position is that of the picture which comes next.
        let frame =
            json::number(self.get("container-fps")).filter(|_| state == ReportedState::Playing && !self.is_seek);
        let frame = frame.and_then(|rate| time_of(rate.recip())).unwrap_or(SignedDuration::ZERO);
        let item = self.item.clone().unwrap_or_else(|| self.item().into());
        self.item = Some(item.clone());
        Report {
            item: Some(item),
            position: has_new_position.then_some(position - frame),
            rate: json::number(self.get("speed")),
            is_seek: std::mem::take(&mut self.is_seek),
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
