//! Finds the TVs on the home network.

use std::collections::BTreeSet;
use std::io;
use std::net::IpAddr;
use std::time::Duration;

use futures_util::future::join_all;
use ipnet::Ipv4Net;
use socket2::SockRef;
use tokio::net::UdpSocket;
use tokio::time::timeout;
use tracing::debug;
use url::{Host, Url};

use super::{Tv, TvError};
use crate::hybridcast::ssdp::{self, GROUP, MAX_DATAGRAM};

/// A datagram can be lost, so it asks twice. A device may wait a second before it answers.
const WAITS: [Duration; 2] = [Duration::from_millis(300), Duration::from_millis(1200)];
const MAX_DEVICES: usize = 64;
const MAX_AT_ONE_ADDRESS: usize = 4;

/// The description URLs that came from one network.
struct Answers {
    network: Ipv4Net,
    urls: BTreeSet<Url>,
}

pub async fn tvs() -> Vec<Tv> {
    let asked = join_all(ssdp::networks().into_iter().map(async |network| {
        let mut answers = Answers { network, urls: BTreeSet::new() };
        answers.gather().await.unwrap_or_else(|error| debug!(%network, %error, "a network cannot be searched"));
        answers.urls
    }));
    let urls: BTreeSet<_> = asked.await.into_iter().flatten().collect();
    // Most DIAL devices are no Hybridcast TVs.
    let passed_over = |error: &anyhow::Error| debug!(error = ?format!("{error:#}"), "a DIAL device is passed over");
    join_all(urls.into_iter().map(Tv::read)).await.into_iter().flat_map(|tv| tv.inspect_err(passed_over)).collect()
}

/// A device chooses its name and id, so an address always comes first.
pub fn pick(mut tvs: Vec<Tv>, wanted: &str) -> Result<Tv, TvError> {
    let is_address = wanted.parse::<IpAddr>().is_ok();
    tvs.retain(|tv| {
        let names = if is_address { [tv.host(), None] } else { [Some(&*tv.about.name), tv.about.id.as_deref()] };
        names.into_iter().flatten().any(|name| name.to_lowercase() == wanted.to_lowercase())
    });
    match (tvs.pop(), tvs.is_empty()) {
        (Some(tv), true) => Ok(tv),
        (Some(_), false) => Err(TvError::Invalid(format!("several TVs answer to {wanted:?}; use an address or a URL"))),
        (None, _) => Err(TvError::NotFound(format!("no TV on the network answers to {wanted:?}"))),
    }
}

impl Answers {
    async fn gather(&mut self) -> io::Result<()> {
        let (socket, mut datagram) = (UdpSocket::bind((self.network.addr(), 0)).await?, vec![0; MAX_DATAGRAM]);
        SockRef::from(&socket).set_multicast_if_v4(&self.network.addr())?;
        for wait in WAITS {
            socket.send_to(ssdp::search().as_bytes(), GROUP).await?;
            let listen = async {
                while let Ok((size, from)) = socket.recv_from(&mut datagram).await {
                    ssdp::location(&datagram[..size]).inspect(|location| self.take(location, from.ip()));
                }
            };
            let _ = timeout(wait, listen).await;
        }
        Ok(())
    }

    /// A device may point only at itself, or it could have the gateway call any address.
    fn take(&mut self, location: &str, from: IpAddr) {
        let (Ok(url), IpAddr::V4(from)) = (Url::parse(location), from) else { return };
        let is_senders = |url: &Url| url.host() == Some(Host::Ipv4(from));
        let has_room = self.urls.len() < MAX_DEVICES
            && self.urls.iter().filter(|url| is_senders(url)).count() < MAX_AT_ONE_ADDRESS;
        if url.scheme() == "http" && is_senders(&url) && self.network.contains(&from) && has_room {
            self.urls.insert(url);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_device_is_heard_only_about_itself(
            elsewhere in "(http://(127\\.0\\.0\\.1|10\\.0\\.0\\.3|10\\.0\\.0\\.2@tv|[a-z]{1,9})|(file|ws)://10\\.0\\.0\\.2)/", count in 1..20usize,
        ) {
            let mut answers = Answers { network: "10.0.0.1/24".parse()?, urls: BTreeSet::new() };
            answers.take(&elsewhere, [10, 0, 0, 2].into());
            answers.take("http://10.0.1.2/", [10, 0, 1, 2].into());
            prop_assert!(answers.urls.is_empty());
            (0..count).for_each(|number| answers.take(&format!("http://10.0.0.2/{number}"), [10, 0, 0, 2].into()));
            prop_assert_eq!(answers.urls.len(), count.min(MAX_AT_ONE_ADDRESS));
        }
    }
}
