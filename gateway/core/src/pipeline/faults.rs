//! Counts a source's damage, and logs it without flooding the log.

use super::Lane;
use crate::metrics::Metrics;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tracing::warn;

const LOGGED_IN_FULL: u64 = 10;
const THEN_ONE_IN: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub struct Faults {
    source: String,
    metrics: Arc<Metrics>,
    pub counts: BTreeMap<&'static str, u64>,
    last_logged: Option<Instant>,
}

impl Faults {
    pub fn new(lane: &Lane) -> Self {
        Self { source: lane.source().into(), metrics: lane.metrics.clone(), counts: BTreeMap::new(), last_logged: None }
    }

    pub fn record(&mut self, kind: &'static str, fault: impl Display) {
        let source = self.source.as_str();
        *self.counts.entry(kind).or_default() += 1;
        self.metrics.stream_faults.with_label_values(&[source, kind]).inc();
        let so_far = self.total();
        if so_far <= LOGGED_IN_FULL || self.last_logged.is_none_or(|at| at.elapsed() >= THEN_ONE_IN) {
            self.last_logged = Some(Instant::now());
            warn!(source, so_far, "{}", fault.to_string().replace(char::is_control, " "));
        }
    }

    pub fn total(&self) -> u64 {
        self.counts.values().sum()
    }
}
