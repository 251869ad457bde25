//! `GET /v1/now`

use axum::Json;
use semcast_sdk::data::Source;
use semcast_sdk::{Now, kind};

use super::auth::Caller;
use super::{Answer, Shared};

pub async fn get(caller: Caller, api: Shared) -> Answer<Now> {
    let (sequence, latest) = api.journal.latest_due(&caller.settings()).await?;
    let mut now = Now { sequence, ..Now::default() };
    for event in latest.iter().filter_map(|entry| entry.parse()) {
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
    Ok(Json(now))
}
