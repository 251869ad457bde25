//! What gateways tell each other of devices, and nobody keeps: replies, and who is connected where.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use async_nats::HeaderMap;
use bytes::Bytes;
use futures_util::StreamExt;
use tokio::sync::{Notify, mpsc, watch};
use tokio::time::{Instant, MissedTickBehavior, interval, timeout};
use tokio_tungstenite::tungstenite::Utf8Bytes;

use super::Devices;
use super::peers::{HEARTBEAT_EVERY, Heartbeat, Peers};
use crate::cluster::Cluster;
use crate::events;

const QUEUE: usize = 1024;
const SURVEY_TIME: Duration = Duration::from_secs(1);
const RUN: &str = "Semcast-Run";

/// Devices that are connected (`None`), or that cannot be dialled and why.
pub(super) type Survey = HashMap<String, Option<String>>;

pub(super) struct Relay {
    pub peers: watch::Sender<Peers>,
    /// Brings the next heartbeat forward.
    pub news: Notify,
    cluster: Cluster,
    replies: mpsc::Sender<Utf8Bytes>,
}

impl Relay {
    pub fn new(cluster: &Cluster) -> (Arc<Self>, mpsc::Receiver<Utf8Bytes>) {
        let peers = Peers::new(&cluster.run, &cluster.gateway);
        let (replies, outgoing) = mpsc::channel(QUEUE);
        let relay = Self { peers: watch::Sender::new(peers), news: Notify::new(), cluster: cluster.clone(), replies };
        (Arc::new(relay), outgoing)
    }

    /// Gives the number of apps on other gateways that get it.
    pub fn pass_on(&self, reply: Utf8Bytes) -> usize {
        if self.replies.try_send(reply).is_err() {
            self.cluster
                .metrics
                .limits
                .met("reply_relay", "replies come faster than NATS takes them, and miss other gateways");
            return 0;
        }
        self.peers.borrow().receivers()
    }

    /// As far as the others answer in time.
    pub async fn survey(&self) -> Survey {
        let client = &self.cluster.client;
        let mut all = Survey::new();
        let ask = async {
            let inbox = client.new_inbox();
            let count = self.peers.borrow().count();
            let mut answers = client.subscribe(inbox.clone()).await.ok()?.take(count);
            let subject = self.cluster.subject("survey");
            client.publish_with_reply_and_headers(subject, inbox, self.headers(), Bytes::new()).await.ok()?;
            while let Some(answer) = answers.next().await {
                all.extend(serde_json::from_slice::<Survey>(&answer.payload).unwrap_or_default());
            }
            Some(())
        };
        let _ = timeout(SURVEY_TIME, ask).await;
        all
    }

    pub async fn run(&self, devices: &Devices, mut outgoing: mpsc::Receiver<Utf8Bytes>) -> Option<()> {
        let Cluster { client, run, gateway, .. } = &self.cluster;
        let mut beats = interval(HEARTBEAT_EVERY);
        beats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut incoming = client.subscribe(self.cluster.subject("*")).await.ok()?;
        loop {
            let beat = || {
                let beat =
                    Heartbeat { run: run.clone(), gateway: gateway.clone(), receivers: devices.replies.receivers() };
                (self.cluster.subject("beat"), Bytes::from(events::to_json(&beat)))
            };
            let (subject, payload) = tokio::select! {
                _ = beats.tick() => beat(),
                () = self.news.notified() => beat(),
                Some(reply) = outgoing.recv() => (self.cluster.subject("reply"), reply.into()),
                message = incoming.next() => match self.take(message?, devices) {
                    Some(answer) => answer,
                    None => continue,
                },
            };
            let _ = client.publish_with_headers(subject, self.headers(), payload).await;
        }
    }

    /// Gives the answer, if it needs one.
    fn take(&self, message: async_nats::Message, devices: &Devices) -> Option<(String, Bytes)> {
        let is_own = message.headers.as_ref()?.get(RUN)?.as_str() == self.cluster.run;
        match message.subject.rsplit('.').next()? {
            "beat" => {
                let beat = serde_json::from_slice(&message.payload).ok()?;
                self.peers.send_modify(|peers| {
                    if peers.hear(beat, Instant::now()) {
                        self.news.notify_one();
                    }
                });
            }
            "reply" if !is_own => _ = devices.replies.deliver(message.payload.try_into().ok()?),
            "survey" if !is_own => {
                return Some((message.reply?.to_string(), events::to_json(&devices.survey()).into()));
            }
            _ => {}
        }
        None
    }

    fn headers(&self) -> HeaderMap {
        let mut headers = HeaderMap::new();
        headers.insert(RUN, self.cluster.run.as_str());
        headers
    }
}
