//! The sources that are followed, as the owner sees and changes them.

use crate::metrics::Metrics;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use semcast_sdk::data::Source;
use semcast_sdk::{SourceInfo, kind};
use tokio::sync::{mpsc, watch};

use super::echoes::{self, Echoes};
use super::{Report, Reports, SourceSpec};
use crate::cues::CueHandle;
use crate::events::source_path;
use crate::journal::Journal;
use crate::store::devices as table;
use crate::store::{Store, StoreError};
use semcast_io::locked;

pub struct Roster {
    store: Store,
    journal: Journal,
    metrics: Arc<Metrics>,
    sources: Mutex<BTreeMap<String, Enrolled>>,
    /// Also those of the API's own sources.
    desks: Mutex<BTreeMap<String, CueHandle>>,
}

#[derive(Clone)]
struct Enrolled {
    input: String,
    delay: watch::Sender<Duration>,
    reports: mpsc::Sender<Report>,
}

impl Roster {
    pub fn new(store: Store, journal: Journal, metrics: Arc<Metrics>) -> Self {
        Self { store, journal, metrics, sources: Mutex::default(), desks: Mutex::default() }
    }

    /// Gives the source's delay: the config's, or else the one last set through the API.
    pub async fn enrol(
        &self,
        name: &str,
        spec: &SourceSpec,
    ) -> Result<(watch::Receiver<Duration>, Reports), StoreError> {
        let stored = self.store.run(|db| table::source_delays(db)).await?.remove(name);
        let (sender, delay) = watch::channel(Duration::from_millis(spec.delay_ms.or(stored).unwrap_or(0).into()));
        let (reporter, reports) = Reports::channel(spec.wait_for_player);
        locked(&self.sources)
            .insert(name.into(), Enrolled { input: spec.input.to_string(), delay: sender, reports: reporter });
        Ok((delay, reports))
    }

    pub async fn echoes(&self, name: &str) -> Result<Echoes, StoreError> {
        self.journal.last_signal_ids(source_path(name), echoes::REMEMBERED).await.map(Echoes::of)
    }

    /// Gives the source's desk, which `open` makes if it has none yet.
    pub fn desk(&self, name: &str, open: impl FnOnce() -> CueHandle) -> CueHandle {
        locked(&self.desks).entry(name.into()).or_insert_with(open).clone()
    }

    pub fn desks(&self) -> Vec<(String, CueHandle)> {
        locked(&self.desks).clone().into_iter().collect()
    }

    /// Passes a player's report to its source.
    pub fn steer(&self, report: Report) -> Result<(), &'static str> {
        report.check()?;
        let sources = locked(&self.sources);
        let source = match &report.source {
            Some(name) => sources.get(name.trim_start_matches("/sources/")).ok_or("there is no such source")?,
            None => {
                sources.values().next().filter(|_| sources.len() == 1).ok_or("the report has to name its source")?
            }
        };
        source.reports.try_send(report).map_err(|_| "the source is not a DASH or HLS stream that is playing")
    }

    pub fn list(&self) -> Vec<SourceInfo> {
        let latest = self.journal.latest();
        let describe = |(name, Enrolled { input, delay, .. }): (&String, &Enrolled)| {
            let told = latest.iter().find(|entry| entry.kind == kind::SOURCE && entry.source == source_path(name));
            let told = told.and_then(|entry| serde_json::from_value::<Source>(entry.parse()?.data).ok());
            let (state, reason, detail) =
                told.map(|told| (Some(told.state), Some(told.reason), told.detail)).unwrap_or_default();
            let (delay_ms, faults) = (delay.borrow().as_millis() as u32, self.metrics.stream_faults(name));
            SourceInfo { name: name.clone(), input: input.clone(), delay_ms, state, reason, detail, faults }
        };
        locked(&self.sources).iter().map(describe).collect()
    }

    /// `None` if there is no such source.
    pub async fn set_delay(&self, name: &str, delay_ms: u32) -> Result<Option<SourceInfo>, StoreError> {
        let Some(Enrolled { delay, .. }) = locked(&self.sources).get(name).cloned() else { return Ok(None) };
        let source = name.to_owned();
        self.store.run(move |db| table::set_source_delay(db, &source, delay_ms)).await?;
        delay.send_replace(Duration::from_millis(delay_ms.into()));
        Ok(self.list().into_iter().find(|source| source.name == name))
    }
}
