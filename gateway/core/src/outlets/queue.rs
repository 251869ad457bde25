//! The events that wait for one outlet, and how it is doing.

use crate::metrics::Metrics;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use semcast_sdk::data::SourceState;
use semcast_sdk::{Backoff, Filter, OutletInfo};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::{Context, OutletSpec};
use crate::journal::{Audience, Delivery, Entry, Feed, Journal, Start};
use crate::store::StoreError;
use semcast_io::fetch::without_secrets;
use semcast_io::locked;

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LAST_RETRY: Duration = Duration::from_secs(8);

/// It holds no events itself: the journal's bounds and staleness are its bounds.
pub struct Queue {
    pub health: Arc<Health>,
    feed: Feed,
    journal: Journal,
    audience: Audience,
    stale_after: Duration,
    backoff: Backoff,
    stop: CancellationToken,
    /// Taken from the feed during a pause, and not yet stale.
    held: Option<(Arc<Entry>, Instant)>,
}

pub struct Health {
    info: Mutex<OutletInfo>,
    metrics: Arc<Metrics>,
}

impl Queue {
    pub async fn open(name: &str, spec: &OutletSpec, context: &Context) -> Result<Self, StoreError> {
        // A webhook's path is often its secret.
        let mut origin = spec.url.clone();
        origin.set_path("");
        let (kind, target) = (spec.kind.name().into(), without_secrets(origin.as_str()).trim_end_matches('/').into());
        let (filter, delay_ms) = (spec.filter.clone(), spec.delay_ms);
        let health = Health::new(
            OutletInfo { name: name.into(), kind, target, delay_ms, filter, ..OutletInfo::default() },
            &context.metrics,
        );
        Self::starting(Start::After(context.journal.head()), health, spec.stale_after, context).await
    }

    /// One more peer of an outlet that has many. It starts at the first event that is not yet due.
    pub async fn join(health: Arc<Health>, stale_after: Duration, context: &Context) -> Result<Self, StoreError> {
        Self::starting(Start::Last(0), health, stale_after, context).await
    }

    async fn starting(
        start: Start,
        health: Arc<Health>,
        stale_after: Duration,
        context: &Context,
    ) -> Result<Self, StoreError> {
        let (audience, journal, stop) = (health.audience(), context.journal.clone(), context.stop.clone());
        let feed = journal.feed(Filter::default(), start, Some(watch::channel(audience.clone()).1)).await?;
        Ok(Self {
            health,
            feed,
            journal,
            audience,
            stale_after,
            backoff: Backoff::new(FIRST_RETRY, LAST_RETRY),
            stop,
            held: None,
        })
    }

    /// The next event that is due, and when it will be stale. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Option<(Arc<Entry>, Instant)> {
        match self.held.take() {
            Some(held) if Instant::now() < held.1 => return Some(held),
            Some(_) => self.health.count(false),
            None => {}
        }
        loop {
            if let Delivery::Live(entry) = self.feed.next().await? {
                let stale_at = entry.stored_at + self.audience.delay + self.stale_after;
                if Instant::now() < stale_at {
                    return Some((entry, stale_at));
                }
            }
            self.health.count(false);
            tokio::task::coop::consume_budget().await;
        }
    }

    /// The last event of each type and source that was due for this outlet.
    pub async fn latest(&self) -> Result<Vec<Arc<Entry>>, StoreError> {
        let (_, mut latest) = self.journal.latest_due(&self.audience).await?;
        latest.retain(|entry| entry.passes(&self.audience.filter));
        Ok(latest)
    }

    pub fn worked(&mut self) {
        self.health.report(None);
        self.backoff.reset();
    }

    /// Gives how long to wait before the next try.
    pub fn failed(&mut self, problem: impl std::fmt::Display) -> Duration {
        self.health.report(Some(format!("{problem:#}")));
        self.backoff.next_wait()
    }

    /// Counts what goes stale meanwhile. `None` once the gateway is stopping.
    pub async fn pause(&mut self, duration: Duration) -> Option<()> {
        let stop = self.stop.clone();
        let discard = async {
            loop {
                self.held = self.next().await;
                sleep_until(self.held.as_ref()?.1).await;
            }
        };
        stop.run_until_cancelled(timeout(duration, discard)).await?.unwrap_or(Some(()))
    }
}

impl Health {
    pub fn new(info: OutletInfo, metrics: &Arc<Metrics>) -> Arc<Self> {
        Arc::new(Self { info: Mutex::new(info), metrics: metrics.clone() })
    }

    pub fn audience(&self) -> Audience {
        let OutletInfo { filter, delay_ms, .. } = self.describe();
        let (delay, side) = (Duration::from_millis(delay_ms.into()), Some(semcast_sdk::Destination::Devices));
        Audience { filter, delay, side, ..Audience::default() }
    }

    pub fn describe(&self) -> OutletInfo {
        locked(&self.info).clone()
    }

    pub fn count(&self, is_sent: bool) {
        let info = &mut *locked(&self.info);
        let (count, result) = if is_sent { (&mut info.sent, "sent") } else { (&mut info.dropped, "dropped") };
        *count += 1;
        self.metrics.outlet_events.with_label_values(&[&info.name, result]).inc();
    }

    pub fn report(&self, problem: Option<String>) {
        let info = &mut *locked(&self.info);
        let (outlet, state) = (&info.name, if problem.is_none() { SourceState::Up } else { SourceState::Down });
        match &problem {
            _ if info.state == Some(state) && info.problem == problem => return,
            None => info!(outlet, "the outlet is up"),
            Some(problem) => warn!(outlet, ?problem, "the outlet is down"),
        }
        self.metrics.outlets_up.with_label_values(&[outlet]).set(problem.is_none().into());
        (info.state, info.problem) = (Some(state), problem);
    }
}
