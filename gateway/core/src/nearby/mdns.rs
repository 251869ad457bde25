//! Kodi, Cast and Home Assistant, which announce themselves with DNS-SD.

use std::net::SocketAddr;

use futures_util::future::join_all;
use semcast_sdk::discovery::Discovery;
use tokio::time::{Instant, timeout_at};
use tracing::warn;

use super::{Found, MAX_FOUND};

const KODI: &str = "_xbmc-jsonrpc._tcp.local.";
/// Kodi's web server, whose port is not the one to follow it on.
const KODI_WEB: &str = "_xbmc-jsonrpc-h._tcp.local.";
const KODI_PORT: u16 = 9090;
const SERVICES: [(&str, &str); 4] = [
    (KODI, "kodi"),
    (KODI_WEB, "kodi"),
    ("_googlecast._tcp.local.", "cast"),
    ("_home-assistant._tcp.local.", "homeassistant"),
];

pub async fn search(until: Instant) -> Vec<Found> {
    let Ok(discovery) = Discovery::new().inspect_err(|error| warn!(%error, "players have to be added by address"))
    else {
        return Vec::new();
    };
    let browse = async |(service, product): (&str, &'static str)| {
        let (mut found, Ok(mut browser)) = (Vec::<Found>::new(), discovery.browse(service)) else { return Vec::new() };
        let mut names = Vec::new();
        while let Ok(Some((sighting, text))) = timeout_at(until, browser.next_seen()).await {
            let name = text.get("fn").or(text.get("location_name")).unwrap_or(&sighting.name);
            let name = name.trim_end_matches(" jsonrpc-tcp").trim_end_matches(" jsonrpc-http");
            let mut one = Found::new(product, name, sighting.addresses[0]);
            one.tls = text
                .get("internal_url")
                .is_some_and(|url| url.starts_with("https:") && url.ends_with(&format!(":{}", one.address.port())));
            // A service is seen again as more of its addresses come.
            match names.iter().position(|known| *known == sighting.name) {
                Some(known) => found[known] = one,
                None if found.len() < MAX_FOUND => {
                    names.push(sighting.name);
                    found.push(one);
                }
                None => {}
            }
        }
        found
    };
    let mut found = join_all(SERVICES.map(browse)).await;
    let only_web: Vec<_> = found
        .remove(1)
        .into_iter()
        .filter(|web| found[0].iter().all(|own| own.address.ip() != web.address.ip()))
        .collect();
    found[0]
        .extend(only_web.into_iter().map(|web| Found { address: SocketAddr::new(web.address.ip(), KODI_PORT), ..web }));
    found.concat()
}
