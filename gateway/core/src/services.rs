//! The parts of a running gateway that sources, outlets, devices and routes all work with.

use std::sync::Arc;

use semcast_io::fetch::Fetcher;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::journal::Journal;
use crate::library::Libraries;
use crate::metrics::Metrics;
use crate::pipeline::convert::Converter;
use crate::store::Store;

#[derive(Clone)]
pub struct Services {
    /// This gateway's own id, also in a cluster.
    pub gateway_id: String,
    pub journal: Journal,
    pub store: Store,
    pub converter: Arc<Converter>,
    pub fetcher: Fetcher,
    pub libraries: Libraries,
    pub metrics: Arc<Metrics>,
    /// A stopping gateway waits for these.
    pub tasks: TaskTracker,
    pub stop: CancellationToken,
}
