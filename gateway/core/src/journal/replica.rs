//! Copies the cluster's journal into this gateway's, from which listeners are served as ever.

use std::collections::HashSet;
use std::pin::pin;
use std::sync::{Arc, Mutex};

use futures_util::StreamExt;
use semcast_io::locked;
use semcast_sdk::{Destination, Sequence};
use serde::Deserialize;
use tracing::warn;

use super::QUEUE;
use super::clock::AgeClock;
use super::conflicts::{Conflicts, Verdict};
use super::duplicates::{Author, Duplicates};
use super::writer::Writer;
use crate::cluster::{Cluster, Item, Progress, Reader, Step};
use crate::store::events::Record;

/// A message in the stream is an event's JSON, and then this many bytes of the message that it came from.
pub(super) const PRIVATE_BYTES: &str = "Semcast-Private-Bytes";
pub(super) const GATEWAY: &str = "Semcast-Gateway";
pub(super) const RUN: &str = "Semcast-Run";
pub(super) const FINGERPRINT: &str = "Semcast-Mark";
pub(super) const BASIS: &str = "Semcast-Basis";

pub(super) struct Replica {
    pub cluster: Cluster,
    pub progress: Progress,
    pub view: Mutex<StreamView>,
}

/// What the publisher has to know of the stream.
#[derive(Default)]
pub(super) struct StreamView {
    /// The sources that other gateways may follow too.
    pub followed: HashSet<String>,
    pub duplicates: Duplicates,
    pub conflicts: Conflicts,
    pub attempts: Attempts,
}

/// What has become of the writes of the event that this gateway is publishing.
#[derive(Default)]
pub(super) struct Attempts {
    pub id: String,
    pub stored: Option<u64>,
    pub lost: Vec<u64>,
}

/// The part of the stream that is read, and not yet in the journal.
#[derive(Default)]
struct Batch {
    records: Vec<Record>,
    /// The last sequence that is an event or a gap. A write that lost is neither.
    head: u64,
    read_through: u64,
}

#[derive(Deserialize)]
struct Attributes {
    id: String,
    source: String,
    #[serde(rename = "type")]
    kind: String,
    subject: Option<String>,
    device: Option<String>,
    destination: Option<Destination>,
}

impl Replica {
    pub fn new(cluster: &Cluster) -> Arc<Self> {
        Arc::new(Self { cluster: cluster.clone(), progress: Progress::new(&cluster.events), view: Mutex::default() })
    }

    pub async fn copy_into(&self, mut writer: Writer) {
        let mut steps =
            pin!(Reader::steps(&self.cluster.events, "nats_events", &self.cluster.metrics).ready_chunks(QUEUE));
        let mut pruning = writer.pruning();
        let mut batch = Batch::default();
        loop {
            let ready = tokio::select! {
                Some(ready) = steps.next() => ready,
                _ = pruning.tick() => {
                    writer.prune().await;
                    continue;
                }
            };
            for step in ready {
                match step {
                    Step::Skipped(sequence) => self.skip_to(sequence, &mut batch),
                    Step::Item(item) => self.take(&item, writer.clock(), &mut batch),
                }
            }
            let records = std::mem::take(&mut batch.records);
            writer.adopt(records, Sequence(batch.head), Sequence(batch.read_through + 1)).await;
            self.progress.advance(batch.read_through);
        }
    }

    fn skip_to(&self, sequence: u64, batch: &mut Batch) {
        if locked(&self.view).conflicts.skip_to(sequence) {
            batch.head = sequence;
            batch.read_through = sequence;
        }
    }

    fn take(&self, item: &Item, clock: AgeClock, batch: &mut Batch) {
        let sequence = item.sequence;
        // The stream may drop messages while it is being read.
        self.skip_to(sequence - 1, batch);
        let event = parse(item, Sequence(batch.head), clock);
        let verdict = self.judge(item, event.as_ref(), clock);
        batch.read_through = sequence;
        match (verdict, event) {
            (Verdict::Lost, _) => return,
            (Verdict::Counts, Some((_, record))) => batch.records.push(record),
            (Verdict::Counts, None) => {
                warn!(sequence, "a message in the journal's stream is no event; it is told as a gap");
            }
            // It is as old as what the stream has dropped, and is told as a gap like that.
            (Verdict::Unknown, _) => {}
        }
        batch.head = sequence;
    }

    /// Updates the whole view under one lock, so that a write's basis covers only what it was compared with.
    fn judge(&self, item: &Item, event: Option<&(String, Record)>, clock: AgeClock) -> Verdict {
        let fingerprint = item.header(FINGERPRINT).and_then(|text| text.parse().ok());
        let author = match item.header(GATEWAY) == Some(&self.cluster.gateway) {
            _ if item.header(RUN) == Some(&self.cluster.run) => Author::ThisRun,
            true if item.stored_at.is_some() => Author::EarlierRun,
            _ => Author::Other,
        };
        let mut view = locked(&self.view);
        let verdict = if fingerprint.is_some() {
            view.conflicts.judge(&item.key, item.sequence, item.header(BASIS).and_then(|text| text.parse().ok()))
        } else {
            view.conflicts.pass(item.sequence);
            Verdict::Counts
        };
        let Some((id, record)) = event else { return verdict };
        if let Some(fingerprint) = fingerprint.filter(|_| verdict == Verdict::Counts) {
            view.duplicates.note(fingerprint, item.sequence, author, clock.instant_of(record.stored_at));
        } else if fingerprint.is_none()
            && !matches!(&*record.kind, semcast_sdk::kind::SEM | semcast_sdk::kind::MESSAGE)
            && let Ok(event) = serde_json::from_str(&record.body)
        {
            view.duplicates.overrule(&event);
        }
        if author == Author::ThisRun && *id == view.attempts.id {
            match verdict {
                Verdict::Lost => view.attempts.lost.push(item.sequence),
                Verdict::Counts | Verdict::Unknown => view.attempts.stored = Some(item.sequence),
            }
        }
        verdict
    }
}

/// Gives the event's id and its record.
fn parse(item: &Item, previous: Sequence, clock: AgeClock) -> Option<(String, Record)> {
    let private_bytes: usize = item.header(PRIVATE_BYTES)?.parse().ok()?;
    let (body, private_data) = item.payload.split_at(item.payload.len().checked_sub(private_bytes)?);
    let body = str::from_utf8(body).ok()?;
    let Attributes { id, source, kind, subject, device, destination } = serde_json::from_str(body).ok()?;
    let record = Record {
        sequence: Sequence(item.sequence),
        previous,
        // The server's clock may differ from ours, so it dates only what we did not see come.
        stored_at: item.stored_at.map_or(clock.now(), |time| time.min(clock.now())),
        source,
        kind,
        subject,
        body: body.into(),
        device,
        private_data: private_data.into(),
        destination,
    };
    Some((id, record))
}
