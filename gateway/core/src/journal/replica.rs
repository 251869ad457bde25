//! Copies the cluster's journal into this gateway's, from which listeners are served as ever.

use std::collections::{HashMap, HashSet};
use std::pin::pin;
use std::sync::{Arc, Mutex};

use futures_util::StreamExt;
use semcast_sdk::{Destination, Sequence};
use serde::Deserialize;
use tracing::warn;

use super::QUEUE;
use super::duplicates::{Author, Duplicates};
use super::writer::Writer;
use crate::cluster::{Cluster, Item, Progress, Reader, Step};
use crate::store::events::Record;
use semcast_io::locked;

/// A message in the stream is an event's JSON, and then this many bytes of the message that it came from.
pub(super) const PRIVATE_BYTES: &str = "Semcast-Private-Bytes";
pub(super) const GATEWAY: &str = "Semcast-Gateway";
pub(super) const RUN: &str = "Semcast-Run";
pub(super) const FINGERPRINT: &str = "Semcast-Mark";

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
    /// The last sequence under each source's key.
    pub last: HashMap<String, u64>,
    /// The id and sequence of this run's last event.
    pub last_own: Option<(String, u64)>,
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
        loop {
            let batch = tokio::select! {
                Some(batch) = steps.next() => batch,
                _ = pruning.tick() => {
                    writer.prune().await;
                    continue;
                }
            };
            let (mut records, mut through) = (Vec::new(), 0);
            for step in batch {
                through = match step {
                    Step::Skipped(sequence) => sequence,
                    Step::Item(item) => {
                        let record = self.read(&item, &writer);
                        if record.is_none() {
                            warn!(item.sequence, "a message in the journal's stream is no event; it is told as a gap");
                        }
                        records.extend(record);
                        item.sequence
                    }
                };
            }
            writer.adopt(records, Sequence(through)).await;
            self.progress.advance(through);
        }
    }

    fn read(&self, item: &Item, writer: &Writer) -> Option<Record> {
        let private_bytes: usize = item.header(PRIVATE_BYTES)?.parse().ok()?;
        let (body, private_data) = item.payload.split_at(item.payload.len().checked_sub(private_bytes)?);
        let body = str::from_utf8(body).ok()?;
        let Attributes { id, source, kind, subject, device, destination } = serde_json::from_str(body).ok()?;
        let (clock, sequence) = (writer.clock(), item.sequence);
        // The server's clock may differ from ours, so it dates only what we did not see come.
        let stored_at = item.stored_at.map_or(clock.now(), |time| time.min(clock.now()));
        let author = match item.header(GATEWAY) == Some(&self.cluster.gateway) {
            _ if item.header(RUN) == Some(&self.cluster.run) => Author::ThisRun,
            true if item.stored_at.is_some() => Author::EarlierRun,
            _ => Author::Other,
        };
        let mut view = locked(&self.view);
        if let Some(fingerprint) = item.header(FINGERPRINT).and_then(|fingerprint| fingerprint.parse().ok()) {
            view.duplicates.note(fingerprint, sequence, author, clock.instant_of(stored_at));
            view.last.insert(item.key.clone(), sequence);
        }
        if author == Author::ThisRun {
            view.last_own = Some((id, sequence));
        }
        Some(Record {
            sequence: Sequence(sequence),
            previous: Sequence(sequence - 1),
            stored_at,
            source,
            kind,
            subject,
            body: body.into(),
            device,
            private_data: private_data.into(),
            destination,
        })
    }
}
