//! Gives each event its sequence, stores it, and only then lets listeners see it.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use semcast_sdk::Sequence;
use tokio::sync::{mpsc, watch};
use tokio::time::{MissedTickBehavior, interval};
use tracing::{error, info};

use super::{Entry, QUEUE, Recent, Retention, Submission};
use crate::store::events::{self as table, Record};
use crate::store::{Store, StoreError};
use crate::{events, metrics};

/// Sequences are reserved on disk this many ahead, so a power cut that loses events cannot reuse theirs.
const BLOCK: u64 = 1_000_000;
/// Room made at once when the journal is full: little enough that no event waits long for it.
const PRUNE_STEP: u64 = 256 << 10;

pub(super) struct Writer {
    store: Store,
    retention: Retention,
    recent: watch::Sender<Recent>,
    reserved_through: Sequence,
    bytes: u64,
    is_failing: bool,
}

impl Writer {
    pub async fn open(store: Store, retention: Retention) -> Result<(Self, watch::Receiver<Recent>), StoreError> {
        let extent = store.run(|db| table::extent(db)).await?;
        let (reserved_through, bytes) = (extent.reserved_through, extent.bytes);
        let next = Sequence(reserved_through.0 + 1);
        let (recent, readers) = watch::channel(Recent::new(extent.head, next, extent.dropped_through));
        let mut writer = Self { store, retention, recent, reserved_through, bytes, is_failing: false };
        writer.reserve(next).await?;
        writer.prune().await;
        Ok((writer, readers))
    }

    pub async fn run(mut self, mut queue: mpsc::Receiver<Submission>) {
        let mut pruning =
            interval((self.retention.max_age / 10).clamp(Duration::from_millis(100), Duration::from_mins(1)));
        pruning.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut batch = Vec::new();
        loop {
            tokio::select! {
                count = queue.recv_many(&mut batch, QUEUE) => {
                    if count == 0 {
                        return;
                    }
                    self.append(std::mem::take(&mut batch)).await;
                    if self.bytes > self.retention.max_size {
                        self.prune().await;
                    }
                }
                _ = pruning.tick() => self.prune().await,
            }
        }
    }

    async fn append(&mut self, batch: Vec<Submission>) {
        let (mut previous, next) = {
            let recent = self.recent.borrow();
            (recent.head, recent.next)
        };
        let last = Sequence(next.0 + batch.len() as u64);
        if let Err(error) = self.reserve(last).await
            && last > self.reserved_through
        {
            error!(%error, events = batch.len(), "no sequence can be reserved; events are dropped");
            batch.into_iter().filter_map(|one| one.receipt).for_each(|receipt| drop(receipt.send(Err(error.clone()))));
            return;
        }
        let stored_at = Timestamp::now();
        let (records, receipts): (Vec<_>, Vec<_>) = (batch.into_iter().zip((next.0..).map(Sequence)))
            .map(|(Submission { event, receipt, private_data, .. }, sequence)| {
                let (body, previous) = (events::to_json(&event), std::mem::replace(&mut previous, sequence));
                let device = event.extensions.get(events::FOR_DEVICE).and_then(|id| id.as_str()).map(String::from);
                let (source, kind, subject) = (event.source, event.kind, event.subject);
                (
                    Record {
                        sequence,
                        previous,
                        stored_at,
                        source,
                        kind,
                        subject,
                        body,
                        device,
                        private_data,
                        destination: event.destination,
                    },
                    receipt,
                )
            })
            .unzip();
        let stored = self.write(&records).await;
        // What could not be stored still goes out live; only its sender is told.
        self.recent.send_modify(|recent| {
            for (record, receipt) in records.into_iter().zip(receipts) {
                metrics::EVENTS.with_label_values(&[&record.kind]).inc();
                let entry = Arc::new(Entry::new(record));
                recent.push(entry.clone());
                if let Some(receipt) = receipt {
                    let _ = receipt.send(stored.clone().map(|()| entry));
                }
            }
        });
    }

    async fn write(&mut self, records: &[Record]) -> Result<(), StoreError> {
        let copy = records.to_vec();
        let stored = self.store.run(move |db| table::append(db, &copy)).await;
        match (&stored, std::mem::replace(&mut self.is_failing, stored.is_err())) {
            (Err(error), false) => error!(%error, "events are delivered live, but not stored"),
            (Ok(()), true) => info!("events are stored again"),
            _ => {}
        }
        match stored {
            Ok(()) => self.bytes += records.iter().map(|record| record.size() as u64).sum::<u64>(),
            Err(_) => metrics::EVENTS_NOT_STORED.inc_by(records.len() as u64),
        }
        metrics::JOURNAL_BYTES.set(self.bytes.cast_signed());
        stored
    }

    /// Tops up at half, which leaves a full disk that long to be cleared.
    async fn reserve(&mut self, needed: Sequence) -> Result<(), StoreError> {
        if needed.0 + BLOCK / 2 > self.reserved_through.0 {
            let through = Sequence(needed.0 - 1 + BLOCK);
            self.store.run(move |db| table::reserve(db, through)).await?;
            self.reserved_through = through;
        }
        Ok(())
    }

    async fn prune(&mut self) {
        let Retention { max_age, max_size } = self.retention;
        let cutoff = Timestamp::now().checked_sub(max_age).unwrap_or(Timestamp::MIN);
        let excess = if self.bytes > max_size { self.bytes - max_size + PRUNE_STEP.min(max_size / 10) } else { 0 };
        match self.store.run(move |db| table::prune(db, cutoff, excess)).await {
            Ok(Some((through, freed))) => {
                self.bytes = self.bytes.saturating_sub(freed);
                // Listeners need not wake for this.
                self.recent.send_if_modified(|recent| {
                    recent.dropped_through = through;
                    false
                });
            }
            Err(error) if !self.is_failing => error!(%error, "old events cannot be dropped"),
            _ => {}
        }
        metrics::JOURNAL_BYTES.set(self.bytes.cast_signed());
    }
}
