//! Puts the parts of a running gateway together, and takes them apart in order.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::api::{self, Api};
use crate::config::Settings;
use crate::convert::{Converter, Definitions, Downloader};
use crate::data_dir::{Claim, DataDir};
use crate::fetch::Fetcher;
use crate::journal::Journal;
use crate::lane::{Lanes, MAX_QUEUED};
use crate::secret::TokenHash;
use crate::sources::{self, API_SOURCE, SourceSpec, TV_SOURCE};
use crate::store::Store;

const SWEEP_EVERY: Duration = Duration::from_mins(10);
/// Past the fetch deadline, for scripts and the disk; and then again for listeners to take their last events.
const GRACE: Duration = Duration::from_secs(1);

pub struct Gateway {
    pub address: SocketAddr,
    api: Arc<Api>,
    lanes: Lanes,
    fetcher: Fetcher,
    fetch_timeout: Duration,
    writer: JoinHandle<()>,
    _claim: Claim,
}

impl Gateway {
    /// Serves the API. Sources are added with [`follow`](Self::follow).
    pub async fn start(settings: &Settings, folder: &DataDir, claim: Claim, owner_token: &str) -> anyhow::Result<Self> {
        let listener = api::bind(settings.listen).with_context(|| format!("cannot listen on {}", settings.listen))?;
        let store = Store::open(&folder.database()?)?;
        let (journal, sink, writer) = Journal::open(store.clone(), settings.retention).await?;
        let (fetcher, fetch_timeout) = (Fetcher::new(settings.guard.clone()), settings.fetch_timeout);
        let converter = Converter::new(store, Downloader { fetcher: fetcher.clone(), deadline: fetch_timeout })?;
        let definitions = converter.definitions.clone();
        let lanes = Lanes { converter: converter.into(), sink, stop: CancellationToken::new() };
        let api = Arc::new(Api {
            journal,
            definitions: definitions.clone(),
            posted: lanes.open(API_SOURCE, MAX_QUEUED),
            from_tv: lanes.open(TV_SOURCE, MAX_QUEUED),
            owner: TokenHash::of(owner_token),
            connections: TaskTracker::new(),
            stop: lanes.stop.clone(),
        });
        let address = listener.local_addr()?;
        tokio::spawn(api::serve(listener, api.clone()));
        tokio::spawn(sweep(definitions));
        let gateway = Self { address, api, lanes, fetcher, fetch_timeout, writer, _claim: claim };
        folder.set_address(&gateway.local_url()).context("cannot write to the data folder")?;
        Ok(gateway)
    }

    /// How a program on this machine reaches it.
    pub fn local_url(&self) -> String {
        let ip = match self.address.ip() {
            IpAddr::V4(ip) if ip.is_unspecified() => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(ip) if ip.is_unspecified() => Ipv6Addr::LOCALHOST.into(),
            ip => ip,
        };
        format!("http://{}", SocketAddr::new(ip, self.address.port()))
    }

    pub fn follow(&self, name: &str, spec: SourceSpec) {
        let following = sources::follow(spec, self.lanes.open(name, MAX_QUEUED), self.fetcher.clone());
        tokio::spawn(self.lanes.stop.clone().run_until_cancelled_owned(following));
    }

    /// Takes nothing new, stores what has fired, and lets listeners have it.
    pub async fn stop(self) {
        self.lanes.stop.cancel();
        drop(self.lanes);
        let _ = timeout(self.fetch_timeout + GRACE, self.writer).await;
        self.api.connections.close();
        let _ = timeout(GRACE, self.api.connections.wait()).await;
    }
}

async fn sweep(definitions: Arc<Definitions>) {
    loop {
        definitions.sweep().await;
        sleep(SWEEP_EVERY).await;
    }
}
