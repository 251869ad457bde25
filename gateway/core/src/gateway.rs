//! Puts the parts of a running gateway together, and takes them apart in order.

use crate::metrics::Metrics;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use semcast_sdk::discovery::{Browser, DEVICE_SERVICE, Discovery, GATEWAY_SERVICE};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::warn;

use crate::api::{self, Api};
use crate::cluster::{Cluster, SourceDelay};
use crate::config::Settings;
use crate::cues::{self, CueHandle};
use crate::data_dir::{Claim, DataDir};
use crate::devices::{Devices, Nearby};
use crate::events::{API_SOURCE, TEST_SOURCE, TV_SOURCE};
use crate::hybridcast::{self, Hybridcast};
use crate::journal::Journal;
use crate::outlets::{self, Outlets};
use crate::pipeline::convert::{Converter, Definitions, Downloader};
use crate::pipeline::{Lanes, MAX_QUEUED};
use crate::sources::{self, Clock, Player, Roster, SourceSpec};
use crate::store::devices::gateway_id;
use semcast_io::fetch::Fetcher;
use semcast_io::net::{self, tls};
use semcast_io::secret::TokenHash;

const SWEEP_EVERY: Duration = Duration::from_mins(10);
/// Past the fetch deadline, for scripts and the disk; and then again for listeners to take their last events.
const GRACE: Duration = Duration::from_secs(1);

pub struct Gateway {
    pub address: SocketAddr,
    api: Arc<Api>,
    lanes: Lanes,
    cluster: Option<Cluster>,
    fetcher: Fetcher,
    fetch_timeout: Duration,
    apps: cues::Settings,
    writer: JoinHandle<()>,
    store: crate::store::Store,
    _discovery: Option<Arc<Discovery>>,
    _claim: Claim,
}

impl Gateway {
    /// Follows the sources and serves the API.
    pub async fn start(
        settings: &Settings,
        folder: &DataDir,
        claim: Claim,
        owner_token: &str,
        followed: impl IntoIterator<Item = (String, SourceSpec)>,
    ) -> anyhow::Result<Self> {
        let listener = net::bind(settings.listen).with_context(|| format!("cannot listen on {}", settings.listen))?;
        let tls = tls::Acceptor::read(settings.tls.as_ref())?;
        let metrics = Metrics::new();
        let store = folder.store(&metrics).await?;
        store.allow_checkpoints(false).await?;
        let id = store.run(|db| gateway_id(db)).await?;
        let cluster = Cluster::join(&settings.cluster, settings.retention, &id, &metrics).await?;
        let (journal, sink, writer) = match &cluster {
            Some(cluster) => Journal::join(cluster, settings.retention).await?,
            None => Journal::open(store.clone(), settings.retention, metrics.clone()).await?,
        };
        let (fetcher, fetch_timeout) = (Fetcher::new(settings.guard.clone()), settings.fetch_timeout);
        let converter = Converter::new(
            store.clone(),
            Downloader { fetcher: fetcher.clone(), deadline: fetch_timeout, metrics: metrics.clone() },
            &settings.bindings,
        )
        .await?;
        let definitions = converter.definitions.clone();
        let lanes =
            Lanes { converter: converter.into(), sink, metrics: metrics.clone(), stop: CancellationToken::new() };
        let (address, connections) = (listener.local_addr()?, TaskTracker::new());
        let (discovery, browser) = settings.discovery.then(|| discover(&id, address)).flatten().unzip();
        let nearby = Nearby::new(discovery.as_ref().zip(browser), &metrics.limits);
        let for_outlets = outlets::Context {
            gateway_id: id.clone(),
            journal: journal.clone(),
            store: store.clone(),
            converter: lanes.converter.clone(),
            fetcher: fetcher.clone(),
            metrics: metrics.clone(),
            tasks: connections.clone(),
            stop: lanes.stop.clone(),
        };
        let is_name_taken = settings.outlets.iter().any(|outlet| outlet.is_named(hybridcast::NAME));
        ensure!(!(settings.hybridcast.receiver && is_name_taken), "two outlets are named {:?}", hybridcast::NAME);
        let outlets = Outlets::start(&settings.outlets, &for_outlets).await?;
        let devices = Devices::open(&for_outlets, cluster.as_ref(), nearby).await?;
        let sources = Arc::new(Roster::new(store.clone(), journal.clone(), metrics.clone()));
        let api = Arc::new(Api {
            hybridcast: Hybridcast::open(&settings.hybridcast, settings.discovery, &for_outlets, &devices, &sources)
                .await?,
            outlets,
            devices,
            sources,
            journal,
            converter: lanes.converter.clone(),
            metrics: metrics.clone(),
            pages: settings.pages.clone(),
            address,
            posted: lanes.open(API_SOURCE, MAX_QUEUED),
            from_tv: lanes.open(TV_SOURCE, MAX_QUEUED),
            tests: lanes.open(TEST_SOURCE, MAX_QUEUED),
            owner: TokenHash::of(owner_token),
            connections,
            stop: lanes.stop.clone(),
        });
        for lane in [&api.posted, &api.from_tv] {
            api.sources.desk(lane.source(), || CueHandle::open(lane.clone(), &fetcher, &settings.apps, true));
        }
        api.hybridcast.start(address, &api.devices, &lanes);
        tokio::spawn(sweep(definitions));
        let gateway = Self {
            address,
            api,
            lanes,
            cluster,
            fetcher,
            fetch_timeout,
            apps: settings.apps.clone(),
            writer,
            store: store.clone(),
            _discovery: discovery,
            _claim: claim,
        };
        folder.set_address(&gateway.local_url()).context("cannot write to the data folder")?;
        for (name, spec) in followed {
            gateway.follow(&name, spec).await?;
        }
        // Until now requests have waited, so that none finds a source missing.
        let api = &gateway.api;
        let server = net::Server {
            router: api::router(api.clone()),
            tls,
            limits: metrics.limits.clone(),
            stop: api.stop.clone(),
        };
        tokio::spawn(server.serve(listener, settings.max_connections, api.connections.clone()));
        tokio::spawn(api.stop.clone().run_until_cancelled_owned(folder.keep_ballast(metrics)));
        store.allow_checkpoints(true).await?;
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

    pub async fn follow(&self, name: &str, mut spec: SourceSpec) -> anyhow::Result<()> {
        let ((delay, reports), stop) = (self.api.sources.enrol(name, &spec).await?, self.lanes.stop.clone());
        if let Some(cluster) = &self.cluster {
            self.api.journal.expect_twins(name);
            self.share_delay(name, SourceDelay::new(cluster, name, delay.clone()), spec.delay_ms.is_some()).await?;
        }
        let lanes = Lanes {
            sink: crate::pipeline::delayed(self.lanes.sink.clone(), delay, stop.clone()),
            ..self.lanes.clone()
        };
        let (lane, echoes) = (lanes.open(name, MAX_QUEUED), self.api.sources.echoes(name).await?);
        let desk = self.api.sources.desk(name, || CueHandle::open(lane.clone(), &self.fetcher, &self.apps, true));
        if let Some(url) = spec.ait.clone() {
            tokio::spawn(stop.clone().run_until_cancelled_owned(desk.clone().follow_ait(url)));
        }
        spec.reading.tags = self.apps.tags;
        let player = Player::new(lane, &spec, &self.fetcher, Clock::Real(reports, desk.into()));
        let following = sources::follow(spec.input, player, echoes);
        tokio::spawn(stop.run_until_cancelled_owned(following));
        Ok(())
    }

    /// A delay in the config counts until one is next set on any gateway.
    async fn share_delay(&self, name: &str, mut shared: SourceDelay, is_configured: bool) -> anyhow::Result<()> {
        if let Some(delay_ms) = shared.look().await?.filter(|_| !is_configured) {
            self.api.sources.set_delay(name, shared.agree(delay_ms)).await?;
        }
        let (api, name) = (self.api.clone(), name.to_owned());
        tokio::spawn(self.lanes.stop.clone().run_until_cancelled_owned(async move {
            loop {
                if let Err(error) = api.sources.set_delay(&name, shared.next().await).await {
                    warn!(source = name, %error, "a delay that was set on another gateway cannot be taken over");
                }
            }
        }));
        Ok(())
    }

    /// Takes nothing new, stores what has fired, and lets listeners have it.
    pub async fn stop(self) {
        self.lanes.stop.cancel();
        drop(self.lanes);
        let _ = timeout(self.fetch_timeout + GRACE, self.writer).await;
        self.api.connections.close();
        let _ = timeout(GRACE, self.api.connections.wait()).await;
        self.store.close().await;
    }
}

/// A gateway works without it, so a failure is only logged.
fn discover(id: &str, address: SocketAddr) -> Option<(Arc<Discovery>, Browser)> {
    let start = || {
        let mut discovery = Discovery::new()?;
        discovery.advertise(GATEWAY_SERVICE, &format!("semcast {id}"), id, address)?;
        let browser = discovery.browse(DEVICE_SERVICE)?;
        Ok((Arc::new(discovery), browser))
    };
    start().inspect_err(|error: &semcast_sdk::Error| warn!(%error, "devices have to be added by address")).ok()
}

async fn sweep(definitions: Arc<Definitions>) {
    loop {
        definitions.sweep().await;
        sleep(SWEEP_EVERY).await;
    }
}
