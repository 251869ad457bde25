//! Searches the network for players that announce themselves. What answers is only listed, and never contacted.

pub mod datagrams;
mod mdns;

use std::net::SocketAddr;
use std::time::Duration;

use semcast_sdk::{Configured, Nearby, SourceInfo};
use tokio::sync::Mutex;
use tokio::time::Instant;
use url::Url;

use crate::registry::{MAX_NAME, first_free, is_name};

const SEARCH_TIME: Duration = Duration::from_secs(2);
/// Of each way of searching, no more answers than this are kept.
const MAX_FOUND: usize = 64;

/// A player that has answered. Anyone on the network can claim any of this.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Found {
    /// The scheme of its input.
    pub product: &'static str,
    pub name: String,
    pub address: SocketAddr,
    /// What follows the port in its input.
    pub path: String,
    pub tls: bool,
}

/// One search runs at a time, and those who ask meanwhile share it.
pub struct Search {
    is_allowed: bool,
    last: Mutex<Option<(Instant, Vec<Found>)>>,
}

impl Search {
    /// One that is not allowed sends nothing, and finds nothing.
    pub fn new(is_allowed: bool) -> Self {
        Self { is_allowed, last: Mutex::default() }
    }

    /// `sources` are those that the gateway has.
    pub async fn find(&self, sources: &[Configured<SourceInfo>]) -> Vec<Nearby> {
        if !self.is_allowed {
            return Vec::new();
        }
        let asked_at = Instant::now();
        let mut last = self.last.lock().await;
        last.take_if(|(ended, _)| *ended < asked_at);
        if last.is_none() {
            let until = Instant::now() + SEARCH_TIME;
            let (announced, answered) = tokio::join!(mdns::search(until), datagrams::search(until));
            let mut found = [announced, answered].concat();
            found.sort();
            found.dedup_by(|a, b| (a.product, a.address) == (b.product, b.address));
            *last = Some((Instant::now(), found));
        }
        let mut taken: Vec<_> = sources.iter().map(|source| source.info.name.clone()).collect();
        last.iter().flat_map(|(_, found)| found).map(|found| found.offer(sources, &mut taken)).collect()
    }
}

impl Found {
    fn new(product: &'static str, name: &str, address: SocketAddr) -> Self {
        let name = name.trim().chars().filter(|one| !one.is_control()).take(MAX_NAME).collect();
        Self { product, name, address, path: String::new(), tls: false }
    }

    fn offer(&self, sources: &[Configured<SourceInfo>], taken: &mut Vec<String>) -> Nearby {
        let input = format!("{}://{}{}", self.product, self.address, self.path);
        let is_this = |source: &Configured<SourceInfo>| {
            let same = |own: Url, found: Url| {
                (own.scheme(), own.host()) == (found.scheme(), found.host())
                    && own.port().is_none_or(|port| port == self.address.port())
            };
            Url::parse(&source.info.input)
                .ok()
                .zip(Url::parse(&input).ok())
                .is_some_and(|(own, found)| same(own, found))
        };
        let words: Vec<_> =
            self.name.split(|one: char| !is_name(&format!("a{one}"))).filter(|word| is_name(word)).collect();
        let stem: String = words.join("-").chars().take(MAX_NAME - 8).collect();
        let is_reserved = |name: &str| ["api", "tv", "owner", "hybridcast"].contains(&name);
        let name = first_free(if is_name(&stem) { &stem } else { self.product }, |name| {
            is_reserved(name) || taken.iter().any(|own| own == name)
        });
        taken.push(name.clone());
        let mut nearby = Nearby::default();
        nearby.kind = "player".into();
        nearby.product = self.product.into();
        nearby.name.clone_from(&self.name);
        nearby.address = self.address.to_string();
        nearby.needs.extend(matches!(self.product, "plex" | "homeassistant").then(|| "token".into()));
        nearby.added = sources.iter().any(is_this);
        nearby.route = "/v1/sources".into();
        nearby.body.extend([("name".into(), name.into()), ("input".into(), input.into())]);
        nearby.body.extend(self.tls.then(|| ("tls".into(), true.into())));
        nearby
    }
}

/// Searches this machine's networks for two seconds, with no gateway.
pub async fn find_nearby() -> Vec<Nearby> {
    Search::new(true).find(&[]).await
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn each_offer_has_a_name_that_a_source_can_take(name in r"(?s).{0,100}|tv|api|Kodi \(lounge\)") {
            let found = Found::new("kodi", &name, "192.168.1.20:9090".parse().unwrap());
            let mut taken = Vec::new();
            let [first, second] = [(); 2].map(|()| found.offer(&[], &mut taken).body["name"].as_str().unwrap().to_owned());
            prop_assert!(is_name(&first) && is_name(&second) && first != second && first != "tv" && first != "api");
        }
    }
}
