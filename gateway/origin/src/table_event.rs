//! The events of a programme's tables, as an operator can send them.

use std::collections::HashSet;

use semcast_sem::{Em, text};
use semcast_signal::atsc::{EventRef, Tables};
use serde_json::Value;

use super::digest::digest;

/// What a trigger can activate: an event, with one of its pieces of data.
pub struct TableEvent {
    pub target: EventRef,
    /// A trigger has few bytes, and need not name an event's only piece of data.
    is_only_data: bool,
    /// Stands for what it says, which outlasts its ids when rows are added above it.
    pub key: String,
    pub label: String,
    pub sem: Option<Value>,
    /// Its data, if that is a JSON object.
    pub private_data: Option<Value>,
}

impl TableEvent {
    /// As a trigger's `e` has them.
    pub fn ids(&self) -> String {
        let EventRef { app, event, data } = self.target;
        let data = data.filter(|_| !self.is_only_data);
        [app, Some(event), data].into_iter().flatten().map(|id| id.to_string()).collect::<Vec<_>>().join(".")
    }

    pub fn is_in(&self, targets: &HashSet<EventRef>) -> bool {
        let target = self.target;
        [target, EventRef { data: None, ..target }, EventRef { app: None, data: None, ..target }]
            .iter()
            .any(|spelling| targets.contains(spelling))
    }
}

/// The order of an object's keys does not count.
pub fn key_of(sem: &Value) -> String {
    let mut sorted = sem.clone();
    sorted.sort_all_objects();
    digest(sorted.to_string().as_bytes())
}

/// What the AMTs fire.
pub fn timed(tables: &Tables) -> HashSet<EventRef> {
    tables.amts.iter().flat_map(|amt| &amt.activations).map(|activation| activation.target).collect()
}

/// Those that the AMT fires come first.
pub fn table_events(tables: &Tables) -> Vec<TableEvent> {
    let mut table_events = Vec::new();
    for app in tables.tpts[0].apps.iter().filter(|app| !app.is_test) {
        let app_name = app.name.clone().unwrap_or_else(|| format!("application {}", app.id));
        for event in &app.events {
            let no_data = [(None, Vec::new())];
            for (id, bytes) in if event.data.is_empty() { &no_data[..] } else { &event.data } {
                let sem = match Em::parse(bytes) {
                    Ok(Em::Inline(sem)) => serde_json::from_str(sem.data.get()).ok(),
                    _ => None,
                };
                let what = || digest(&[format!("{} {:?} ", app.id, event.action).as_bytes(), bytes].concat());
                let words = text::readable(bytes).filter(|words| !words.is_empty());
                table_events.push(TableEvent {
                    target: EventRef { app: Some(app.id), event: event.id, data: *id },
                    is_only_data: event.data.len() == 1,
                    key: sem.as_ref().map_or_else(what, key_of),
                    label: words.map_or_else(|| format!("{:?} {app_name}", event.action), String::from),
                    sem,
                    private_data: serde_json::from_slice(bytes).ok().filter(Value::is_object),
                });
            }
        }
    }
    let timed = timed(tables);
    table_events.sort_by_cached_key(|table_event| !table_event.is_in(&timed));
    table_events
}
