//! `GET /v1/now`

use axum::Json;
use jiff::Timestamp;
use semcast_sdk::data::{Content, Source};
use semcast_sdk::{Now, kind};

use super::auth::Caller;
use super::{Answer, Shared};

pub async fn get(caller: Caller, api: Shared) -> Answer<Now> {
    let settings = caller.settings();
    let (sequence, latest) = api.journal.latest_due(&settings).await?;
    let mut now = Now { sequence, ..Now::default() };
    for event in latest.iter().filter_map(|entry| entry.parse()) {
        let source = now.sources.entry(event.decoded_source_name().into()).or_default();
        match event.kind.as_str() {
            kind::SOURCE => {
                if let Ok(Source { state, reason, detail }) = serde_json::from_value(event.data) {
                    (source.state, source.reason, source.detail) = (Some(state), Some(reason), detail);
                }
            }
            kind::PROGRAMME => (source.programme, source.last_sem) = (serde_json::from_value(event.data).ok(), None),
            kind::CONTENT => {
                let played = event.time.duration_until(Timestamp::now() - settings.delay).as_secs_f64().max(0.0);
                source.content = serde_json::from_value(event.data).ok().map(|content: Content| Content {
                    position: content.position.map(|position| ((position + played) * 1000.0).round() / 1000.0),
                    ..content
                });
                source.content.take_if(|content| content.locator.is_none() && content.watermark.is_none());
            }
            kind::SEM => source.last_sem = Some(event),
            _ => {}
        }
    }
    Ok(Json(now))
}
