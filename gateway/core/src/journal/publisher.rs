//! Puts this gateway's events into the cluster's journal, one at a time, so that no retry can change their order.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use async_nats::HeaderMap;
use async_nats::header::NATS_MESSAGE_ID;
use bytes::Bytes;
use semcast_io::locked;
use semcast_sdk::Sequence;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, sleep_until};
use tracing::warn;

use super::clock::AgeClock;
use super::duplicates::{self, Fingerprint};
use super::replica::{Attempts, BASIS, FINGERPRINT, GATEWAY, PRIVATE_BYTES, RUN, Replica};
use super::writer::record_of;
use super::{Entry, Receipt, Submission};
use crate::cluster::{Appended, Failure, RETRY, TIMEOUT};
use crate::events::{self, IN_TIME};
use crate::metrics::Metrics;
use crate::store::events::Record;

/// Events, and their bytes, that wait for NATS to come back. Past either, the oldest are dropped.
const MAX_HELD: usize = 4096;
const MAX_HELD_BYTES: usize = 16 << 20;
/// How long a gateway that is stopping waits for NATS to take its next event.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct Publisher {
    replica: Arc<Replica>,
    clock: AgeClock,
    held: VecDeque<Pending>,
}

struct Pending {
    id: String,
    record: Record,
    /// Only on an event of a source that others may follow.
    fingerprint: Option<Fingerprint>,
    /// Only on a change of state.
    state_key: Option<String>,
    /// How long after its moment it came here.
    late: Duration,
    since: Instant,
    receipt: Option<Receipt>,
}

impl Publisher {
    pub fn new(replica: Arc<Replica>, clock: AgeClock) -> Self {
        Self { replica, clock, held: VecDeque::new() }
    }

    /// Ends once the last sink is dropped, and its events are stored or NATS has stopped taking them.
    pub async fn run(mut self, mut queue: mpsc::Receiver<Submission>) {
        let metrics = self.replica.cluster.metrics.clone();
        let mut stop_deadline = None;
        loop {
            let Some(mut first) = self.held.pop_front() else {
                metrics.degraded.report("journal", None);
                let Some(submission) = queue.recv().await else { return };
                self.hold(submission);
                continue;
            };
            self.mark_if_late(&mut first);
            let outcome = tokio::select! {
                biased;
                () = stop_timeout(&queue, &mut stop_deadline) => {
                    self.held.push_front(first);
                    return self.abandon(queue);
                }
                outcome = self.publish(&first) => outcome,
            };
            if outcome.is_ok() {
                stop_deadline = None;
            }
            match outcome {
                Ok(Some(sequence)) => {
                    let record = Record { sequence: Sequence(sequence), ..first.record };
                    first.receipt.map(|receipt| receipt.send(Ok(Arc::new(Entry::new(record, self.clock)))));
                }
                Ok(None) => metrics.duplicates.inc(),
                Err(failure @ Failure::Refused(_)) => {
                    warn!(%failure, "an event is dropped");
                    first.give_up(&failure, &metrics);
                }
                Err(failure) => {
                    metrics.degraded.report("journal", Some(format!("events are held back: {failure}")));
                    self.held.push_front(first);
                    sleep(RETRY).await;
                    std::iter::from_fn(|| queue.try_recv().ok()).for_each(|submission| self.hold(submission));
                    self.shed(&failure);
                }
            }
        }
    }

    fn abandon(mut self, mut queue: mpsc::Receiver<Submission>) {
        std::iter::from_fn(|| queue.try_recv().ok()).for_each(|submission| self.hold(submission));
        warn!(count = self.held.len(), "events are dropped, since the gateway stops and NATS does not take them");
        let failure = Failure::Unavailable("the gateway stopped while it waited".into());
        self.held.into_iter().for_each(|held| held.give_up(&failure, &self.replica.cluster.metrics));
    }

    fn hold(&mut self, Submission { event, private_data, receipt, late, .. }: Submission) {
        let is_followed = receipt.is_none() && locked(&self.replica.view).followed.contains(&event.source);
        let id = event.id.clone();
        let fingerprint = is_followed.then(|| Fingerprint::of(&event, &private_data));
        let state_key = events::state_key(&event);
        let record = record_of(event, private_data, Sequence::START, Sequence::START, self.clock.now());
        self.held.push_back(Pending { id, record, fingerprint, state_key, late, since: Instant::now(), receipt });
    }

    /// An event that has waited for NATS is no longer live, unless it is the latest change of its state.
    fn mark_if_late(&self, first: &mut Pending) {
        let waited = first.since.elapsed();
        if waited <= IN_TIME
            || (first.state_key.is_some() && self.held.iter().all(|next| next.state_key != first.state_key))
        {
            return;
        }
        if let Ok(mut event) = serde_json::from_str(&first.record.body)
            && events::mark_if_late(&mut event, first.late + waited)
        {
            first.record.body = events::to_json(&event);
        }
    }

    /// A sender is answered in time, and can try another gateway. A source's events wait as long as there is room.
    fn shed(&mut self, failure: &Failure) {
        let mut kept = VecDeque::new();
        let mut bytes = 0;
        while let Some(held) = self.held.pop_back() {
            bytes += held.record.size();
            let is_overdue = held.receipt.is_some() && held.since.elapsed() >= TIMEOUT;
            if is_overdue || kept.len() == MAX_HELD || bytes > MAX_HELD_BYTES {
                held.give_up(failure, &self.replica.cluster.metrics);
            } else {
                kept.push_front(held);
            }
        }
        self.held = kept;
    }

    /// Gives its sequence, once listeners here can have it. `None` if another gateway has given it.
    async fn publish(&self, Pending { id, record, fingerprint, since, .. }: &Pending) -> Result<Option<u64>, Failure> {
        let Replica { cluster, progress, view } = &*self.replica;
        let key = format!("{:016x}", duplicates::digest(&record.source));
        let mut headers = HeaderMap::new();
        headers.insert(PRIVATE_BYTES, record.private_data.len().to_string());
        headers.insert(GATEWAY, cluster.gateway.as_str());
        headers.insert(RUN, cluster.run.as_str());
        match fingerprint {
            // Its basis keeps a second write of it from counting.
            Some(fingerprint) => headers.insert(FINGERPRINT, fingerprint.to_string()),
            None => headers.insert(NATS_MESSAGE_ID, id.as_str()),
        }
        let payload = Bytes::from([record.body.as_bytes(), &record.private_data].concat());
        let mut last_in_nats = None;
        let sequence = loop {
            let expected = {
                let mut view = locked(view);
                if view.attempts.id != *id {
                    view.attempts = Attempts { id: id.clone(), ..Attempts::default() };
                }
                // An earlier try worked, and only its answer was lost.
                if let Some(sequence) = view.attempts.stored {
                    break sequence;
                }
                match *fingerprint {
                    Some(fingerprint) if view.duplicates.claim(fingerprint, *since) => return Ok(None),
                    Some(_) => {
                        headers.insert(BASIS, view.conflicts.basis(&key).to_string());
                        Some(last_in_nats.take().unwrap_or_else(|| view.conflicts.last_write(&key)))
                    }
                    None => None,
                }
            };
            // The expected sequence only keeps writes that would lose out of the stream. A cluster of nats-server
            // 2.9.10 checks a 0 after it has replicated the write, and a refusal that late can damage a replica.
            let expected = expected.filter(|&last| last > 0 || !cluster.events.is_replicated());
            match cluster.events.append(&key, headers.clone(), payload.clone(), expected).await? {
                Appended::At(sequence) => {
                    progress.reach(sequence).await?;
                    if !locked(view).attempts.lost.contains(&sequence) {
                        break sequence;
                    }
                }
                Appended::Conflict(last) => {
                    progress.reach(last).await?;
                    last_in_nats = Some(last);
                }
            }
        };
        progress.reach(sequence).await.map(|()| Some(sequence))
    }
}

/// Ends `STOP_TIMEOUT` after it first finds the queue closed. A receiver cannot wait for that without taking events.
async fn stop_timeout(queue: &mpsc::Receiver<Submission>, deadline: &mut Option<Instant>) {
    while !queue.is_closed() {
        sleep(RETRY).await;
    }
    sleep_until(*deadline.get_or_insert_with(|| Instant::now() + STOP_TIMEOUT)).await;
}

impl Pending {
    fn give_up(self, failure: &Failure, metrics: &Metrics) {
        metrics.events_not_stored.inc();
        self.receipt.map(|receipt| receipt.send(Err(failure.clone().into())));
    }
}
