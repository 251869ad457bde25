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
            // webOS, Bravia and Philips TVs say no more than this of their tuners.
            Some("on") if self.kind() == Some(MediaKind::Live) => ReportedState::Playing,
            _ => {
                // A player that comes back with the position that it had has to be placed again.
                self.reported = Default::default();
                return Report { at, ..Report::of(ReportedState::Stopped) };
            }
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

    fn kind(&self) -> Option<MediaKind> {
        match self.get("media_content_type").as_str().unwrap_or_default() {
            // A speaker gives its radio station as a channel.
            "music" | "track" => Some(MediaKind::Music),
            _ if json::text(self.get("media_channel")).is_some() => Some(MediaKind::Live),
            "channel" => Some(MediaKind::Live),
            "movie" => Some(MediaKind::Film),
            "tvshow" | "episode" => Some(MediaKind::Episode),
            _ => None,
        }
    }

    fn item(&self) -> Item {
        let text = |key| json::text(self.get(key));
        let content = self.get("media_content_id");
        let channel = text("media_channel");
        let kind = self.kind();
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    const TV: &str = "media_player.tv";

    fn time(seconds: i64) -> Timestamp {
        Timestamp::from_second(1_800_000_000 + seconds).unwrap()
    }

    fn placed(position: u32, at: i64) -> Value {
        json!({"media_position": position, "media_position_updated_at": time(at).to_string()})
    }

    fn entity(state: &str, attributes: Value) -> Entity {
        let mut entity = Entity::default();
        entity.apply(&json!({"a": {TV: {"s": state, "a": attributes, "lc": time(-500).as_second()}}}), TV);
        entity
    }

    fn report(entity: &mut Entity, now: i64) -> (ReportedState, Option<i64>) {
        let report = entity.report(time(now), Instant::now());
        (report.state, report.position.map(|position| position.as_secs()))
    }

    fn change(entity: &mut Entity, added: Value) {
        entity.apply(&json!({"c": {TV: {"+": added}}}), TV);
    }

    #[test]
    fn a_position_counts_from_its_time_only_while_it_plays() {
        assert_eq!(report(&mut entity("playing", placed(100, 0)), 30), (ReportedState::Playing, Some(130)));
        assert_eq!(report(&mut entity("paused", placed(100, 0)), 30), (ReportedState::Paused, Some(100)));
    }

    #[test]
    fn a_change_tells_home_assistants_time_better_than_our_guess() {
        let mut entity = entity("playing", json!({}));
        change(&mut entity, json!({"a": placed(100, 0), "lu": time(3).as_second()}));
        assert_eq!(report(&mut entity, 600).1, Some(103));
    }

    #[test]
    fn a_position_from_before_a_pause_is_not_given_again() {
        let mut entity = entity("paused", placed(100, 0));
        report(&mut entity, 0);
        change(&mut entity, json!({"s": "playing", "lc": time(60).as_second()}));
        assert_eq!(report(&mut entity, 60), (ReportedState::Playing, None));
    }

    #[test]
    fn a_player_that_was_unavailable_gives_its_position_again() {
        let mut entity = entity("playing", placed(100, 0));
        report(&mut entity, 0);
        change(&mut entity, json!({"s": "unavailable"}));
        assert_eq!(report(&mut entity, 10), (ReportedState::Stopped, None));
        change(&mut entity, json!({"s": "playing"}));
        assert_eq!(report(&mut entity, 20).1, Some(120));
    }

    #[test]
    fn a_tv_that_is_on_plays_only_on_its_tuner() {
        let state = |kind| report(&mut entity("on", json!({"media_content_type": kind})), 0).0;
        assert_eq!((state("channel"), state("app")), (ReportedState::Playing, ReportedState::Stopped));
    }

    #[test]
    fn a_channel_is_live_tv_unless_it_is_a_radio_station() {
        let item = |kind| entity("playing", json!({"media_content_type": kind, "media_channel": "Two"})).item();
        assert_eq!(item("tvshow").programme.unwrap().channel.as_deref(), Some("Two"));
        assert_eq!((item("music").kind, item("music").programme), (Some(MediaKind::Music), None));
    }

    #[test]
    fn a_content_id_is_ids_a_file_or_a_youtube_video() {
        let item = |id, app| entity("playing", json!({"media_content_id": id, "app_id": app})).item();
        assert_eq!(item(json!({"tmdb": "348"}), "").ids["tmdb"], "348");
        assert_eq!(item(json!("smb://nas/Alien.mkv"), "").file.as_deref(), Some("smb://nas/Alien.mkv"));
        assert_eq!(item(json!("abc"), "233637DE").ids["youtube"], "abc");
        assert_eq!(item(json!(17), ""), Item { key: Some("17".into()), ..Item::default() });
    }

    #[test]
    fn attributes_and_entities_are_removed() {
        let mut entity = entity("playing", json!({"media_title": "Alien"}));
        entity.apply(&json!({"c": {TV: {"-": {"a": ["media_title"]}}}, "r": ["media_player.other"]}), TV);
        assert_eq!((entity.exists(), entity.item().title), (true, None));
        entity.apply(&json!({"r": [TV]}), TV);
        assert!(!entity.exists());
    }

    fn any_value() -> impl Strategy<Value = Value> {
        let times = ["-009999-01-03T00:00:00Z", "9999-12-30T00:00:00Z", "2027-01-15T08:00:00+09:00"];
        prop_oneof![
            any::<f64>().prop_map(Value::from),
            (-2.0..1e7).prop_map(Value::from),
            prop::sample::select(times.to_vec()).prop_map(Value::from),
            ".{0,8}".prop_map(Value::from),
            Just(json!({"a": [null]})),
        ]
    }

    proptest! {
        #[test]
        fn any_attributes_are_bounded_and_give_no_negative_position(
            changes in prop::collection::vec(
                (prop::collection::btree_map("media_(position|position_updated_at|duration|content_id|.{3})", any_value(), 0..60), any_value()),
                1..10,
            ),
        ) {
            let mut entity = entity("playing", json!({}));
            for (attributes, changed_at) in changes {
                change(&mut entity, json!({"a": attributes, "lu": changed_at}));
                prop_assert!(report(&mut entity, 0).1.is_none_or(|position| position >= 0));
                prop_assert!(entity.attributes.len() <= MAX_ATTRIBUTES);
            }
        }
    }
}
