//! The connection to NATS, which is made again whenever it breaks.

use std::sync::Arc;
use std::time::Duration;

use async_nats::{Client, ConnectOptions, Event};
use semcast_io::net::tls;
use semcast_sdk::Backoff;

use super::settings::Login;
use super::{RETRY, Settings, without_causes};
use crate::metrics::Metrics;

/// A server that misses two pings is left for another.
const PING_EVERY: Duration = Duration::from_secs(2);
const LAST_REDIAL: Duration = Duration::from_secs(2);

pub(super) async fn connect(settings: &Settings, gateway: &str, metrics: &Arc<Metrics>) -> anyhow::Result<Client> {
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
            std::future::ready(match event {
                Event::Connected => metrics.degraded.report("nats", None),
                Event::Disconnected => metrics.degraded.report("nats", Some("no NATS server can be reached".into())),
                _ => {}
            })
        });
    if let Some(path) = &settings.ca_file {
        options = options.tls_client_config(tls::client(Some(path))?);
    }
    options.connect(&settings.servers).await.map_err(without_causes)
}
