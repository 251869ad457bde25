//! The sources that are followed, as the owner sees and changes them.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

use semcast_sdk::data::Source;
use semcast_sdk::{SourceInfo, kind};
use tokio::sync::watch;

use super::SourceSpec;
use super::echoes::{self, Echoes};
use crate::journal::Journal;
use crate::store::devices as table;
use crate::store::events::last_signal_ids;
use crate::store::{Store, StoreError};
use crate::{locked, metrics};

pub struct Roster {
    store: Store,
    journal: Journal,
    /// Each source's input, in words, and its delay.
    sources: Mutex<BTreeMap<String, (String, watch::Sender<Duration>)>>,
}

impl Roster {
    pub fn new(store: Store, journal: Journal) -> Self {
        Self { store, journal, sources: Mutex::default() }
    }

    /// Gives the source's delay: the config's, or else the one last set through the API.
    pub async fn enrol(&self, name: &str, spec: &SourceSpec) -> Result<watch::Receiver<Duration>, StoreError> {
        let stored = self.store.run(|db| table::source_delays(db)).await?.remove(name);
        let (sender, delay) = watch::channel(Duration::from_millis(spec.delay_ms.or(stored).unwrap_or(0).into()));
        locked(&self.sources).insert(name.into(), (spec.input.to_string(), sender));
        Ok(delay)
    }

    pub async fn echoes(&self, name: &str) -> Result<Echoes, StoreError> {
        let source = format!("/sources/{name}");
        self.store.run(move |db| last_signal_ids(db, &source, echoes::REMEMBERED)).await.map(Echoes::of)
    }

    pub fn list(&self) -> Vec<SourceInfo> {
        let latest = self.journal.latest();
        let describe = |(name, (input, delay)): (&String, &(String, watch::Sender<Duration>))| {
            let told =
                latest.iter().find(|entry| entry.kind == kind::SOURCE && entry.source == format!("/sources/{name}"));
            let told = told.and_then(|entry| serde_json::from_value::<Source>(entry.parse()?.data).ok());
            let (state, reason, detail) =
                told.map(|told| (Some(told.state), Some(told.reason), told.detail)).unwrap_or_default();
            let (delay_ms, faults) = (delay.borrow().as_millis() as u32, metrics::stream_faults(name));
            SourceInfo { name: name.clone(), input: input.clone(), delay_ms, state, reason, detail, faults }
        };
        locked(&self.sources).iter().map(describe).collect()
    }

    /// `None` if there is no such source.
    pub async fn set_delay(&self, name: &str, delay_ms: u32) -> Result<Option<SourceInfo>, StoreError> {
        let Some((_, delay)) = locked(&self.sources).get(name).cloned() else { return Ok(None) };
        let source = name.to_owned();
        self.store.run(move |db| table::set_source_delay(db, &source, delay_ms)).await?;
        delay.send_replace(Duration::from_millis(delay_ms.into()));
        Ok(self.list().into_iter().find(|source| source.name == name))
    }
}
