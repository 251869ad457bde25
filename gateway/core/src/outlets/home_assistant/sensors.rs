//! The playback, programme and break sensors that each source has to itself.

use std::collections::{BTreeMap, HashMap};

use semcast_sdk::{Event, Sequence, kind};
use serde_json::{Value, json};

use super::discovery::{Device, object_id};
use crate::outlets::topics::Publication;

pub const PLAYBACK_STATES: [&str; 3] = ["playing", "paused", "stopped"];
/// A longer state shows as unknown.
const MAX_STATE: usize = 255;
/// Seconds by which a player's position and a moment's may disagree.
const SLACK: f64 = 2.0;

/// By the source's name.
#[derive(Default)]
pub struct SourceSensors(BTreeMap<String, Showing>);

impl SourceSensors {
    /// Announces every source's sensors, with their states.
    pub fn introduction(&mut self, device: &Device, latest: &[Event]) -> Vec<Publication> {
        for event in latest {
            self.update(device, event);
        }
        self.0.iter().flat_map(|(name, showing)| showing.announcement(device, name)).collect()
    }

    pub fn update(&mut self, device: &Device, event: &Event) -> Vec<Publication> {
        let name = event.decoded_source_name().into_owned();
        let is_new = !self.0.contains_key(&name);
        match event.kind.as_str() {
            kind::SOURCE | kind::PLAYBACK | kind::PROGRAMME | kind::BREAK => {}
            kind::SEM if !is_new && matches!(event.subject.as_deref(), Some("credits" | "chapter")) => {}
            _ => return Vec::new(),
        }
        let showing = self.0.entry(name.clone()).or_default();
        if !showing.is_news(event) {
            return Vec::new();
        }
        if event.kind == kind::SOURCE && event.data["reason"] == "removed" {
            self.0.remove(&name);
            return Sensor::ALL.into_iter().flat_map(|sensor| sensor.withdrawal(device, &name)).collect();
        }
        let before = showing.states(device, &name);
        showing.apply(event);
        if is_new {
            return showing.announcement(device, &name);
        }
        showing.states(device, &name).into_iter().filter(|state| !before.contains(state)).collect()
    }
}

/// A programme's data, if it has a title.
pub fn programme_state(event: &Event) -> Option<Value> {
    let mut data = event.data.clone();
    data["title"] = event.data["title"].as_str()?.chars().take(MAX_STATE).collect::<String>().into();
    Some(data)
}

pub fn break_state(event: &Event) -> &'static str {
    if event.data["state"] == "start" { "ON" } else { "OFF" }
}

/// What one source has on.
#[derive(Default)]
struct Showing {
    /// The data of its last `tv.playback`, unless that was a stop.
    playback: Option<Value>,
    /// Where the playing item's credits began, once they have.
    credits_at: Option<f64>,
    programme: Option<Value>,
    /// The programme is a player's, and not one that a broadcast has for its service.
    is_players_programme: bool,
    in_break: Option<&'static str>,
    /// The last event of each type that has been applied.
    applied: HashMap<String, Option<Sequence>>,
}

impl Showing {
    /// An introduction runs ahead of the events that wait in the queue, and those must not take a sensor back.
    fn is_news(&mut self, event: &Event) -> bool {
        let key = event.subject.as_ref().filter(|_| event.kind == kind::SEM).unwrap_or(&event.kind);
        let last = self.applied.entry(key.clone()).or_default();
        let is_news = event.sequence > *last;
        *last = event.sequence.max(*last);
        is_news
    }

    fn apply(&mut self, event: &Event) {
        match event.kind.as_str() {
            kind::PLAYBACK => self.set_playback(event),
            kind::SEM if !event.replayed => self.note_moment(event),
            kind::BREAK => self.in_break = Some(break_state(event)),
            kind::PROGRAMME => {
                let titled = programme_state(event).filter(|data| data["title"] != "");
                let mut programme = titled.unwrap_or_else(|| json!({"title": null}));
                programme["channel"] = event.extensions.get("servicename").cloned().into();
                self.programme = Some(programme);
                self.is_players_programme = event.service.is_none();
            }
            _ => {}
        }
    }

    fn set_playback(&mut self, event: &Event) {
        let now = Some(&event.data).filter(|data| data["state"] != "stopped");
        if self.is_players_programme && now.is_none_or(|data| data["kind"] != "live") {
            self.programme = None;
        }
        let is_that_far =
            |now: &Value, credits_at: f64| now["position"].as_f64().map(|position| position > credits_at - SLACK);
        self.credits_at = self.credits_at.filter(|&credits_at| match (&self.playback, now) {
            (_, None) => false,
            (Some(before), Some(now)) => {
                ["title", "series", "ids"].iter().all(|key| before[key] == now[key])
                    && is_that_far(now, credits_at) != Some(false)
            }
            // The first introduction may find credits, and after them only a pause.
            (None, Some(now)) => is_that_far(now, credits_at) == Some(true),
        });
        self.playback = now.cloned();
    }

    fn note_moment(&mut self, event: &Event) {
        // It belongs to what played before an introduction ran ahead.
        if self.applied.get(kind::PLAYBACK).is_some_and(|&playback| playback > event.sequence) {
            return;
        }
        let position = event.mediatime.as_deref().and_then(|seconds| seconds.parse::<f64>().ok());
        if event.subject.as_deref() == Some("credits") {
            self.credits_at = Some(position.unwrap_or_default());
        } else if let Some(chapter_at) = position {
            // An earlier chapter shows that the viewer has gone back.
            self.credits_at = self.credits_at.filter(|&credits_at| chapter_at > credits_at - SLACK);
        }
    }

    /// States go first, so that no entity appears with one that an earlier run has left.
    fn announcement(&self, device: &Device, name: &str) -> Vec<Publication> {
        self.states(device, name).into_iter().chain(Sensor::ALL.map(|sensor| sensor.discovery(device, name))).collect()
    }

    fn states(&self, device: &Device, name: &str) -> [Publication; 3] {
        let mut playback = self.playback.clone().unwrap_or_else(|| json!({"state": "stopped"}));
        playback["credits"] = (self.playback.is_some() && self.credits_at.is_some()).into();
        playback["source"] = name.into();
        let mut programme = self.programme.clone().unwrap_or_else(|| json!({"title": null, "channel": null}));
        programme["source"] = name.into();
        [
            Publication::state(Sensor::Playback.topic(device, name), playback),
            Publication::state(Sensor::Programme.topic(device, name), programme),
            Publication::state(Sensor::Break.topic(device, name), self.in_break.unwrap_or("OFF")),
        ]
    }
}

#[derive(Clone, Copy)]
enum Sensor {
    Playback,
    Programme,
    Break,
}

impl Sensor {
    const ALL: [Self; 3] = [Self::Playback, Self::Programme, Self::Break];

    fn discovery(self, device: &Device, source: &str) -> Publication {
        let topic = self.topic(device, source);
        // A withdrawal empties the topic while the entity may still listen.
        let of_json = |key| {
            json!({
                "state_topic": topic,
                "value_template": format!("{{{{ value_json.{key} if value else none }}}}"),
                "json_attributes_topic": topic,
                "json_attributes_template": "{{ value or '{}' }}",
            })
        };
        let (label, config) = match self {
            Self::Playback => {
                let mut config = of_json("state");
                config["device_class"] = "enum".into();
                config["options"] = json!(PLAYBACK_STATES);
                ("playback", config)
            }
            Self::Programme => ("programme", of_json("title")),
            Self::Break => ("advertising break", json!({"state_topic": topic})),
        };
        device.entity(self.component(), &self.id(source), &format!("{source} {label}"), config)
    }

    fn withdrawal(self, device: &Device, source: &str) -> [Publication; 2] {
        [device.withdrawal(self.component(), &self.id(source)), Publication::cleared(self.topic(device, source))]
    }

    fn topic(self, device: &Device, source: &str) -> String {
        device.topics.of_source(source, self.key())
    }

    fn id(self, source: &str) -> String {
        format!("{}-{}", self.key(), object_id(source))
    }

    fn key(self) -> &'static str {
        match self {
            Self::Playback => "playback",
            Self::Programme => "programme",
            Self::Break => "break",
        }
    }

    fn component(self) -> &'static str {
        match self {
            Self::Playback | Self::Programme => "sensor",
            Self::Break => "binary_sensor",
        }
    }
}
