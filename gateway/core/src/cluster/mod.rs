//! Several gateways on one journal, through NATS.
//!
//! JetStream puts all events, and all changes to devices, in one order. Each gateway follows both into its memory and
//! serves from there, so a listener costs NATS nothing.

mod connection;
mod followers;
mod log;
mod progress;
mod reader;
mod settings;
mod source_delay;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use async_nats::Client;
use async_nats::jetstream::{self, stream};
pub use connection::Connection;
pub use log::{Appended, Failure, Log, RETRY, TIMEOUT};
pub use progress::Progress;
pub use reader::{Item, Reader, Step};
use semcast_io::secret::CODE_LIFETIME;
use semcast_sdk::link::random_hex;
pub use settings::{Settings, Table};
pub use source_delay::SourceDelay;
use tokio::time::{Instant, sleep};
use tracing::info;

use crate::metrics::Metrics;
use crate::store::events::Retention;

/// For servers that have just started to choose their leaders.
const STARTING: Duration = Duration::from_secs(30);
const DESCRIPTION: &str = "semcast ";

#[derive(Clone)]
pub struct Cluster {
    /// The same on all gateways, and new with each new journal.
    pub id: String,
    /// This gateway's own id, and that of this run of it.
    pub gateway: String,
    pub run: String,
    pub client: Connection,
    pub events: Log,
    /// Devices, and sources' delays.
    pub state: Log,
    pub codes: Log,
    pub metrics: Arc<Metrics>,
    name: String,
}

impl Cluster {
    /// `None` if no server is set. Makes the streams that are missing.
    pub async fn join(
        settings: &Settings,
        retention: Retention,
        gateway: &str,
        metrics: &Arc<Metrics>,
    ) -> anyhow::Result<Option<Self>> {
        if settings.servers.is_empty() {
            return Ok(None);
        }
        let servers = settings.servers.join(", ");
        let deadline = Instant::now() + STARTING;
        let join = async {
            let client = Connection::open(settings, gateway, metrics).await?;
            ensure!(client.server_info().jetstream, "JetStream is off; start nats-server with --jetstream");
            loop {
                match Self::open(&client, settings, retention, gateway, metrics).await {
                    Err(_) if Instant::now() < deadline => sleep(RETRY).await,
                    outcome => return outcome,
                }
            }
        };
        let cluster = join.await.with_context(|| format!("cannot use NATS at {servers}"))?;
        info!(servers, cluster = cluster.id, "events and devices are shared through NATS");
        Ok(Some(cluster))
    }

    /// For what gateways tell each other, and nobody keeps.
    pub fn subject(&self, topic: &str) -> String {
        format!("{}.gateways.{topic}", self.name)
    }

    async fn open(
        client: &Connection,
        settings: &Settings,
        retention: Retention,
        gateway: &str,
        metrics: &Arc<Metrics>,
    ) -> anyhow::Result<Self> {
        let name = settings.name.clone();
        let mut context = jetstream::new(Client::clone(client));
        context.set_timeout(log::ANSWER_TIME);
        let num_replicas = settings.replicas.unwrap_or(if client.server_info().cluster.is_some() { 3 } else { 1 });
        let max_age = retention.max_age.clamp(Duration::from_millis(100), Duration::from_hours(24 * 365 * 100));
        let max_bytes = retention.max_size.max(1).try_into().unwrap_or(i64::MAX);
        let duplicate_window = max_age.min(Duration::from_mins(2));
        let description = || format!("{DESCRIPTION}{}", random_hex(6));
        let wanted = stream::Config {
            name: format!("{name}_events"),
            description: Some(description()),
            subjects: vec![format!("{name}.events.>")],
            max_age,
            max_bytes,
            duplicate_window,
            num_replicas,
            ..Default::default()
        };
        let events = context.get_or_create_stream(wanted).await.map_err(without_causes)?.cached_info().config.clone();
        if (events.max_age, events.max_bytes) != (max_age, max_bytes) {
            let changed = stream::Config { max_age, max_bytes, duplicate_window, ..events.clone() };
            context.update_stream(changed).await.map_err(without_causes)?;
        }
        // The client's own way to make a bucket cannot read the account report of nats-server 2.9.
        let bucket = async |part, max_age| {
            let wanted = stream::Config {
                name: format!("KV_{name}_{part}"),
                description: Some(description()),
                subjects: vec![format!("$KV.{name}_{part}.>")],
                max_messages_per_subject: 1,
                discard: stream::DiscardPolicy::New,
                allow_rollup: true,
                deny_delete: true,
                max_age,
                num_replicas,
                ..Default::default()
            };
            let stream = context.get_or_create_stream(wanted).await.map_err(without_causes)?;
            anyhow::Ok(Log::new(client, &stream.cached_info().config, format!("$KV.{name}_{part}.")))
        };
        Ok(Self {
            id: events.description.as_deref().unwrap_or_default().trim_start_matches(DESCRIPTION).into(),
            gateway: gateway.into(),
            run: random_hex(6),
            client: client.clone(),
            events: Log::new(client, &events, format!("{name}.events.")),
            state: bucket("state", Duration::ZERO).await?,
            codes: bucket("codes", CODE_LIFETIME).await?,
            metrics: metrics.clone(),
            name,
        })
    }
}

/// The client's errors have their causes in their text already.
fn without_causes(error: impl std::fmt::Display) -> anyhow::Error {
    anyhow::anyhow!("{error}")
}
