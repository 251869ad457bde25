//! What Home Assistant is told over MQTT. Discovery is per component, the one form that old and new releases take.

use std::collections::BTreeSet;
use std::sync::Arc;

use semcast_sdk::{Event, kind};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::topics::{Publication, Topics};
use crate::journal::Entry;

const MAX_SUBJECTS: usize = 256;
/// The event type of an sEM with no subject, or with one past the limit.
const OTHER: &str = "other";
/// A longer state shows as unknown.
const MAX_STATE: usize = 255;

pub struct HomeAssistant {
    prefix: String,
    topics: Topics,
    subjects: BTreeSet<String>,
}

impl HomeAssistant {
    pub fn new(prefix: String, topics: Topics) -> Self {
        Self { prefix, topics, subjects: BTreeSet::new() }
    }

    pub fn birth_topic(&self) -> String {
        format!("{}/status", self.prefix)
    }

    /// Gives those that are new.
    pub fn learn(&mut self, mut subjects: Vec<String>) -> Vec<String> {
        subjects.retain(|subject| self.subjects.len() < MAX_SUBJECTS && self.subjects.insert(subject.clone()));
        subjects
    }

    /// The whole device, and its sensors' states after these events.
    pub fn introduction(&self, latest: &[Arc<Entry>]) -> Vec<Publication> {
        let (programme, in_break) = (self.topics.own("programme"), self.topics.own("break"));
        let title = json!({"state_topic": programme, "json_attributes_topic": programme, "value_template": "{{ value_json.title }}"});
        let mut all = self.discovery(&self.subjects);
        all.push(self.entity("sensor", "programme", "Programme", title));
        all.push(self.entity("binary_sensor", "break", "Advertising break", json!({"state_topic": in_break})));
        let last = |kind| latest.iter().rfind(|entry| entry.kind == kind).and_then(|entry| self.translate(&entry.json));
        all.push(last(kind::PROGRAMME).unwrap_or_else(|| Publication::state(programme, json!({"title": null}))));
        all.push(last(kind::BREAK).unwrap_or_else(|| Publication::state(in_break, "OFF")));
        all
    }

    /// The event entity, whose list of types is closed, and a device trigger for each of `subjects`.
    pub fn discovery<'a>(&self, subjects: impl IntoIterator<Item = &'a String>) -> Vec<Publication> {
        let types: BTreeSet<_> = self.subjects.iter().map(String::as_str).chain([OTHER]).collect();
        let entity = self.entity(
            "event",
            "event",
            "Event",
            json!({"state_topic": self.topics.own("ha/event"), "event_types": types}),
        );
        let trigger = |subject: &String| {
            let topic = self.topics.event(kind::SEM, Some(subject));
            let config = json!({"automation_type": "trigger", "type": "event", "subtype": subject, "topic": topic});
            self.component("device_automation", &object_id(subject), config)
        };
        std::iter::once(entity).chain(subjects.into_iter().map(trigger)).collect()
    }

    pub fn translate(&self, json: &str) -> Option<Publication> {
        let mut event = serde_json::from_str::<Event>(json).ok()?;
        match event.kind.as_str() {
            kind::SEM => {
                let event_type =
                    event.subject.as_deref().filter(|subject| self.subjects.contains(*subject)).unwrap_or(OTHER);
                let mut payload = json!({"event_type": event_type, "sequence": event.sequence, "source": event.decoded_source_name(), "data": event.data});
                if let Some(late) = event.extensions.remove("late") {
                    payload["replayed"] = true.into();
                    payload["late"] = late;
                }
                Some(Publication::event(self.topics.own("ha/event"), payload))
            }
            kind::PROGRAMME => {
                event.data["title"] = event.data["title"].as_str()?.chars().take(MAX_STATE).collect::<String>().into();
                Some(Publication::state(self.topics.own("programme"), event.data))
            }
            kind::BREAK => Some(Publication::state(
                self.topics.own("break"),
                if event.data["state"] == "start" { "ON" } else { "OFF" },
            )),
            _ => None,
        }
    }

    fn entity(&self, component: &str, id: &str, name: &str, mut config: Value) -> Publication {
        config["name"] = name.into();
        config["unique_id"] = format!("semcast_{}_{id}", self.topics.gateway_id).into();
        config["availability_topic"] = self.topics.status().into();
        self.component(component, id, config)
    }

    fn component(&self, component: &str, id: &str, mut config: Value) -> Publication {
        let (node, version) = (format!("semcast_{}", self.topics.gateway_id), env!("CARGO_PKG_VERSION"));
        config["device"] =
            json!({"identifiers": [node], "name": "semcast", "model": "TV event gateway", "sw_version": version});
        config["origin"] = json!({"name": "semcast", "sw_version": version});
        Publication::state(format!("{}/{component}/{node}/{id}/config", self.prefix), config)
    }
}

/// Only a few characters are allowed in one, so any other subject goes by its digest.
fn object_id(subject: &str) -> String {
    let is_plain = subject.chars().all(|one| one.is_ascii_alphanumeric() || one == '_');
    if is_plain { subject.into() } else { format!("x-{}", hex::encode(&Sha256::digest(subject)[..8])) }
}
