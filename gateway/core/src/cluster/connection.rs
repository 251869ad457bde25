//! The connection to NATS, which is made again whenever it breaks.

use std::ops::Deref;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use async_nats::{Client, ConnectOptions, Event};
use semcast_io::net::tls;
use semcast_sdk::Backoff;
use tokio::runtime;
use tokio::sync::oneshot;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::settings::Login;
use super::{RETRY, Settings, without_causes};
use crate::metrics::Metrics;

/// A server that misses two pings is left for another.
const PING_EVERY: Duration = Duration::from_secs(2);
const LAST_REDIAL: Duration = Duration::from_secs(2);

/// A client whose tasks end when its last clone is dropped.
///
/// async-nats does not notice that its client is dropped while it is reconnecting, and gives no way to stop it. Its
/// tasks therefore run on a thread with a runtime of their own, which is shut down with them.
#[derive(Clone)]
pub struct Connection {
    client: Client,
    _thread: Arc<DropGuard>,
}

impl Connection {
    pub(super) async fn open(settings: &Settings, gateway: &str, metrics: &Arc<Metrics>) -> anyhow::Result<Self> {
        let connecting = options(settings, gateway, metrics)?.connect(settings.servers.clone());
        let (outcome, connected) = oneshot::channel();
        let stop = CancellationToken::new();
        let guard = Arc::new(stop.clone().drop_guard());
        thread::Builder::new().name("nats".into()).spawn(move || {
            match runtime::Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => runtime.block_on(async {
                    if let Some(client) = stop.run_until_cancelled(connecting).await {
                        let _ = outcome.send(client.map_err(without_causes));
                    }
                    stop.cancelled().await;
                }),
                Err(error) => _ = outcome.send(Err(error.into())),
            }
        })?;
        Ok(Self { client: connected.await??, _thread: guard })
    }
}

impl Deref for Connection {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

fn options(settings: &Settings, gateway: &str, metrics: &Arc<Metrics>) -> anyhow::Result<ConnectOptions> {
    semcast_sdk::install_crypto();
    let options = match settings.login.clone() {
        Some(Login::Token(token)) => ConnectOptions::with_token(token),
        Some(Login::User(user, password)) => ConnectOptions::with_user_and_password(user, password),
        None => ConnectOptions::new(),
    };
    // Also of the servers that the first one names.
    let is_secure = settings.ca_file.is_some() || settings.servers.iter().any(|server| server.starts_with("tls:"));
    let metrics = metrics.clone();
    let mut options = options
        .name(format!("semcast {gateway}"))
        .require_tls(is_secure)
        .ping_interval(PING_EVERY)
        .reconnect_delay_callback(|tries| match tries.checked_sub(2) {
            Some(failures) => Backoff::new(RETRY, LAST_REDIAL).wait_after(failures),
            None => Duration::ZERO,
        })
        .event_callback(move |event| {
            match event {
                Event::Connected => metrics.degraded.report("nats", None),
                Event::Disconnected => metrics.degraded.report("nats", Some("no NATS server can be reached".into())),
                _ => {}
            }
            std::future::ready(())
        });
    if let Some(path) = &settings.ca_file {
        options = options.tls_client_config(tls::client(Some(path))?);
    }
    Ok(options)
}
