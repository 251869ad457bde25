//! Numbers events, keeps them, and gives them to listeners from any point.
//!
//! An event is stored before anyone hears of it. Each listener pulls with its own cursor, from recent events in
//! memory or from the database, so there is no seam between replay and live, and no queue for a listener to fill.

mod entry;
mod feed;
mod recent;
#[cfg(test)]
mod tests;
mod writer;

use std::sync::Arc;
use std::time::Duration;

pub use entry::Entry;
pub use feed::Feed;
use recent::Recent;
use semcast_sdk::{Filter, Sequence};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinHandle;
use writer::Writer;

use crate::events::Draft;
use crate::store::{Store, StoreError};

/// Events on their way to the database. Senders wait when it is full.
const QUEUE: usize = 256;

/// The reading side. Cheap to clone.
#[derive(Clone)]
pub struct Journal {
    store: Store,
    recent: watch::Receiver<Recent>,
}

/// Where finished events go.
pub type Sink = mpsc::Sender<Submission>;

pub struct Submission {
    pub event: Draft,
    pub receipt: Option<Receipt>,
}

/// Answered once the event is stored.
pub type Receipt = oneshot::Sender<Result<Arc<Entry>, StoreError>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Retention {
    /// How long a device may be away and still miss nothing.
    pub max_age: Duration,
    /// Bytes of event JSON.
    pub max_size: u64,
}

impl Default for Retention {
    fn default() -> Self {
        Self { max_age: Duration::from_hours(24), max_size: 64 << 20 }
    }
}

impl Journal {
    /// The task, and after it every feed, ends once the last sink is dropped and its events are stored.
    pub async fn open(store: Store, retention: Retention) -> Result<(Self, Sink, JoinHandle<()>), StoreError> {
        let (writer, recent) = Writer::open(store.clone(), retention).await?;
        let (sink, queue) = mpsc::channel(QUEUE);
        Ok((Self { store, recent }, sink, tokio::spawn(writer.run(queue))))
    }

    /// Events that follow `after`, or new ones.
    pub fn feed(&self, filter: Filter, after: Option<Sequence>) -> Feed {
        Feed::new(self.clone(), filter, after)
    }

    pub fn head(&self) -> Sequence {
        self.recent.borrow().head
    }

    /// The last event of each type from each source since the gateway started, in order.
    pub fn latest(&self) -> Vec<Arc<Entry>> {
        self.recent.borrow().latest.clone()
    }
}
