//! Connections that no peer can hold for ever, whether it called us or we dialled it.

mod anonymous;
mod dial;
mod server;
mod socket;
mod stall;
pub mod tls;

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{LazyLock, Mutex};
use std::time::Duration;

pub use anonymous::{Admission, AnonymousConnections};
pub use dial::{Dialled, dial};
pub use server::{Peer, bind, serve};
pub use socket::{PING_EVERY, Socket, socket_config};
pub use stall::StallGuard;
use tokio::time::Instant;
use tracing::warn;

use crate::locked;

/// What the system holds for a peer that does not read. Left alone, it grows to megabytes.
pub const SEND_BUFFER: u32 = 64 << 10;
const ONE_LINE_IN: Duration = Duration::from_secs(10);

static LIMITS_MET: LazyLock<prometheus::IntCounterVec> = LazyLock::new(|| {
    prometheus::register_int_counter_vec!("semcast_limits_met_total", "Times that a peer met a limit", &["limit"])
        .expect("the metric's name is valid")
});

/// Counts a peer's meeting with a limit, and logs it without letting a flood fill the log.
pub fn met_limit(limit: &'static str, detail: &str) {
    static LOGGED: Mutex<BTreeMap<&str, Instant>> = Mutex::new(BTreeMap::new());
    let count = LIMITS_MET.with_label_values(&[limit]);
    count.inc();
    let mut logged = locked(&LOGGED);
    if logged.get(limit).is_none_or(|at| at.elapsed() >= ONE_LINE_IN) {
        logged.insert(limit, Instant::now());
        warn!(limit, so_far = count.get(), ?detail, "a peer met a limit");
    }
}

/// Where a phone reaches a listener. Home routers favour 192.168, and container bridges 172.
pub fn as_seen_from_lan(listener: SocketAddr) -> SocketAddr {
    if !listener.ip().is_unspecified() {
        return listener;
    }
    let rank = |ip: &IpAddr| match ip {
        IpAddr::V4(ip) => (ip.is_loopback(), [192, 10].iter().position(|&first| first == ip.octets()[0]).unwrap_or(2)),
        IpAddr::V6(_) => (true, 3),
    };
    let own = if_addrs::get_if_addrs().unwrap_or_default().into_iter().map(|interface| interface.ip());
    SocketAddr::new(own.min_by_key(rank).unwrap_or(listener.ip()), listener.port())
}
