//! Jellyfin and Plex, which answer a datagram.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use futures_util::future::join_all;
use if_addrs::{IfAddr, get_if_addrs};
use serde_json::Value;
use tokio::net::UdpSocket;
use tokio::time::{Instant, timeout_at};
use url::Url;

use super::{Found, MAX_FOUND};

const JELLYFIN_PORT: u16 = 7359;
const PLEX_GROUP: (Ipv4Addr, u16) = (Ipv4Addr::new(239, 0, 0, 250), 32414);
/// A datagram can be lost, so it asks twice.
const ASK_AGAIN: Duration = Duration::from_millis(500);

pub async fn search(until: Instant) -> Vec<Found> {
    let networks = get_if_addrs().unwrap_or_default().into_iter().filter_map(|interface| match interface.addr {
        IfAddr::V4(own) => Some((own.ip, Ipv4Addr::from(own.ip.to_bits() | !own.netmask.to_bits()))),
        IfAddr::V6(_) => None,
    });
    let mut networks: Vec<_> = networks.collect();
    // A server on this machine answers on each network, and is wanted only once.
    if networks.iter().any(|(own, _)| !own.is_loopback()) {
        networks.retain(|(own, _)| !own.is_loopback());
    }
    join_all(networks.into_iter().map(|(own, all)| ask(own, all, until)))
        .await
        .into_iter()
        .flatten()
        .flatten()
        .collect()
}

async fn ask(own: Ipv4Addr, all: Ipv4Addr, until: Instant) -> std::io::Result<Vec<Found>> {
    let socket = UdpSocket::bind((own, 0)).await?;
    socket.set_broadcast(true)?;
    let (mut found, mut bytes) = (Vec::new(), [0; 2048]);
    for deadline in [Instant::now() + ASK_AGAIN, until] {
        let _ = socket.send_to(b"who is JellyfinServer?", (all, JELLYFIN_PORT)).await;
        let _ = socket.send_to(b"M-SEARCH * HTTP/1.0\r\n\r\n", PLEX_GROUP).await;
        while Instant::now() < deadline
            && let Ok(Ok((length, from))) = timeout_at(deadline, socket.recv_from(&mut bytes)).await
        {
            let new = answer(&bytes[..length], from.ip()).filter(|new| found.len() < MAX_FOUND && !found.contains(new));
            found.extend(new);
        }
    }
    Ok(found)
}

/// The host is always the sender, so an answer cannot lead the owner's token to a third machine.
pub fn answer(bytes: &[u8], from: IpAddr) -> Option<Found> {
    if let Ok(told) = serde_json::from_slice::<Value>(bytes) {
        let url = Url::parse(told["Address"].as_str()?).ok()?;
        let found = Found::new(
            "jellyfin",
            told["Name"].as_str().unwrap_or_default(),
            SocketAddr::new(from, url.port_or_known_default()?),
        );
        return Some(Found { path: url.path().trim_end_matches('/').into(), tls: url.scheme() == "https", ..found });
    }
    let text = String::from_utf8_lossy(bytes);
    let header = |wanted: &str| {
        text.lines()
            .filter_map(|line| line.split_once(':'))
            .find(|(name, _)| name.eq_ignore_ascii_case(wanted))
            .map(|(_, value)| value.trim())
    };
    header("Content-Type").filter(|kind| *kind == "plex/media-server")?;
    Some(Found::new("plex", header("Name").unwrap_or_default(), SocketAddr::new(from, header("Port")?.parse().ok()?)))
}
