//! Whether a source is up, and what damage was found in it.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use semcast_io::input::Interruption;
use semcast_io::locked;
use semcast_sdk::data::{Source, SourceState};
use tokio::sync::watch;
use tokio::time::Instant;
use tracing::{info, warn};

use super::Lane;
use crate::events;

const LOGGED_IN_FULL: u64 = 10;
const THEN_ONE_IN: Duration = Duration::from_secs(30);

/// It holds the present state, which no delay holds back, and announces each change in the source's lane. Clones share
/// it.
#[derive(Clone)]
pub struct SourceHealth {
    lane: Lane,
    is_announced: bool,
    state: watch::Sender<Option<Source>>,
    faults: Arc<Mutex<Faults>>,
}

#[derive(Default)]
struct Faults {
    counts: BTreeMap<&'static str, u64>,
    last_logged: Option<Instant>,
}

impl SourceHealth {
    pub fn new(lane: Lane) -> Self {
        Self { lane, is_announced: true, state: watch::Sender::new(None), faults: Arc::default() }
    }

    /// One that gives no `tv.source`, for a scan, whose summary says all this.
    pub fn unannounced(lane: Lane) -> Self {
        Self { is_announced: false, ..Self::new(lane) }
    }

    /// `None` until it has first gone up or down.
    pub fn state(&self) -> Option<Source> {
        self.state.borrow().clone()
    }

    pub fn changes(&self) -> watch::Receiver<Option<Source>> {
        self.state.subscribe()
    }

    pub fn is_down(&self) -> bool {
        self.state.borrow().as_ref().is_some_and(|now| now.state == SourceState::Down)
    }

    /// The source has new settings, so whatever happens next is news.
    pub fn start_over(&self) {
        self.state.send_replace(None);
        let _ = self.lane.metrics.sources_up.remove_label_values(&[self.lane.source()]);
    }

    pub async fn up(&self) {
        self.up_as("connected", None).await;
    }

    /// Up, with a `reason` of its own. It has a `detail` if it cannot be read whole.
    pub async fn up_as(&self, reason: &str, detail: Option<String>) {
        self.change(Source { state: SourceState::Up, reason: reason.into(), detail }).await;
    }

    pub async fn recover(&self) {
        if self.is_down() {
            self.up().await;
        }
    }

    /// Failing again while down is no news.
    pub async fn down(&self, Interruption { reason, detail }: Interruption) {
        if !self.is_down() {
            self.change(Source { state: SourceState::Down, reason: reason.into(), detail: Some(detail) }).await;
        }
    }

    /// The same, but another reason is news. Another detail is shown, and not announced.
    pub async fn down_as(&self, Interruption { reason, detail }: Interruption) {
        let new = Source { state: SourceState::Down, reason: reason.into(), detail: Some(detail) };
        self.change(new.clone()).await;
        self.state.send_if_modified(|now| now.replace(new.clone()) != Some(new));
    }

    /// Counts damage, and logs it without flooding the log.
    pub fn fault(&self, kind: &'static str, fault: impl Display) {
        let source = self.lane.source();
        let mut faults = locked(&self.faults);
        *faults.counts.entry(kind).or_default() += 1;
        self.lane.metrics.stream_faults.with_label_values(&[source, kind]).inc();
        let so_far: u64 = faults.counts.values().sum();
        if so_far <= LOGGED_IN_FULL || faults.last_logged.is_none_or(|at| at.elapsed() >= THEN_ONE_IN) {
            faults.last_logged = Some(Instant::now());
            warn!(source, so_far, "{}", fault.to_string().replace(char::is_control, " "));
        }
    }

    /// By kind.
    pub fn faults(&self) -> BTreeMap<String, u64> {
        locked(&self.faults).counts.iter().map(|(&kind, &count)| (kind.into(), count)).collect()
    }

    /// For a source that is no more.
    pub fn remove_metrics(&self) {
        self.start_over();
        let source = self.lane.source();
        for kind in locked(&self.faults).counts.keys() {
            let _ = self.lane.metrics.stream_faults.remove_label_values(&[source, kind]);
        }
    }

    async fn change(&self, new: Source) {
        let is_same = |now: &Source| (now.state, &now.reason) == (new.state, &new.reason);
        if self.state.borrow().as_ref().is_some_and(is_same) {
            return;
        }
        self.state.send_replace(Some(new.clone()));
        let (source, reason) = (self.lane.source(), &*new.reason);
        let word = if new.state == SourceState::Up { "up" } else { "down" };
        match &new.detail {
            Some(detail) if !self.is_announced && reason == "encrypted" => return warn!("{detail}"),
            _ if !self.is_announced => return,
            Some(detail) if !matches!(reason, "ended" | "off") => {
                warn!(source, reason, ?detail, "the source is {word}")
            }
            _ => info!(source, reason, "the source is {word}"),
        }
        self.lane.metrics.sources_up.with_label_values(&[source]).set((new.state == SourceState::Up).into());
        self.lane.announce(events::source(source, &new)).await;
    }
}
