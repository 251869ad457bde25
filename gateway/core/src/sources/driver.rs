//! Runs the sources of the registry, and those that stand for the API.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::join_all;
use semcast_io::fetch::without_secrets;
use semcast_io::locked;
use semcast_sdk::data::{App, Source, SourceState};
use semcast_sdk::{Configured, ReportedState, SourceInfo, source_name};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::kinds::{SourceKinds, SourceTask};
use super::recent::REMEMBERED;
use super::slot::Slot;
use super::supervise::end_states_in_outages;
use crate::cues::{self, Command};
use crate::events::{self, Draft};
use crate::journal::{Sink, Submission};
use crate::other_gateways::OtherGateways;
use crate::pipeline::OpenStates;
use crate::playback::{Report, Traits};
use crate::registry::{Delay, Driver, Entry, Registry, Spec};
use crate::services::Services;
use crate::store::StoreError;

/// Past the fetch deadline, for scripts and the disk.
const GRACE: Duration = Duration::from_secs(1);

pub type Sources = Registry<SourceDriver>;

pub struct SourceDriver {
    services: Services,
    /// It does not keep the journal open.
    sink: mpsc::WeakSender<Submission>,
    apps: cues::Settings,
    others: OtherGateways,
    /// Those that have no settings, such as `api`.
    own: Mutex<Vec<Arc<Slot>>>,
}

impl SourceDriver {
    pub fn new(services: &Services, sink: &Sink, apps: &cues::Settings, others: OtherGateways) -> Self {
        Self { services: services.clone(), sink: sink.downgrade(), apps: apps.clone(), others, own: Mutex::default() }
    }

    /// Opens a source that the gateway itself feeds. It has no delay, and is not listed.
    pub fn open_own(&self, name: &str, sink: &Sink) -> Arc<Slot> {
        let slot = Arc::new(Slot::open(name, None, sink.clone(), &self.services, &self.apps));
        let following = self.others.follow(name);
        slot.spawn(async move {
            let _following = following;
            std::future::pending().await
        });
        locked(&self.own).push(slot.clone());
        slot
    }

    /// Ends what an earlier run left on, since no source remembers it. Call it before any source is opened.
    pub async fn end_earlier_states(&self, sink: &Sink) -> Result<(), StoreError> {
        let mut by_source: BTreeMap<String, OpenStates> = BTreeMap::new();
        let last = self.services.journal.last_states().await?;
        for event in last.iter().filter_map(|entry| serde_json::from_str::<Draft>(&entry.json).ok()) {
            by_source.entry(event.decoded_source_name().into()).or_default().note(&event);
        }
        by_source.retain(|_, states| !states.is_empty());
        let end = async |(name, states): (&String, &OpenStates)| {
            if !self.others.is_followed_elsewhere(name).await {
                store_all(sink, states.take_endings("restart")).await;
                self.services.journal.forget_source(name);
            }
        };
        join_all(by_source.iter().map(end)).await;
        Ok(())
    }

    fn time_to_close(&self) -> Duration {
        self.services.converter.fetch_timeout() + GRACE
    }
}

impl Driver for SourceDriver {
    type Kinds = SourceKinds;
    type Slot = Slot;

    async fn open(&self, name: &str, delay: &Delay, is_delay_given: bool) -> Result<Slot, StoreError> {
        let sink = self.sink.upgrade().ok_or_else(|| StoreError("the journal is closed".into()))?;
        let slot = Slot::open(name, Some(delay.changes()), sink, &self.services, &self.apps);
        slot.spawn(self.others.share_source(name, delay, is_delay_given, &self.services.journal).await?);
        slot.parts.recent.recall(&self.services.journal.last_signalled(name, REMEMBERED as u32).await?, delay.get());
        let (parts, others) = (slot.parts.clone(), self.others.clone());
        slot.spawn(async move {
            tokio::join!(parts.breaks.end_overdue(&parts.health), end_states_in_outages(&parts, &others));
        });
        Ok(slot)
    }

    async fn run(&self, slot: &Slot, task: SourceTask, change: Option<(&Spec, &Spec)>) {
        let parts = &slot.parts;
        if let Some((before, after)) = change {
            slot.end_run().await;
            let differs = |key| before.keys.get(key) != after.keys.get(key);
            // Whatever recognised it knew where it was, and the new one has to find that out again.
            parts.content.stopped().await;
            parts.content.set_folder(None, false);
            parts.breaks.set_live(false);
            parts.player.report(Report::of(ReportedState::Stopped), Traits::DIRECT).await;
            parts.player.forget_devices();
            parts.cues.send(Command::Rate(1.0)).await;
            parts.cues.send(Command::ServedBy(None)).await;
            if differs("input") || differs("service") {
                parts.recent.clear();
                let server = |spec: &Spec| spec.text("input").map(without_secrets);
                parts
                    .sign_ins
                    .iter()
                    .filter(|_| server(before) != server(after))
                    .for_each(|kept| kept.remove(slot.name()));
                parts.breaks.close_all().await;
                parts.cues.send(Command::Retuned).await;
            } else if differs("ait") {
                parts.cues.set_configured_ait("url", Vec::new()).await;
            }
            parts.cues.flush().await;
            parts.health.start_over();
        }
        parts.recent.expect_repeats();
        slot.start(task);
    }

    async fn remove(&self, slot: &Slot) {
        slot.close(self.time_to_close()).await;
        let name = slot.name();
        if let Some(sink) = self.sink.upgrade()
            && !self.others.is_followed_elsewhere(name).await
        {
            let down = Source { state: SourceState::Down, reason: "removed".into(), detail: None };
            let mut last = slot.states.take_endings("removed");
            last.push(events::source(name, &down));
            store_all(&sink, last).await;
            self.services.journal.forget_source(name);
        }
        slot.parts.sign_ins.iter().for_each(|kept| kept.remove(name));
        slot.parts.health.remove_metrics();
    }
}

impl Sources {
    /// By name.
    pub fn list(&self) -> Vec<Configured<SourceInfo>> {
        let mut all: Vec<_> = self.all().iter().map(|entry| entry.info()).collect();
        all.sort_by(|a, b| a.info.name.cmp(&b.info.name));
        all
    }

    /// Those of the registry and the gateway's own, by name.
    pub fn slots(&self) -> Vec<Arc<Slot>> {
        let mut slots = locked(&self.driver.own).clone();
        slots.extend(self.all().iter().map(|entry| entry.slot.clone()));
        slots.sort_by(|a, b| a.name().cmp(b.name()));
        slots
    }

    /// Each source's applications that are not released.
    pub fn apps(&self) -> Vec<App> {
        self.slots().iter().filter(|slot| slot.runs_apps()).flat_map(|slot| slot.apps()).collect()
    }

    /// The cue runner of a source, which may be given as `tuner` or as `/sources/tuner`.
    pub fn cues(&self, source: &str) -> Option<cues::CueHandle> {
        let name = crate::registry::normalised(&source_name(source));
        self.slots().iter().find(|slot| slot.name() == name && slot.runs_apps()).map(|slot| slot.parts.cues.clone())
    }

    /// Lets what has fired reach the journal, and ends what is still on, unless another gateway follows it.
    pub async fn stop(&self, sink: &Sink) {
        let driver = &self.driver;
        let added = self.close().await;
        let own = std::mem::take(&mut *locked(&driver.own));
        let stop = async |(slot, is_shared): (&Arc<Slot>, bool)| {
            slot.close(driver.time_to_close()).await;
            if !(slot.states.is_empty() || (is_shared && driver.others.is_followed_elsewhere(slot.name()).await)) {
                let _ = timeout(GRACE, slot.end_states(sink, "shutdown")).await;
            }
        };
        join_all(added.iter().map(|entry| (&entry.slot, true)).chain(own.iter().map(|slot| (slot, false))).map(stop))
            .await;
    }
}

impl Entry<SourceDriver> {
    pub fn info(&self) -> Configured<SourceInfo> {
        let health = &self.slot.parts.health;
        let (state, reason, detail) =
            health.state().map(|now| (Some(now.state), Some(now.reason), now.detail)).unwrap_or_default();
        self.describe(SourceInfo {
            name: self.name.clone(),
            input: self.shown("input").unwrap_or_default().into(),
            delay_ms: self.delay.millis(),
            state,
            reason,
            detail,
            faults: health.faults(),
        })
    }
}

/// Waits until they are stored, or until that has taken too long.
async fn store_all(sink: &Sink, events: Vec<Draft>) {
    let store = async {
        let (receipt, stored) = oneshot::channel();
        let (mut receipt, count) = (Some(receipt), events.len());
        for (number, event) in (1..).zip(events) {
            let receipt = receipt.take_if(|_| number == count);
            sink.send(Submission { receipt, ..Submission::new(event) }).await.ok()?;
        }
        drop(receipt);
        stored.await.ok()
    };
    let _ = timeout(2 * GRACE, store).await;
}
