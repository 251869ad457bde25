//! Jellyfin and Plex, which answer a datagram.

use std::collections::HashSet;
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
const JELLYFIN_HTTP_PORT: u16 = 8096;
const PLEX_GROUP: (Ipv4Addr, u16) = (Ipv4Addr::new(239, 0, 0, 250), 32414);
/// A datagram can be lost, so it asks twice.
const ASK_AGAIN: Duration = Duration::from_millis(500);

pub async fn search(until: Instant) -> Vec<Found> {
    let networks = get_if_addrs().unwrap_or_default().into_iter().filter_map(|interface| match interface.addr {
        IfAddr::V4(own) => Some((own.ip, Ipv4Addr::from(own.ip.to_bits() | !own.netmask.to_bits()))),
        IfAddr::V6(_) => None,
    });
    let mut networks: Vec<_> = networks.collect();
    // A server on this machine is listed by an address that other machines can use too.
    if networks.iter().any(|(own, _)| !own.is_loopback()) {
        networks.retain(|(own, _)| !own.is_loopback());
    }
    let answers = join_all(networks.iter().map(|&(own, all)| ask(own, all, until))).await;
    let own: Vec<_> = networks.iter().map(|&(own, _)| own.into()).collect();
    once_each(answers.into_iter().flatten().flatten(), &own)
}

/// A server on this machine answers on each of its networks, from each of its `own` addresses.
fn once_each(answers: impl IntoIterator<Item = Found>, own: &[IpAddr]) -> Vec<Found> {
    let mut local = HashSet::new();
    let is_new = |one: &Found| !own.contains(&one.address.ip()) || local.insert((one.product, one.address.port()));
    answers.into_iter().filter(is_new).collect()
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
        // Its owner may have set the address, without a scheme, or to that of a proxy on another machine.
        let address = told["Address"].as_str()?;
        let scheme = if address.contains("://") { "" } else { "http://" };
        let url =
            Url::parse(&format!("{scheme}{address}")).ok().filter(|url| matches!(url.scheme(), "http" | "https"))?;
        let port = url.port().unwrap_or(JELLYFIN_HTTP_PORT);
        let found = Found::new("jellyfin", told["Name"].as_str().unwrap_or_default(), SocketAddr::new(from, port));
        let tls = url.scheme() == "https" && url.port().is_some();
        return Some(Found { path: url.path().trim_end_matches('/').into(), tls, ..found });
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    const SENDER: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 168, 1, 5));

    fn jellyfin(address: &str) -> Option<Found> {
        answer(json!({"Address": address, "Name": "Attic"}).to_string().as_bytes(), SENDER)
    }

    #[test]
    fn jellyfin_is_offered_on_its_own_port_whatever_address_its_owner_has_published() {
        for (address, wanted) in [
            ("http://172.17.0.2:8097/jellyfin/", (8097, "/jellyfin", false)),
            ("https://192.168.1.5:8920", (8920, "", true)),
            ("https://films.example.com", (8096, "", false)),
            ("192.168.1.5", (8096, "", false)),
            ("nas:8097", (8097, "", false)),
        ] {
            let found = jellyfin(address).unwrap();
            assert_eq!((found.address.port(), &*found.path, found.tls), wanted, "{address}");
        }
    }

    #[test]
    fn a_plex_server_is_found_and_a_plex_app_is_not() {
        let reply = |kind| format!("HTTP/1.0 200 OK\r\nContent-Type: plex/{kind}\r\nName: A: B\r\nPort: 32400\r\n");
        let server = Found::new("plex", "A: B", SocketAddr::new(SENDER, 32400));
        assert_eq!(answer(reply("media-server").as_bytes(), SENDER), Some(server));
        assert_eq!(answer(reply("media-player").as_bytes(), SENDER), None);
    }

    #[test]
    fn a_server_on_this_machine_is_listed_once_and_hides_no_other() {
        let found = ["192.168.1.5:8096", "172.17.0.1:8096", "192.168.1.6:8096"]
            .map(|address| Found::new("jellyfin", "Attic", address.parse().unwrap()));
        let own = [SENDER, found[1].address.ip()];
        assert_eq!(once_each(found.clone(), &own), [found[0].clone(), found[2].clone()]);
    }

    proptest! {
        #[test]
        fn no_answer_leads_to_another_host(address in r"(https?://|httpx:|x://)?[a-z@:/\\?#.0-9]{0,16}") {
            if let Some(found) = jellyfin(&address) {
                let offer = found.offer(&[], &mut Vec::new());
                let input = Url::parse(offer.body["input"].as_str().unwrap()).unwrap();
                prop_assert_eq!((input.host_str(), input.query()), (Some("192.168.1.5"), None));
            }
        }
    }
}
