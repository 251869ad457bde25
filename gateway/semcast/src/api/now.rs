//! `GET /v1/now`

use axum::Json;
use semcast_sdk::data::Source;
use semcast_sdk::{Event, Now, kind};

use super::Shared;
use super::auth::Owner;

pub async fn get(_: Owner, api: Shared) -> Json<Now> {
    let mut now = Now { sequence: api.journal.head(), ..Now::default() };
    for event in api.journal.latest().iter().filter_map(|entry| serde_json::from_str::<Event>(&entry.json).ok()) {
        let source = now.sources.entry(event.source_name().into()).or_default();
        match event.kind.as_str() {
            kind::SOURCE => {
                if let Ok(Source { state, reason, detail }) = serde_json::from_value(event.data) {
                    (source.state, source.reason, source.detail) = (Some(state), Some(reason), detail);
                }
            }
            kind::PROGRAMME => (source.programme, source.last_sem) = (serde_json::from_value(event.data).ok(), None),
            kind::SEM => source.last_sem = Some(event),
            _ => {}
        }
    }
    Json(now)
}
