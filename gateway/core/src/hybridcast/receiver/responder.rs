//! Answers SSDP searches.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use ipnet::Ipv4Net;
use semcast_io::net::LimitCounts;
use socket2::{Domain, Socket, Type};
use tokio::net::UdpSocket;
use tokio::time::{interval, sleep};
use tracing::warn;

use super::{DESCRIPTION, Receiver};
use crate::hybridcast::documents::DEVICE_TYPE;
use crate::hybridcast::ssdp::{self, DIAL, GROUP, MAX_DATAGRAM};

/// Counts start again, and new networks are joined, this often.
const ROUND: Duration = Duration::from_secs(5);
const MAX_SEARCHES_A_ROUND: u32 = 20;
const MAX_SEEKERS_A_ROUND: usize = 256;

/// Whom it answers. A sender's address can be forged, so the answers stay on the home network, and are few.
struct Round {
    networks: Vec<Ipv4Net>,
    searches: HashMap<Ipv4Addr, u32>,
    limits: LimitCounts,
}

impl Receiver {
    pub(in crate::hybridcast) async fn answer_searches(self: Arc<Self>, listener: SocketAddr) {
        if listener.ip().is_loopback() {
            return warn!("the gateway listens on loopback, so no companion app can find it");
        }
        while let Err(error) = self.respond(listener).await {
            self.health.report(Some(format!("apps cannot find the receiver: UDP port {}: {error}", GROUP.port())));
            sleep(ROUND).await;
        }
    }

    async fn respond(&self, listener: SocketAddr) -> io::Result<()> {
        let (socket, mut rounds, mut datagram) = (bind()?, interval(ROUND), vec![0; MAX_DATAGRAM]);
        let limits = &self.services.metrics.limits;
        let mut round = Round::new(Vec::new(), limits);
        self.health.report(None);
        loop {
            let (size, from) = tokio::select! {
                biased;
                _ = rounds.tick() => {
                    let is_served = |own: &Ipv4Net| listener.ip().is_unspecified() || listener.ip() == own.addr();
                    round = Round::new(ssdp::networks().into_iter().filter(is_served).collect(), limits);
                    // It fails where the group is joined already.
                    round.networks.iter().for_each(|own| drop(socket.join_multicast_v4(*GROUP.ip(), own.addr())));
                    continue;
                }
                received = socket.recv_from(&mut datagram) => received?,
            };
            let Some(sought) = ssdp::sought(&datagram[..size]) else { continue };
            let mut targets = vec!["upnp:rootdevice", &self.udn, DEVICE_TYPE, DIAL];
            targets.retain(|target| sought == "ssdp:all" || sought == *target);
            let Some(own) = targets.first().and_then(|_| round.admit(from.ip())) else { continue };
            let location = format!("http://{own}:{}{DESCRIPTION}", listener.port());
            for target in targets {
                // One that is lost is searched for again.
                let _ = socket.try_send_to(ssdp::answer(target, &self.udn, &location).as_bytes(), from);
            }
        }
    }
}

impl Round {
    fn new(networks: Vec<Ipv4Net>, limits: &LimitCounts) -> Self {
        Self { networks, searches: HashMap::new(), limits: limits.clone() }
    }

    /// The gateway's address on the seeker's network, if it is to be answered.
    fn admit(&mut self, seeker: IpAddr) -> Option<Ipv4Addr> {
        let IpAddr::V4(seeker) = seeker else { return None };
        let own = self.networks.iter().find(|network| network.contains(&seeker))?.addr();
        let count = self.searches.get(&seeker).copied().unwrap_or(0);
        if count == MAX_SEARCHES_A_ROUND || count == 0 && self.searches.len() == MAX_SEEKERS_A_ROUND {
            self.limits.met("ssdp", &format!("{seeker} searches, and too many searches have been answered"));
            return None;
        }
        self.searches.insert(seeker, count + 1);
        Some(own)
    }
}

/// A media server on the same hub has the port too.
fn bind() -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_reuse_port(true)?;
    socket.set_nonblocking(true)?;
    // Bound to the group, it takes none of the datagrams that are sent to such a server alone.
    socket.bind(&GROUP.into())?;
    UdpSocket::from_std(socket.into())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn only_neighbours_are_answered_and_a_flood_costs_only_itself(flood in 0..60u32, stranger in 11..=255u8) {
            let mut round = Round::new(vec!["10.0.0.1/24".parse()?, "10.0.1.7/24".parse()?], &LimitCounts::default());
            let answered = (0..flood).filter_map(|_| round.admit([10, 0, 0, 9].into())).count();
            prop_assert_eq!(answered as u32, flood.min(MAX_SEARCHES_A_ROUND));
            prop_assert_eq!(round.admit([10, 0, 1, 2].into()), Some([10, 0, 1, 7].into()));
            prop_assert_eq!(round.admit([stranger, 0, 0, 9].into()), None);
        }
    }
}
