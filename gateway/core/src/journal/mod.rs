//! Numbers events, keeps them, and gives them to listeners from any point.
//!
//! An event is stored before anyone hears of it. Each listener pulls with its own cursor, from recent events in
//! memory or from the database, so there is no seam between replay and live, and no queue for a listener to fill.
//!
//! In a cluster NATS gives the numbers, and the database is a copy of its stream, in memory.

mod clock;
#[cfg(feature = "nats")]
mod conflicts;
#[cfg(feature = "nats")]
mod duplicates;
mod entry;
mod feed;
#[cfg(feature = "nats")]
mod publisher;
mod recent;
#[cfg(feature = "nats")]
mod replica;
mod tail;
#[cfg(test)]
mod tests;
#[cfg(test)]
#[cfg(feature = "nats")]
mod with_nats;
mod writer;

use std::sync::Arc;
use std::time::Duration;

use clock::AgeClock;
pub use clock::EARLIEST;
pub use entry::Entry;
pub use feed::{Audience, Delivery, Feed, Start};
use jiff::Timestamp;
#[cfg(feature = "nats")]
use publisher::Publisher;
use recent::Recent;
#[cfg(feature = "nats")]
use replica::Replica;
use semcast_io::locked;
use semcast_sdk::{Filter, Sequence};
use tail::Tail;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinHandle;
use tokio_tungstenite::tungstenite::Utf8Bytes;
use writer::Writer;

use crate::clock::Moment;
#[cfg(feature = "nats")]
use crate::cluster::Cluster;
use crate::events::{Draft, IN_TIME, source_path};
use crate::metrics::Metrics;
use crate::position::Position;
use crate::store::events::{self as table, Record, Retention};
use crate::store::{Store, StoreError};

/// Events on their way to the database. Senders wait when it is full.
const QUEUE: usize = 256;

/// The reading side. Cheap to clone.
#[derive(Clone)]
pub struct Journal {
    store: Store,
    tail: Arc<Tail>,
    clock: AgeClock,
    #[cfg(feature = "nats")]
    replica: Option<Arc<Replica>>,
}

/// Where finished events go.
pub type Sink = mpsc::Sender<Submission>;

pub struct Submission {
    pub event: Draft,
    pub fired: Moment,
    /// How long after its moment it fired.
    pub late: Duration,
    /// The message that an sEM came from.
    pub private_data: Vec<u8>,
    pub receipt: Option<Receipt>,
    /// Where in a recording it happened, if its lane keeps track.
    pub position: Position,
}

impl Submission {
    pub fn new(event: Draft) -> Self {
        Self {
            event,
            fired: Moment::now(),
            late: Duration::ZERO,
            private_data: Vec::new(),
            receipt: None,
            position: Position::default(),
        }
    }
}

/// Answered once the event is stored.
pub type Receipt = oneshot::Sender<Result<Arc<Entry>, StoreError>>;

impl Journal {
    /// The task, and after it every feed, ends once the last sink is dropped and its events are stored.
    pub async fn open(
        store: Store,
        retention: Retention,
        metrics: Arc<Metrics>,
    ) -> Result<(Self, Sink, JoinHandle<()>), StoreError> {
        let (writer, tail) = Writer::open(store.clone(), retention, metrics).await?;
        let (sink, queue) = mpsc::channel(QUEUE);
        Ok((
            Self {
                store,
                tail,
                clock: writer.clock(),
                #[cfg(feature = "nats")]
                replica: None,
            },
            sink,
            tokio::spawn(writer.run(queue)),
        ))
    }

    /// The same for a cluster's journal, once all of it is copied.
    #[cfg(feature = "nats")]
    pub async fn join(cluster: &Cluster, retention: Retention) -> anyhow::Result<(Self, Sink, JoinHandle<()>)> {
        let (store, replica) = (Store::in_memory()?, Replica::new(cluster));
        let (writer, tail) = Writer::open(store.clone(), retention, cluster.metrics.clone()).await?;
        let (clock, (sink, queue)) = (writer.clock(), mpsc::channel(QUEUE));
        let (publisher, copier) = (Publisher::new(replica.clone(), clock), replica.clone());
        let task = tokio::spawn(async move {
            tokio::select! {
                () = publisher.run(queue) => {}
                () = copier.copy_into(writer) => {}
            }
        });
        replica.progress.catch_up().await?;
        Ok((Self { store, tail, clock, replica: Some(replica) }, sink, task))
    }

    /// Other gateways may follow a source of this name too. What both give is then kept once.
    #[cfg(feature = "nats")]
    pub fn expect_duplicates(&self, source: &str) {
        if let Some(replica) = &self.replica {
            locked(&replica.view).followed.insert(source_path(source));
        }
    }

    /// Without an audience, it gives everything that passes the filter, at once.
    pub async fn feed(
        &self,
        filter: Filter,
        start: Start,
        audience: Option<watch::Receiver<Audience>>,
    ) -> Result<Feed, StoreError> {
        // The listener may come from a gateway that was a little ahead.
        #[cfg(feature = "nats")]
        if let (Some(replica), Start::After(after)) = (&self.replica, start)
            && after > self.head()
        {
            replica.progress.catch_up().await?;
        }
        let settings = audience.as_ref().map(|audience| audience.borrow().clone()).unwrap_or_default();
        let due = self.due(&settings).await?;
        let after = match start {
            Start::After(after) => after,
            Start::Kept => self.tail.recent().dropped_through,
            Start::Last(0) => due,
            Start::Last(count) => self.sequence_at(settings.delay, count).await?,
        };
        Ok(Feed::new(self.clone(), filter, audience, after, due))
    }

    pub fn head(&self) -> Sequence {
        self.tail.recent().head
    }

    /// The last event of each type from each source since the gateway started, or that a cluster keeps, in order.
    pub fn latest(&self) -> Vec<Arc<Entry>> {
        self.tail.recent().latest.clone()
    }

    /// The same as far as it is due for a device, with the last sequence of that moment.
    pub async fn latest_due(&self, audience: &Audience) -> Result<(Sequence, Vec<Arc<Entry>>), StoreError> {
        let due = self.due(audience).await?;
        let (mut known, too_new): (Vec<_>, Vec<_>) = self.latest().into_iter().partition(|entry| entry.sequence <= due);
        for entry in too_new {
            let earlier = self.store.run(move |db| table::latest(db, &entry.source, &entry.kind, due)).await?;
            known.extend(earlier.map(|record| self.entry(record)));
        }
        known.retain(|entry| audience.is_meant(entry.destination));
        known.sort_by_key(|entry| entry.sequence);
        Ok((due, known))
    }

    /// The last event that is due for a device.
    pub async fn due(&self, audience: &Audience) -> Result<Sequence, StoreError> {
        Ok(self.sequence_at(audience.delay, 0).await?.max(audience.due_through))
    }

    /// An entry's JSON for one who is to get it `delay` after it was stored, if it has been held up past that.
    pub fn json_if_late(&self, entry: &Entry, delay: Duration) -> Option<Utf8Bytes> {
        let held = entry.stored_at.elapsed().saturating_sub(delay);
        (held > IN_TIME && !self.is_present_state(entry, delay)).then(|| entry.json_if_late(held)).flatten()
    }

    /// Whether it is the latest change of a state, for one who gets events `delay` late.
    pub fn is_present_state(&self, entry: &Entry, delay: Duration) -> bool {
        self.tail.recent().is_present_state(entry, delay)
    }

    /// Its events stay, but no longer count as what is on.
    pub fn forget_source(&self, name: &str) {
        self.tail.recent().forget(&source_path(name));
    }

    pub fn set_retention(&self, retention: Retention) {
        *locked(&self.tail.retention) = retention;
    }

    /// A source's last events that came from a signal, newest first.
    pub async fn last_signalled(&self, name: &str, count: u32) -> Result<Vec<Arc<Entry>>, StoreError> {
        let source = source_path(name);
        let records = self.store.run(move |db| table::last_signalled(db, &source, count)).await?;
        Ok(records.into_iter().map(|record| self.entry(record)).collect())
    }

    /// The last kept event of each break, application and recognised content, in order.
    pub async fn last_states(&self) -> Result<Vec<Arc<Entry>>, StoreError> {
        let records = self.store.run(|db| table::last_states(db)).await?;
        Ok(records.into_iter().map(|record| self.entry(record)).collect())
    }

    fn entry(&self, record: Record) -> Arc<Entry> {
        Arc::new(Entry::new(record, self.clock))
    }

    /// The last event that is at least `delay` old, or the one `back` places before it.
    async fn sequence_at(&self, delay: Duration, back: u32) -> Result<Sequence, StoreError> {
        if delay.is_zero() && back == 0 {
            return Ok(self.head());
        }
        let time = if delay.is_zero() { Timestamp::MAX } else { self.clock.now() - delay };
        let found = self.store.run(move |db| table::sequence_at(db, time, back)).await?;
        Ok(found.unwrap_or_else(|| self.tail.recent().dropped_through))
    }
}
