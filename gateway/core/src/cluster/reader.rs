//! Reads a stream from its start and for ever, each message once and in order, whichever server dies.

use std::sync::Arc;
use std::time::Duration;

use async_nats::{HeaderMap, Message, Subscriber};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use jiff::Timestamp;
use serde_json::json;
use tokio::time::{sleep, timeout};

use super::log::checked;
use super::{Failure, Log, RETRY};
use crate::metrics::Metrics;

const HEARTBEAT: Duration = Duration::from_secs(1);
/// After this, the consumer is taken to have died with its server.
const SILENCE: Duration = Duration::from_millis(2500);

pub struct Reader {
    log: Log,
    /// What the owner is told is degraded.
    part: &'static str,
    metrics: Arc<Metrics>,
    position: u64,
    /// The stream's end when the consumer was made.
    backlog_through: u64,
    consumer: Option<Consumer>,
}

struct Consumer {
    inbox: Subscriber,
    received: u64,
}

pub enum Step {
    Item(Item),
    /// The stream no longer has anything up to here.
    Skipped(u64),
}

pub struct Item {
    pub sequence: u64,
    pub key: String,
    pub headers: HeaderMap,
    pub payload: Bytes,
    /// By the server's clock. `None` for a message of this moment.
    pub stored_at: Option<Timestamp>,
}

impl Item {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.as_str())
    }
}

impl Reader {
    pub fn steps(log: &Log, part: &'static str, metrics: &Arc<Metrics>) -> impl Stream<Item = Step> + use<> {
        let reader =
            Self { log: log.clone(), part, metrics: metrics.clone(), position: 0, backlog_through: 0, consumer: None };
        stream::unfold(reader, async |mut reader| Some((reader.next().await, reader)))
    }

    async fn next(&mut self) -> Step {
        loop {
            let Some(consumer) = &mut self.consumer else {
                let started = self.start().await;
                let problem = |failure| format!("nothing new comes from other gateways: {failure}");
                self.metrics.degraded.report(self.part, started.as_ref().err().map(problem));
                match started {
                    Ok(true) => return Step::Skipped(self.position),
                    Ok(false) => {}
                    Err(_) => sleep(RETRY).await,
                }
                continue;
            };
            let Some((message, Metadata { sequence, time, .. })) = consumer.next(&self.log).await else {
                self.consumer = None;
                continue;
            };
            if sequence > self.position {
                self.position = sequence;
                return Step::Item(Item {
                    sequence,
                    key: message.subject.strip_prefix(&self.log.prefix).unwrap_or_default().into(),
                    headers: message.headers.unwrap_or_default(),
                    payload: message.payload,
                    stored_at: (sequence <= self.backlog_through).then_some(time),
                });
            }
        }
    }

    /// Tells whether it has to start past its position.
    async fn start(&mut self) -> Result<bool, Failure> {
        let (dropped_through, last) = self.log.extent().await?;
        if last < self.position {
            return Err(Failure::Refused(format!("{} has lost its end; restart this gateway", self.log.stream)));
        }
        let client = &self.log.client;
        let position = self.position.max(dropped_through);
        let subject = client.new_inbox();
        let inbox = client.subscribe(subject.clone()).await.map_err(|error| Failure::Unavailable(error.to_string()))?;
        let config = json!({
            "deliver_subject": subject,
            "deliver_policy": "by_start_sequence",
            "opt_start_seq": position + 1,
            "ack_policy": "none",
            "flow_control": true,
            "idle_heartbeat": HEARTBEAT.as_nanos() as u64,
            "num_replicas": 1,
            "mem_storage": true,
        });
        checked(self.log.call("CONSUMER.CREATE", &json!({"stream_name": self.log.stream, "config": config})).await?)?;
        self.consumer = Some(Consumer { inbox, received: 0 });
        self.backlog_through = last;
        Ok(std::mem::replace(&mut self.position, position) < position)
    }
}

impl Consumer {
    /// `None` once it is silent, or something that it sent has not come.
    async fn next(&mut self, log: &Log) -> Option<(Message, Metadata)> {
        loop {
            let message = timeout(SILENCE, self.inbox.next()).await.ok()??;
            if message.status.is_none() {
                let metadata = Metadata::parse(message.reply.as_deref()?)?;
                self.received += 1;
                return (metadata.sent == self.received).then_some((message, metadata));
            }
            let header = |name: &str| Some(message.headers.as_ref()?.get(name)?.as_str());
            if header("Nats-Last-Consumer").is_some_and(|sent| sent.parse() != Ok(self.received)) {
                return None;
            }
            // The server sends no more until this is answered.
            if let Some(subject) = message.reply.as_deref().or(header("Nats-Consumer-Stalled")) {
                log.client.publish(subject.to_owned(), Bytes::new()).await.ok()?;
            }
        }
    }
}

/// What a message's reply subject says of it.
#[derive(Debug, PartialEq)]
struct Metadata {
    sequence: u64,
    /// How many the consumer has sent, with this one.
    sent: u64,
    time: Timestamp,
}

impl Metadata {
    fn parse(reply: &str) -> Option<Self> {
        // The longer form has a domain and an account after `$JS.ACK`.
        let mut numbers = reply.split('.').skip(if reply.split('.').count() > 9 { 7 } else { 5 });
        let mut next = || numbers.next()?.parse::<u64>().ok();
        Some(Self { sequence: next()?, sent: next()?, time: Timestamp::from_nanosecond(next()?.into()).ok()? })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn both_forms_of_a_reply_subject_give_the_metadata(sequence: u64, sent: u64, time: u64, junk in "[0-9.$A-Z]{0,40}") {
            let metadata = Some(Metadata { sequence, sent, time: Timestamp::from_nanosecond(time.into())? });
            prop_assert_eq!(&Metadata::parse(&format!("$JS.ACK.s.c.1.{sequence}.{sent}.{time}.0")), &metadata);
            prop_assert_eq!(&Metadata::parse(&format!("$JS.ACK._.a.s.c.1.{sequence}.{sent}.{time}.0.x")), &metadata);
            prop_assert_eq!(Metadata::parse(&junk.replace('.', "")), None);
        }
    }
}
