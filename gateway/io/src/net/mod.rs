//! Connections that no peer can hold for ever, whether it called us or we dialled it.

mod anonymous;
mod dial;
mod limits;
mod server;
mod socket;
mod stall;
pub mod tls;
pub mod unverified_tls;

use std::net::{IpAddr, SocketAddr};

pub use anonymous::{Admission, AnonymousConnections};
pub use dial::{Dialled, dial, dial_with_date};
pub use limits::LimitCounts;
pub use server::{MAX_CONNECTIONS, Peer, Server, bind};
pub use socket::{PING_EVERY, Socket, socket_config};
pub use stall::StallGuard;

/// What the system holds for a peer that does not read. Left alone, it grows to megabytes.
pub const SEND_BUFFER: u32 = 64 << 10;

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
