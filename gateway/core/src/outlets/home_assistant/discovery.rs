//! Discovery messages. They are per component, the one form that old and new releases take.

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::outlets::topics::{Publication, Topics};

/// The gateway as Home Assistant lists it.
pub struct Device {
    pub prefix: String,
    pub topics: Topics,
}

impl Device {
    pub fn entity(&self, component: &str, id: &str, name: &str, mut config: Value) -> Publication {
        config["name"] = name.into();
        config["unique_id"] = format!("{}_{id}", self.node()).into();
        config["availability_topic"] = self.topics.status().into();
        self.component(component, id, config)
    }

    /// A device trigger for the events of one type and subject. Home Assistant shows it as `label` and the subject.
    pub fn trigger(&self, id: &str, label: &str, kind: &str, subject: &str) -> Publication {
        let topic = self.topics.event(kind, Some(subject));
        let config = json!({"automation_type": "trigger", "type": label, "subtype": subject, "topic": topic});
        self.component("device_automation", id, config)
    }

    pub fn withdrawal(&self, component: &str, id: &str) -> Publication {
        Publication::cleared(self.config_topic(component, id))
    }

    fn component(&self, component: &str, id: &str, mut config: Value) -> Publication {
        let version = env!("CARGO_PKG_VERSION");
        config["device"] = json!({"identifiers": [self.node()], "name": "semcast", "model": "TV event gateway", "sw_version": version});
        config["origin"] = json!({"name": "semcast", "sw_version": version});
        Publication::state(self.config_topic(component, id), config)
    }

    fn config_topic(&self, component: &str, id: &str) -> String {
        format!("{}/{component}/{}/{id}/config", self.prefix, self.node())
    }

    fn node(&self) -> String {
        format!("semcast_{}", self.topics.gateway_id)
    }
}

/// Only a few characters are allowed in one, so any other name goes by its digest.
pub fn object_id(name: &str) -> String {
    let is_plain = name.chars().all(|one| one.is_ascii_alphanumeric() || one == '_');
    if is_plain { name.into() } else { format!("x-{}", hex::encode(&Sha256::digest(name)[..8])) }
}
