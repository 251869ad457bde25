//! What Home Assistant is told over MQTT.

mod discovery;
mod sensors;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use semcast_sdk::{Event, kind};
use serde_json::{Value, json};

use self::discovery::{Device, object_id};
use self::sensors::{SourceSensors, break_state, programme_state};
use super::topics::{Publication, Topics};

const MAX_LEARNT: usize = 256;
/// The event type of an sEM with no subject, or with one past the limit.
const OTHER: &str = "other";

pub struct HomeAssistant {
    device: Device,
    /// Subjects that a definition has declared or an event has had. They are remembered across restarts.
    learnt: BTreeSet<String>,
    /// Subjects of the library's sheets, which come and go with them.
    in_sheets: BTreeSet<String>,
    sensors: SourceSensors,
}

impl HomeAssistant {
    pub fn new(prefix: String, topics: Topics) -> Self {
        Self {
            device: Device { prefix, topics },
            learnt: BTreeSet::new(),
            in_sheets: BTreeSet::new(),
            sensors: SourceSensors::default(),
        }
    }

    pub fn birth_topic(&self) -> String {
        format!("{}/status", self.device.prefix)
    }

    /// Gives the subjects that are newly to be remembered, and the discovery of those that were not known at all.
    pub fn learn(&mut self, mut subjects: Vec<String>) -> (Vec<String>, Vec<Publication>) {
        subjects.retain(|subject| {
            !is_built_in(subject) && self.learnt.len() < MAX_LEARNT && self.learnt.insert(subject.clone())
        });
        let discovery = self.changes(subjects.iter().filter(|subject| !self.in_sheets.contains(*subject)));
        (subjects, discovery)
    }

    /// Gives the discovery that the change calls for.
    pub fn set_sheet_subjects(&mut self, subjects: BTreeSet<String>) -> Vec<Publication> {
        let before = std::mem::replace(&mut self.in_sheets, subjects);
        let changed = before.symmetric_difference(&self.in_sheets);
        self.changes(changed.filter(|subject| !is_built_in(subject) && !self.learnt.contains(*subject)))
    }

    /// The whole device, and its sensors' states. `latest` has the last event of each type and source, in order.
    pub fn introduction(&mut self, latest: &[Event]) -> Vec<Publication> {
        let device = &self.device;
        let programme = device.topics.own("programme");
        let in_break = device.topics.own("break");
        let title = json!({"state_topic": programme, "json_attributes_topic": programme, "value_template": "{{ value_json.title }}"});
        let mut all = vec![self.event_entity()];
        all.extend(self.subjects().into_iter().map(|subject| self.trigger(subject)));
        // No subject's id begins so, since one with a hyphen goes by its digest.
        let trigger = |state| device.trigger(&format!("playback-{state}"), "playback", kind::PLAYBACK, state);
        all.extend(sensors::PLAYBACK_STATES.map(trigger));
        all.push(device.entity("sensor", "programme", "Programme", title));
        all.push(device.entity("binary_sensor", "break", "Advertising break", json!({"state_topic": in_break})));
        let last = |kind| latest.iter().rfind(|event| event.kind == kind).and_then(|event| self.translate(event));
        all.push(last(kind::PROGRAMME).unwrap_or_else(|| Publication::state(programme, json!({"title": null}))));
        all.push(last(kind::BREAK).unwrap_or_else(|| Publication::state(in_break, "OFF")));
        all.extend(self.sensors.introduction(device, latest));
        all
    }

    /// What an event changes in its own source's sensors.
    pub fn update_sensors(&mut self, event: &Event) -> Vec<Publication> {
        self.sensors.update(&self.device, event)
    }

    /// An event for the entities that all sources share.
    pub fn translate(&self, event: &Event) -> Option<Publication> {
        let topics = &self.device.topics;
        match event.kind.as_str() {
            kind::SEM => Some(Publication::event(topics.own("ha/event"), self.event_payload(event))),
            kind::PROGRAMME => Some(Publication::state(topics.own("programme"), programme_state(event)?)),
            kind::BREAK => Some(Publication::state(topics.own("break"), break_state(event))),
            _ => None,
        }
    }

    fn event_payload(&self, event: &Event) -> Value {
        let event_type = event.subject.as_deref().filter(|subject| self.knows(subject)).unwrap_or(OTHER);
        let mut payload = json!({"event_type": event_type, "sequence": event.sequence, "source": event.decoded_source_name(), "data": event.data});
        if let Some(duration) = event.duration.as_deref().and_then(|seconds| seconds.parse::<f64>().ok()) {
            payload["duration"] = duration.into();
        }
        if let Some(late) = event.extensions.get("late") {
            payload["replayed"] = true.into();
            payload["late"] = late.clone();
        }
        payload
    }

    /// The discovery for subjects that have come or gone.
    fn changes<'a>(&self, subjects: impl Iterator<Item = &'a String>) -> Vec<Publication> {
        let mut all: Vec<_> = subjects.map(|subject| self.trigger(subject)).collect();
        if !all.is_empty() {
            all.insert(0, self.event_entity());
        }
        all
    }

    /// Its list of types is closed.
    fn event_entity(&self) -> Publication {
        let mut types = self.subjects();
        types.insert(OTHER);
        let config = json!({"state_topic": self.device.topics.own("ha/event"), "event_types": types});
        self.device.entity("event", "event", "Event", config)
    }

    /// A subject's device trigger, or its withdrawal if the subject is no longer known.
    fn trigger(&self, subject: &str) -> Publication {
        let id = object_id(subject);
        if self.knows(subject) {
            self.device.trigger(&id, "event", kind::SEM, subject)
        } else {
            self.device.withdrawal("device_automation", &id)
        }
    }

    fn subjects(&self) -> BTreeSet<&str> {
        self.learnt.union(&self.in_sheets).map(String::as_str).chain(semcast_film::SUBJECTS).collect()
    }

    fn knows(&self, subject: &str) -> bool {
        is_built_in(subject) || self.learnt.contains(subject) || self.in_sheets.contains(subject)
    }
}

fn is_built_in(subject: &str) -> bool {
    semcast_film::SUBJECTS.contains(&subject)
}
