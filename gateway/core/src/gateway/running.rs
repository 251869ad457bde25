//! A gateway from its start to its stop.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Context;
use semcast_io::fetch::Fetcher;
use semcast_io::input::Connection;
use semcast_io::locked;
use semcast_io::net::{self, tls};
use semcast_io::secret::{self, TokenHash};
use semcast_sdk::discovery::{Browser, DEVICE_SERVICE, Discovery, GATEWAY_SERVICE};
use semcast_sdk::{Configured, Event, Filter, OutletInfo, PlaybackReport, Sequence, SetBy, SourceInfo};
use semcast_signal::Message;
use serde_json::{Map, Value};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::{AbortOnDropHandle, TaskTracker};
use tracing::{info, warn};

use super::events::Events;
use super::feeder::Feeder;
use crate::api::{self, Api};
use crate::config::Settings;
use crate::data_dir::{Claim, DataDir};
use crate::devices::{Devices, Nearby};
use crate::events::{API_SOURCE, TEST_SOURCE, TV_SOURCE};
use crate::journal::{Journal, Sink, Start};
use crate::library::{self, Libraries};
use crate::metrics::Metrics;
use crate::other_gateways::OtherGateways;
use crate::outlets::{Outlet, OutletDriver, OutletKinds, OutletTask, Outlets};
use crate::pipeline::Refusal;
use crate::pipeline::convert::{Converter, Definitions, Downloader};
use crate::registry::{ChangeError, Kinds, Plan, SettingError, Spec};
use crate::services::Services;
use crate::sources::{MediaSource, Source, SourceDriver, SourceKinds, SourceTask, Sources};
use crate::store::Store;
use crate::store::devices::gateway_id;
use crate::worker::ScriptWorker;

const SWEEP_EVERY: Duration = Duration::from_mins(10);
/// For the disk to take the last events, and then again for listeners to take them.
const GRACE: Duration = Duration::from_secs(1);
/// Chunks that a [`Feeder`] may be ahead.
const FEEDER_QUEUE: usize = 16;

/// A running gateway.
///
/// [`stop`](Self::stop) ends it in order. Dropping it ends its tasks too, but may lose what is on its way.
pub struct Gateway {
    api: Arc<Api>,
    services: Services,
    sink: Sink,
    writer: AbortOnDropHandle<()>,
    tls: tls::Acceptor,
    address: Option<SocketAddr>,
    owner_token: Option<String>,
    /// As it was started.
    settings: Settings,
    _discovery: Option<Arc<Discovery>>,
    _stop: DropGuard,
    _claim: Option<Claim>,
}

pub(super) struct Setup {
    pub settings: Settings,
    pub worker: ScriptWorker,
    pub owner_token: Option<String>,
    pub source_kinds: SourceKinds,
    pub outlet_kinds: OutletKinds,
}

impl Gateway {
    pub(super) async fn start(setup: Setup) -> anyhow::Result<Self> {
        let Setup { settings, worker, owner_token, source_kinds, outlet_kinds } = setup;
        let source_plans = checked(&source_kinds, &settings.sources).map_err(|error| settings.locate(error))?;
        let outlet_plans = checked(&outlet_kinds, &settings.outlets).map_err(|error| settings.locate(error))?;
        library::check_count(&settings.library)?;
        let folder = settings.data_dir.clone().map(|path| DataDir::new(Some(path))).transpose()?;
        let claim = folder.as_ref().map(DataDir::claim).transpose()?;
        let owner_token = match (owner_token, &folder) {
            (None, _) if settings.listen.is_none() => None,
            (None, Some(folder)) => {
                let token = folder.owner_token_or_new()?;
                info!("the owner's token is in {}", folder.owner_token_path().display());
                Some(token)
            }
            (given, _) => given.or_else(|| Some(secret::new_token())),
        };
        let bind = |address| net::bind(address).with_context(|| format!("cannot listen on {address}"));
        let listener = settings.listen.map(bind).transpose()?;
        let address = listener.as_ref().map(|listener| listener.local_addr()).transpose()?;
        let tls = tls::Acceptor::read(settings.tls.as_ref())?;

        let metrics = Metrics::new();
        let store = match &folder {
            Some(folder) => folder.store(&metrics).await?,
            None => Store::in_memory()?,
        };
        store.allow_checkpoints(false).await?;
        let id = store.run(|db| gateway_id(db)).await?;
        let (others, journal, sink, writer) = open_journal(&settings, &id, &store, &metrics).await?;
        let writer = AbortOnDropHandle::new(writer);
        let fetcher = Fetcher::new(settings.guard.clone());
        let downloader = Downloader::new(fetcher.clone(), settings.fetch_timeout, metrics.clone());
        let converter = Arc::new(Converter::new(store.clone(), downloader, worker.0));
        converter.bind(converter.load_bindings(&settings.bindings).await?);
        let stop = CancellationToken::new();
        let stop_guard = stop.clone().drop_guard();
        let libraries = Libraries::default();
        libraries.set_common(&settings.library);
        let services = Services {
            gateway_id: id,
            journal,
            store,
            converter,
            fetcher,
            libraries,
            metrics,
            tasks: TaskTracker::new(),
            stop,
        };

        let advertised = address.filter(|_| settings.discovery);
        let (discovery, browser) = advertised.and_then(|address| discover(&services.gateway_id, address)).unzip();
        let nearby = Nearby::new(discovery.as_ref().zip(browser), &services.metrics.limits);
        let devices = Devices::open(&services, &others, nearby).await?;
        let outlets = Outlets::new(outlet_kinds.into(), OutletDriver(services.clone()), services.store.clone());
        outlets.configure(outlet_plans).await?;
        let driver = SourceDriver::new(&services, &sink, &settings.apps, others);
        driver.end_earlier_states(&sink).await?;
        let sources = Sources::new(source_kinds.into(), driver, services.store.clone());
        let own_lane = |name| sources.driver.open_own(name, &sink).parts.lane.clone();
        let api = Arc::new(Api {
            #[cfg(feature = "hybridcast")]
            hybridcast: crate::hybridcast::Hybridcast::open(
                &settings.hybridcast,
                settings.discovery,
                &services,
                &devices,
                &sources,
            )
            .await?,
            posted: own_lane(API_SOURCE),
            from_tv: own_lane(TV_SOURCE),
            tests: own_lane(TEST_SOURCE),
            journal: services.journal.clone(),
            converter: services.converter.clone(),
            metrics: services.metrics.clone(),
            libraries: services.libraries.clone(),
            search: crate::nearby::Search::new(settings.discovery),
            pages: Mutex::new(settings.pages.clone()),
            address: address.unwrap_or((Ipv4Addr::LOCALHOST, 0).into()),
            owner: owner_token.as_deref().map(TokenHash::of),
            connections: services.tasks.clone(),
            stop: services.stop.clone(),
            outlets,
            devices,
            sources,
        });
        #[cfg(feature = "hybridcast")]
        api.hybridcast.start(address, &services, &api.devices, &api.sources, &sink);
        api.sources.configure(source_plans).await?;

        let until_stop = services.stop.clone();
        tokio::spawn(until_stop.clone().run_until_cancelled_owned(sweep(services.converter.definitions.clone())));
        if let Some(listener) = listener {
            // Until now requests have waited, so that none finds a source missing.
            let router = api::router(api.clone());
            let server = net::Server {
                router,
                tls: tls.clone(),
                limits: services.metrics.limits.clone(),
                stop: until_stop.clone(),
            };
            services.tasks.spawn(server.serve(listener, settings.max_connections, services.tasks.clone()));
        }
        let gateway = Self {
            api,
            services,
            sink,
            writer,
            tls,
            address,
            owner_token,
            settings,
            _discovery: discovery,
            _stop: stop_guard,
            _claim: claim,
        };
        if let Some(folder) = folder {
            gateway
                .local_url()
                .map(|url| folder.set_address(&url))
                .transpose()
                .context("cannot write to the data folder")?;
            tokio::spawn(until_stop.run_until_cancelled_owned(folder.keep_ballast(gateway.services.metrics.clone())));
        }
        gateway.services.store.allow_checkpoints(true).await?;
        Ok(gateway)
    }

    /// Where it listens, if it does.
    pub fn address(&self) -> Option<SocketAddr> {
        self.address
    }

    /// How a program on this machine reaches it.
    pub fn local_url(&self) -> Option<String> {
        let address = self.address?;
        let ip = match address.ip() {
            IpAddr::V4(ip) if ip.is_unspecified() => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(ip) if ip.is_unspecified() => Ipv6Addr::LOCALHOST.into(),
            ip => ip,
        };
        Some(format!("http://{}", SocketAddr::new(ip, address.port())))
    }

    /// The token that may use every route. A gateway that does not listen has none, unless it was given one.
    pub fn owner_token(&self) -> Option<&str> {
        self.owner_token.as_deref()
    }

    /// The events that pass `filter`, from now on.
    pub async fn events(&self, filter: Filter) -> anyhow::Result<Events> {
        Ok(Events(self.services.journal.feed(filter, Start::Last(0), None).await?))
    }

    /// The same, after first replaying those that follow the event `after`. [`Sequence::START`] replays all that are kept.
    pub async fn events_after(&self, filter: Filter, after: Sequence) -> anyhow::Result<Events> {
        let start = if after == Sequence::START { Start::Kept } else { Start::After(after) };
        Ok(Events(self.services.journal.feed(filter, start, None).await?))
    }

    /// Converts a message that is on screen now, as the source `api`, and gives its event once that is stored. A
    /// prefetch gives none.
    pub async fn send(&self, message: Message) -> anyhow::Result<Option<Event>> {
        let Some(stored) = self.api.posted.submit(message)? else { return Ok(None) };
        Ok(Some(serde_json::from_str(&stored.await.map_err(|_| Refusal::Stopping)??.json)?))
    }

    /// Says what the program's own player is doing, as `POST /v1/playback` does for the owner.
    pub async fn report_playback(&self, report: PlaybackReport) -> anyhow::Result<()> {
        Ok(self.api.sources.report(report.into(), API_SOURCE, true).await.map(drop)?)
    }

    /// Starts a source whose transport stream the program pushes in.
    pub async fn feed(&self, name: &str) -> Result<Feeder, ChangeError> {
        let (sender, chunks) = mpsc::channel(FEEDER_QUEUE);
        self.attach_source(name, MediaSource::of(Connection::pushed(chunks))).await?;
        Ok(Feeder(sender))
    }

    /// Starts a source that the program has made. It is not kept for the next start.
    pub async fn attach_source(&self, name: &str, source: impl Source) -> Result<(), ChangeError> {
        self.api.sources.attach(name, SourceTask::of(source)).await.map(drop)
    }

    /// Starts a source from the keys of a `[[source]]` table, as `POST /v1/sources` does. It is kept.
    pub async fn add_source(&self, keys: Value) -> Result<Configured<SourceInfo>, ChangeError> {
        Ok(self.api.sources.add(object(keys)?).await?.info())
    }

    /// Sets the keys that are given, and removes those that are null. A new `input` or `service` is a change of channel.
    pub async fn change_source(&self, name: &str, keys: Value) -> Result<Configured<SourceInfo>, ChangeError> {
        Ok(self.api.sources.change(name, object(keys)?).await?.info())
    }

    /// Ends its tasks, and any break, application or content that was on.
    pub async fn remove_source(&self, name: &str) -> Result<(), ChangeError> {
        self.api.sources.remove(name, SetBy::Program).await
    }

    /// With their settings and their health, by name.
    pub fn sources(&self) -> Vec<Configured<SourceInfo>> {
        self.api.sources.list()
    }

    /// Starts an outlet that the program has made, for the events that pass `filter`. It is not kept for the next start.
    pub async fn attach_outlet(&self, name: &str, outlet: impl Outlet, filter: Filter) -> Result<(), ChangeError> {
        self.api.outlets.attach(name, OutletTask::of(outlet, filter)).await.map(drop)
    }

    /// Starts an outlet from its `kind` and that kind's keys, as `POST /v1/outlets` does. It is kept.
    pub async fn add_outlet(&self, keys: Value) -> Result<Configured<OutletInfo>, ChangeError> {
        Ok(self.api.outlets.add(object(keys)?).await?.info())
    }

    /// Sets the keys that are given, and removes those that are null. It goes on from the event that it had come to.
    pub async fn change_outlet(&self, name: &str, keys: Value) -> Result<Configured<OutletInfo>, ChangeError> {
        Ok(self.api.outlets.change(name, object(keys)?).await?.info())
    }

    /// It has a second to say goodbye to its peer.
    pub async fn remove_outlet(&self, name: &str) -> Result<(), ChangeError> {
        self.api.outlets.remove(name, SetBy::Program).await
    }

    /// With their settings and their health.
    pub fn outlets(&self) -> Vec<Configured<OutletInfo>> {
        self.api.list_outlets()
    }

    /// This gateway's own, in Prometheus's text format.
    pub fn metrics(&self) -> String {
        self.services.metrics.text()
    }

    /// Takes new settings, and reads the TLS certificate and the bindings again. If any of that is faulty, nothing
    /// changes. It gives the keys that have changed and count only from the next start.
    pub async fn reload(&self, settings: Settings) -> anyhow::Result<Vec<&'static str>> {
        let Services { converter, fetcher, journal, .. } = &self.services;
        let sources = self.api.sources.plan(&settings.sources).map_err(|error| settings.locate(error))?;
        let outlets = self.api.outlets.plan(&settings.outlets).map_err(|error| settings.locate(error))?;
        let tls = tls::Acceptor::read(settings.tls.as_ref())?;
        library::check_count(&settings.library)?;
        converter.bind(converter.load_bindings(&settings.bindings).await?);
        self.services.libraries.set_common(&settings.library);
        self.tls.replace(&tls);
        converter.set_fetch_timeout(settings.fetch_timeout);
        fetcher.set_guard(settings.guard.clone());
        journal.set_retention(settings.retention);
        locked(&self.api.pages).clone_from(&settings.pages);
        self.api.outlets.configure(outlets).await?;
        self.api.sources.configure(sources).await?;
        Ok(self.settings.needing_restart(&settings))
    }

    /// Takes nothing new, stores what has fired, ends what is still on, and lets listeners and outlets have all that.
    /// Afterwards the data folder is free, and its database is one file.
    pub async fn stop(self) {
        let Self { api, services, sink, mut writer, .. } = self;
        services.stop.cancel();
        api.sources.stop(&sink).await;
        drop(sink);
        if timeout(services.converter.fetch_timeout() + GRACE, &mut writer).await.is_err() {
            writer.abort();
        }
        services.tasks.close();
        let _ = timeout(GRACE, services.tasks.wait()).await;
        api.outlets.close().await;
        services.store.close().await;
    }
}

fn checked<K: Kinds>(kinds: &K, specs: &[Spec]) -> Result<Vec<Plan<K>>, SettingError> {
    let plans = Plan::all(kinds, specs)?;
    plans.iter().try_for_each(|plan| plan.check(kinds))?;
    Ok(plans)
}

async fn open_journal(
    settings: &Settings,
    #[cfg_attr(not(feature = "nats"), expect(unused_variables))] id: &str,
    store: &Store,
    metrics: &Arc<Metrics>,
) -> anyhow::Result<(OtherGateways, Journal, Sink, JoinHandle<()>)> {
    #[cfg(feature = "nats")]
    if let Some(cluster) = crate::cluster::Cluster::join(&settings.cluster, settings.retention, id, metrics).await? {
        let (journal, sink, writer) = Journal::join(&cluster, settings.retention).await?;
        return Ok((OtherGateways { cluster: Some(cluster) }, journal, sink, writer));
    }
    let (journal, sink, writer) = Journal::open(store.clone(), settings.retention, metrics.clone()).await?;
    Ok((OtherGateways::default(), journal, sink, writer))
}

fn object(keys: Value) -> Result<Map<String, Value>, SettingError> {
    if let Value::Object(keys) = keys {
        Ok(keys)
    } else {
        Err(SettingError::new("the settings are no JSON object", None))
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
