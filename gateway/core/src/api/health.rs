//! `GET /v1/health`

use axum::Json;
use jiff::Timestamp;
use semcast_sdk::Configured;
use semcast_sdk::data::SourceState;
use serde::{Deserialize, Serialize};

use super::Shared;
use super::auth::Owner;
use crate::journal::EARLIEST;

#[derive(Serialize, Deserialize)]
pub struct Health {
    /// By the gateway's wall clock.
    pub time: Timestamp,
    /// Empty when all is well.
    pub degraded: Vec<Trouble>,
}

#[derive(Serialize, Deserialize)]
pub struct Trouble {
    pub part: String,
    /// Which source or outlet.
    pub name: Option<String>,
    pub problem: String,
}

pub async fn get(_: Owner, api: Shared) -> Json<Health> {
    let time = Timestamp::now();
    let trouble = |part: &str, name, problem| Trouble { part: part.into(), name, problem };
    let own = api.metrics.degraded.all().into_iter().map(|(part, problem)| trouble(part, None, problem));
    let clock = (time < EARLIEST).then(|| {
        trouble("clock", None, "the clock is not set, so events have a wrong time and certificates are refused".into())
    });
    // A source that is up has a detail only if it cannot be read whole.
    let sources = api.sources.list().into_iter().filter_map(|Configured { info: source, .. }| {
        // A TV that is off is normal, and so is one that gives no position.
        if matches!(source.reason.as_deref(), Some("off" | "no_position")) {
            return None;
        }
        let problem = source.detail.or(source.reason.filter(|_| source.state == Some(SourceState::Down)))?;
        Some(trouble("source", Some(source.name), problem))
    });
    let outlets = api.list_outlets().into_iter().map(|outlet| outlet.info);
    let outlets = outlets.filter_map(|outlet| Some(trouble("outlet", Some(outlet.name), outlet.problem?)));
    Json(Health { time, degraded: own.chain(clock).chain(sources).chain(outlets).collect() })
}
