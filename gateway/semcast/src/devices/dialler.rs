//! Keeps a link open to an approved device, and pushes its events.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::select_ok;
use semcast_sdk::Filter;
use semcast_sdk::link::Frame;
use tokio::time::{Instant, sleep};
use tracing::{info, warn};

use super::handshake::{self, Proven};
use super::{Devices, Member, Nearby};
use crate::journal::Start;
use crate::locked;
use crate::net::{Dialled, met_limit};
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
    pub async fn run(mut self) {
        let (revoked, stop) = (self.member.revoked.clone(), self.devices.stop.clone());
        let mut redial = FIRST_REDIAL;
        loop {
            let proven = tokio::select! {
                biased;
                () = revoked.cancelled() => return,
                () = stop.cancelled() => return,
                proven = self.find(&mut redial) => proven,
            };
            let started = Instant::now();
            if let Err(error) = self.push(proven).await {
                self.report(Some(format!("{error:#}")));
            }
            if started.elapsed() > LAST_REDIAL {
                redial = FIRST_REDIAL;
            }
        }
    }

    async fn find(&mut self, redial: &mut Duration) -> Proven {
        loop {
            sleep(FIRST_REDIAL).await;
            tokio::select! {
                () = sleep(*redial - FIRST_REDIAL) => *redial = (*redial * 2).min(LAST_REDIAL),
                () = moved(&mut self.nearby, &self.link) => {}
            }
            let records = self.link.advertised_id.as_deref().map(|id| self.nearby.claiming(id)).unwrap_or_default();
            // The path stays as approved, so a record can move the device but not aim the gateway at another route.
            let path = url::Url::parse(&self.link.url).map(|url| url[url::Position::BeforePath..].to_owned());
            let addresses = records.iter().flat_map(|record| &record.sighting.addresses);
            let advertised = addresses.filter_map(|address| Some(format!("ws://{address}{}", path.as_ref().ok()?)));
            let advertised = advertised.filter(|url| *url != self.link.url && self.link.url.starts_with("ws://"));
            let urls = std::iter::once(self.link.url.clone()).chain(advertised).take(MAX_URLS);
            let tries = urls.map(|url| handshake::challenge(url, &self.devices.gateway_id, &self.link.secret).boxed());
            let found = select_ok(tries).await.map(|(proven, _)| proven);
            match found {
                Ok(proven) => return proven,
                Err(error) => self.report(Some(format!("{error:#}"))),
            }
            records.iter().for_each(|record| self.nearby.doubt(record));
        }
    }

    async fn push(&mut self, proven: Proven) -> anyhow::Result<()> {
        let _connected = self.member.connect()?;
        let after = Start::After(proven.after.unwrap_or(self.link.acknowledged));
        let mut feed = self.devices.journal.feed(Filter::default(), after, Some(self.member.audience())).await?;
        self.link.url.clone_from(&proven.url);
        self.save().await;
        self.report(None);
        let mut socket: Dialled = proven.welcome().await;
        loop {
            tokio::select! {
                biased;
                () = self.member.revoked.cancelled() => break socket.close_as_revoked().await,
                frame = socket.receive() => self.take(&frame.ok_or_else(|| anyhow::anyhow!("the link broke"))?).await,
                () = moved(&mut self.nearby, &self.link) => socket.probe().await,
                delivery = feed.next() => match delivery {
                    Some(delivery) => anyhow::ensure!(socket.send(delivery.json()).await, "it stopped reading"),
                    None => break socket.close_for_stop().await,
                },
            }
        }
        Ok(())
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
            _ => met_limit("bad_frame", "a device sent a frame that is neither ack nor reply"),
        }
        tokio::task::coop::consume_budget().await;
    }

    async fn save(&self) {
        locked(&self.member.row).access = Access::Dialled(self.link.clone());
        let (id, link) = (self.member.id.clone(), self.link.clone());
        // The journal reports a failing disk; this only costs a longer replay after a restart.
        let _ = self.devices.store.run(move |db| table::note_progress(db, &id, &link)).await;
    }

    fn report(&self, problem: Option<String>) {
        let device = &self.member.id;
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
