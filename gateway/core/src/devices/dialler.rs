//! Keeps a link open to an approved device, and pushes its events.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::select_ok;
use semcast_io::locked;
use semcast_io::net::Dialled;
use semcast_sdk::link::Frame;
use semcast_sdk::{Backoff, Filter, Sequence};
use tokio::time::{Instant, sleep};
use tracing::{info, warn};
use url::{Position, Url};

use super::handshake::{self, Proven};
use super::{Devices, Member, Nearby};
use crate::journal::{Delivery, Start};
use crate::store::devices::{self as table, Access, Link};

const FIRST_REDIAL: Duration = Duration::from_millis(250);
const LAST_REDIAL: Duration = Duration::from_secs(15);
/// All are tried at once, so that an impostor's silence does not hold up the device.
const MAX_URLS: usize = 32;

pub(super) struct Dialler {
    pub devices: Arc<Devices>,
    pub member: Arc<Member>,
    pub link: Link,
    pub nearby: Nearby,
}

impl Dialler {
    #[cfg(not(feature = "nats"))]
    pub async fn run(mut self) {
        self.dial().await;
    }

    /// In a cluster, it dials only while that falls to this gateway.
    #[cfg(feature = "nats")]
    pub async fn run(mut self) {
        let Some(mut peers) = self.devices.shared.as_ref().map(|shared| shared.relay.peers.subscribe()) else {
            return self.dial().await;
        };
        let (member, stop) = (self.member.clone(), self.devices.stop.clone());
        loop {
            tokio::select! {
                biased;
                () = member.revoked.cancelled() => return,
                () = stop.cancelled() => return,
                () = peers.wait_for(|peers| peers.dials_for(&member.home)).map(drop) => {}
            }
            if let Access::Dialled(link) = &locked(&member.row).access {
                self.link = link.clone();
            }
            tokio::select! {
                () = self.dial() => return,
                () = peers.wait_for(|peers| !peers.dials_for(&member.home)).map(drop) => {}
            }
            *locked(&member.problem) = None;
        }
    }

    async fn dial(&mut self) {
        let (revoked, stop) = (self.member.revoked.clone(), self.devices.stop.clone());
        let mut backoff = Backoff::new(FIRST_REDIAL, LAST_REDIAL);
        while let Some(Some(found)) = revoked.run_until_cancelled(stop.run_until_cancelled(self.find())).await {
            let started = Instant::now();
            if let Err(error) = async { self.push(found?).await }.await {
                self.report(Some(format!("{error:#}")));
            }
            if started.elapsed() > LAST_REDIAL {
                backoff.reset();
            }
            tokio::select! {
                () = sleep(backoff.next_wait()) => {}
                () = moved(&mut self.nearby, &self.link) => sleep(FIRST_REDIAL).await,
                () = stop.cancelled() => {}
            }
        }
    }

    /// Tries its last address, those advertised under its id, and those of its host name, which an impostor that
    /// has taken over its record does not hide.
    async fn find(&self) -> anyhow::Result<Proven> {
        let records = self.link.advertised_id.as_deref().map(|id| self.nearby.claiming(id)).unwrap_or_default();
        let advertised = records.iter().flat_map(|record| record.sighting.addresses.clone());
        let last = Url::parse(&self.link.url)?;
        // The path stays as approved, so a record can move the device but not aim the gateway at another route.
        let at = |address: SocketAddr| format!("ws://{address}{}", &last[Position::BeforePath..]);
        let mut urls = vec![self.link.url.clone()];
        urls.extend(advertised.map(at).filter(|url| *url != self.link.url && last.scheme() == "ws").take(MAX_URLS));
        let error = match self.first_to_prove(urls.clone()).await {
            Ok(proven) => return Ok(proven),
            Err(error) => error,
        };
        records.iter().for_each(|record| self.nearby.doubt(record));
        let port = last.port_or_known_default().unwrap_or_default();
        let named =
            self.nearby.addresses_of(self.link.host.as_deref()).await.into_iter().map(|ip| at((ip, port).into()));
        let named: Vec<_> = named.filter(|url| !urls.contains(url)).collect();
        if named.is_empty() { Err(error) } else { self.first_to_prove(named).await }
    }

    async fn first_to_prove(&self, urls: Vec<String>) -> anyhow::Result<Proven> {
        let challenge = |url| {
            handshake::challenge(url, &self.devices.gateway_id, &self.link.secret, &self.devices.metrics.limits).boxed()
        };
        Ok(select_ok(urls.into_iter().map(challenge)).await?.0)
    }

    async fn push(&mut self, proven: Proven) -> anyhow::Result<()> {
        let _connected = self.member.connect()?;
        let after = Start::After(proven.after.unwrap_or(self.link.acknowledged));
        let mut feed = self.devices.journal.feed(Filter::default(), after, Some(self.member.audience())).await?;
        self.link.url.clone_from(&proven.url);
        self.save().await;
        self.report(None);
        let mut socket: Dialled = proven.welcome().await;
        let mut last_sent = Sequence::START;
        let problem = loop {
            tokio::select! {
                biased;
                () = self.member.revoked.cancelled() => {
                    socket.close_as_revoked().await;
                    return Ok(());
                }
                frame = socket.receive() => match frame {
                    Some(frame) => self.take(&frame).await,
                    None => break Some("the link broke"),
                },
                () = moved(&mut self.nearby, &self.link) => socket.probe().await,
                delivery = feed.next() => {
                    let Some(delivery) = delivery else {
                        socket.close_for_stop().await;
                        break None;
                    };
                    if !matches!(delivery, Delivery::Gap(_)) {
                        last_sent = delivery.cursor();
                    }
                    if !socket.send(delivery.json()).await {
                        break Some("it stopped reading");
                    }
                }
            }
        };
        // What its filter passed over is not missed when the journal drops it.
        if self.link.acknowledged >= last_sent {
            self.link.acknowledged = self.link.acknowledged.max(feed.cursor());
            self.save().await;
        }
        problem.map_or(Ok(()), |problem| Err(anyhow::anyhow!(problem)))
    }

    async fn take(&mut self, frame: &[u8]) {
        match serde_json::from_slice(frame) {
            Ok(Frame::Ack { sequence })
                if sequence > self.link.acknowledged && sequence <= self.devices.journal.head() =>
            {
                self.link.acknowledged = sequence;
                self.save().await;
            }
            Ok(Frame::Ack { .. }) => {}
            Ok(Frame::Reply { data }) => drop(self.devices.replies.send(Some(&self.member), data)),
            _ => self.devices.metrics.limits.met("bad_frame", "a device sent a frame that is neither ack nor reply"),
        }
        tokio::task::coop::consume_budget().await;
    }

    async fn save(&self) {
        locked(&self.member.row).access = Access::Dialled(self.link.clone());
        let (id, link) = (self.member.id.clone(), self.link.clone());
        // The journal reports a failing disk; this only costs a longer replay after a restart.
        match &*self.devices {
            #[cfg(feature = "nats")]
            Devices { shared: Some(shared), .. } => {
                _ = shared.modify(&self.member, |kept| kept.row.access = Access::Dialled(link.clone())).await
            }
            _ => _ = self.devices.store.run(move |db| table::note_progress(db, &id, &link)).await,
        }
    }

    fn report(&self, problem: Option<String>) {
        let device = &self.member.id;
        self.member.dialled.notify_one();
        match (&problem, std::mem::replace(&mut *locked(&self.member.problem), problem.clone())) {
            (None, _) => info!(device, "the link to a device is up"),
            (Some(problem), before) if before.as_ref() != Some(problem) => {
                warn!(device, ?problem, "no link to a device")
            }
            _ => {}
        }
    }
}

/// Resolves when the records that claim the device's id change.
async fn moved(nearby: &mut Nearby, link: &Link) {
    if let Some(id) = &link.advertised_id {
        let before = nearby.claiming(id);
        while nearby.records.changed().await.is_ok() {
            if nearby.claiming(id) != before {
                return;
            }
        }
    }
    std::future::pending().await
}
