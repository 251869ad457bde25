//! One entity's state, kept up from the changes that Home Assistant sends.

use jiff::{SignedDuration, Timestamp};
use semcast_sdk::ReportedState;
use semcast_sdk::data::{MediaKind, Programme};
use serde_json::{Map, Value};
use tokio::time::Instant;

use super::super::json;
use crate::playback::{Item, LiveProgramme, Report};

/// Of all attributes, only this and those that start with `media_` are kept.
const APP: &str = "app_id";
const MAX_ATTRIBUTES: usize = 64;

#[derive(Debug, Default)]
pub struct Entity {
    /// `None` while there is no such entity.
    state: Option<String>,
    attributes: Map<String, Value>,
    /// When the last change happened, by Home Assistant's clock. It arrives at once, so that is its present time.
    changed_at: Option<Timestamp>,
    /// The position that was last reported, and its time.
    reported: (Value, Value),
}

impl Entity {
    pub fn exists(&self) -> bool {
        self.state.is_some()
    }

    /// Takes an event of `subscribe_entities`.
    pub fn apply(&mut self, event: &Value, name: &str) {
        let (whole, change) = (&event["a"][name], &event["c"][name]);
        if whole.is_object() || json::list(&event["r"]).iter().any(|removed| removed == name) {
            *self = Self::default();
        }
        for new in [whole, &change["+"]] {
            self.state = json::text(&new["s"]).or(self.state.take());
            let kept =
                new["a"].as_object().into_iter().flatten().filter(|(key, _)| key.starts_with("media_") || *key == APP);
            for (key, value) in kept {
                if self.attributes.len() < MAX_ATTRIBUTES || self.attributes.contains_key(key) {
                    self.attributes.insert(key.clone(), value.clone());
                }
            }
        }
        json::list(&change["-"]["a"]).iter().filter_map(Value::as_str).for_each(|key| _ = self.attributes.remove(key));
        let seconds = change["+"]["lu"].as_f64().or(change["+"]["lc"].as_f64());
        self.changed_at = seconds.and_then(|seconds| Timestamp::from_millisecond((seconds * 1000.0) as i64).ok());
    }

    /// `now` is the best guess at Home Assistant's time.
    pub fn report(&mut self, now: Timestamp, at: Instant) -> Report {
        let state = match self.state.as_deref() {
            Some("playing") => ReportedState::Playing,
            Some("paused") => ReportedState::Paused,
            Some("buffering") => ReportedState::Buffering,
            _ => return Report { at, ..Report::of(ReportedState::Stopped) },
        };
        let told = (self.get("media_position").clone(), self.get("media_position_updated_at").clone());
        let since =
            told.1.as_str().and_then(|time| time.parse::<Timestamp>().ok()).filter(|_| state == ReportedState::Playing);
        let played = since.map(|since| {
            let now = self
                .changed_at
                .filter(|&changed| changed.duration_since(since) > -SignedDuration::from_secs(1))
                .unwrap_or(now);
            now.duration_since(since).max(SignedDuration::ZERO)
        });
        // A position that has not been renewed says nothing of a pause that came since.
        let position = json::time(&told.0, 1.0)
            .filter(|_| told != self.reported)
            .map(|position| position + played.unwrap_or_default());
        self.reported = told;
        Report { item: Some(self.item().into()), position, at, ..Report::of(state) }
    }

    fn get(&self, key: &str) -> &Value {
        self.attributes.get(key).unwrap_or(&Value::Null)
    }

    fn item(&self) -> Item {
        let text = |key| json::text(self.get(key));
        let (content, channel) = (self.get("media_content_id"), text("media_channel"));
        let kind = match text("media_content_type").unwrap_or_default().as_str() {
            _ if channel.is_some() => Some(MediaKind::Live),
            "channel" => Some(MediaKind::Live),
            "movie" => Some(MediaKind::Film),
            "tvshow" | "episode" => Some(MediaKind::Episode),
            "music" | "track" => Some(MediaKind::Music),
            _ => None,
        };
        let title = text("media_title");
        let programme = Programme { title: title.clone().unwrap_or_default(), ..Programme::default() };
        let is_youtube = self.get(APP) == "233637DE";
        let mut ids = json::ids(content);
        ids.extend(json::text(content).filter(|_| is_youtube).map(|id| ("youtube".into(), id)));
        Item {
            key: channel.clone().or(json::text(content)),
            file: json::text(content).filter(|id| id.contains('/')),
            title: title.or(channel.clone()),
            series: text("media_series_title"),
            episode: json::small(self.get("media_season")).zip(json::small(self.get("media_episode"))),
            duration: json::time(self.get("media_duration"), 1.0),
            programme: (kind == Some(MediaKind::Live)).then_some(LiveProgramme { channel, programme }),
            ids,
            kind,
            ..Item::default()
        }
    }
}
