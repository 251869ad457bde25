//! Gives each event its sequence, stores it, and only then lets listeners see it.

use std::sync::Arc;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use semcast_io::locked;
use semcast_sdk::Sequence;
use tokio::sync::mpsc;
use tokio::time::{Interval, MissedTickBehavior, interval};
use tracing::{error, warn};

use super::{AgeClock, EARLIEST, Entry, QUEUE, Recent, Submission, Tail};
use crate::events::{self, Draft};
use crate::metrics::Metrics;
use crate::store::events::{self as table, Record, Retention};
use crate::store::{Store, StoreError};

/// Sequences are reserved on disk this many ahead, so a power cut that loses events cannot reuse theirs.
const BLOCK: u64 = 1_000_000;
/// Room made at once when the journal is full: little enough that no event waits long for it.
const PRUNE_STEP: u64 = 256 << 10;
/// A smaller move of the wall clock is drift.
const JUMP: SignedDuration = SignedDuration::from_secs(2);

pub(super) struct Writer {
    store: Store,
    metrics: Arc<Metrics>,
    tail: Arc<Tail>,
    reserved_through: Sequence,
    bytes: u64,
    is_failing: bool,
    clock: AgeClock,
    /// From the wall clock to ours, as last noted.
    clock_offset: SignedDuration,
}

impl Writer {
    pub async fn open(
        store: Store,
        retention: Retention,
        metrics: Arc<Metrics>,
    ) -> Result<(Self, Arc<Tail>), StoreError> {
        let extent = store.run(|db| table::extent(db)).await?;
        let (reserved_through, bytes) = (extent.reserved_through, extent.bytes);
        let next = Sequence(reserved_through.0 + 1);
        let tail = Arc::new(Tail::new(Recent::new(extent.head, next, extent.dropped_through), retention));
        let clock = AgeClock::resume(extent.last_stored_at, extent.clock_offset);
        let clock_offset = extent.clock_offset;
        let mut writer = Self {
            store,
            metrics,
            tail: tail.clone(),
            reserved_through,
            bytes,
            is_failing: false,
            clock,
            clock_offset,
        };
        writer.reserve(next).await?;
        writer.prune().await;
        Ok((writer, tail))
    }

    pub fn clock(&self) -> AgeClock {
        self.clock
    }

    fn retention(&self) -> Retention {
        *locked(&self.tail.retention)
    }

    pub fn pruning(&self) -> Interval {
        let mut pruning =
            interval((self.retention().max_age / 10).clamp(Duration::from_millis(100), Duration::from_mins(1)));
        pruning.set_missed_tick_behavior(MissedTickBehavior::Delay);
        pruning
    }

    pub async fn run(mut self, mut queue: mpsc::Receiver<Submission>) {
        let (mut pruning, mut batch) = (self.pruning(), Vec::new());
        loop {
            tokio::select! {
                count = queue.recv_many(&mut batch, QUEUE) => {
                    if count == 0 {
                        return;
                    }
                    self.append(std::mem::take(&mut batch)).await;
                    if self.bytes > self.retention().max_size {
                        self.prune().await;
                    }
                }
                _ = pruning.tick() => self.prune().await,
            }
            self.note_clock().await;
        }
    }

    /// Takes events that a cluster has numbered. Any others up to `through` are not to be had. The sequences after
    /// it and before `next` belong to messages that are no events.
    #[cfg(feature = "nats")]
    pub async fn adopt(&mut self, records: Vec<Record>, through: Sequence, next: Sequence) {
        let _ = self.write(&records).await;
        self.tail.announce(|recent| {
            if recent.head == recent.dropped_through {
                recent.dropped_through = records.first().map_or(through, |first| first.previous);
            }
            for record in records {
                self.metrics.events.with_label_values(&[&record.kind]).inc();
                recent.push(Arc::new(Entry::new(record, self.clock)));
            }
            recent.skip_to(through);
            recent.next = next;
        });
        if self.bytes > self.retention().max_size {
            self.prune().await;
        }
    }

    async fn append(&mut self, batch: Vec<Submission>) {
        let (mut previous, next) = {
            let recent = self.tail.recent();
            (recent.head, recent.next)
        };
        let last = Sequence(next.0 + batch.len() as u64);
        if let Err(error) = self.reserve(last).await
            && last > self.reserved_through
        {
            self.metrics
                .degraded
                .report("journal", Some(format!("events are dropped, since they cannot be numbered: {error}")));
            self.metrics.events_not_stored.inc_by(batch.len() as u64);
            batch.into_iter().filter_map(|one| one.receipt).for_each(|receipt| drop(receipt.send(Err(error.clone()))));
            return;
        }
        let stored_at = self.clock.now();
        let (records, receipts): (Vec<_>, Vec<_>) = (batch.into_iter().zip((next.0..).map(Sequence)))
            .map(|(Submission { event, receipt, private_data, late, .. }, sequence)| {
                (
                    record_of(event, private_data, sequence, std::mem::replace(&mut previous, sequence), stored_at),
                    (receipt, late),
                )
            })
            .unzip();
        let stored = self.write(&records).await;
        // What could not be stored still goes out live; only its sender is told.
        let entry = |(record, &(_, late))| Arc::new(Entry { late, ..Entry::new(record, self.clock) });
        let entries: Vec<_> = records.into_iter().zip(&receipts).map(entry).collect();
        self.tail.announce(|recent| entries.iter().for_each(|entry| recent.push(entry.clone())));
        // Senders wake after listeners, to whom the moment matters more.
        for (entry, (receipt, _)) in entries.into_iter().zip(receipts) {
            self.metrics.events.with_label_values(&[&entry.kind]).inc();
            if let Some(receipt) = receipt {
                let _ = receipt.send(stored.clone().map(|()| entry));
            }
        }
    }

    async fn write(&mut self, records: &[Record]) -> Result<(), StoreError> {
        let copy = records.to_vec();
        let stored = self.store.run(move |db| table::append(db, &copy)).await;
        match (&stored, std::mem::replace(&mut self.is_failing, stored.is_err())) {
            (Err(error), false) => self
                .metrics
                .degraded
                .report("journal", Some(format!("events are delivered live, but not stored: {error}"))),
            (Ok(()), true) => self.metrics.degraded.report("journal", None),
            _ => {}
        }
        match stored {
            Ok(()) => self.bytes += records.iter().map(|record| record.size() as u64).sum::<u64>(),
            Err(_) => self.metrics.events_not_stored.inc_by(records.len() as u64),
        }
        self.metrics.journal_bytes.set(self.bytes.cast_signed());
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

    /// Keeps what the next start needs to go on from our clock.
    async fn note_clock(&mut self) {
        let offset = self.clock.now().duration_since(Timestamp::now());
        let before = self.clock_offset;
        if (offset - before).abs() < JUMP {
            return;
        }
        warn!(by = %format_args!("{:#}", before - offset), "the wall clock has jumped; events keep their age");
        self.clock_offset = offset;
        // A wall clock that is behind may be right by the next start, and events would then age by all of the offset.
        let kept = offset.min(SignedDuration::ZERO);
        if offset < JUMP && Timestamp::now() >= EARLIEST {
            let _ = self.store.run(move |db| table::set_clock_offset(db, kept)).await;
        }
    }

    pub async fn prune(&mut self) {
        let Retention { max_age, max_size } = self.retention();
        let cutoff = self.clock.now().checked_sub(max_age).unwrap_or(Timestamp::MIN);
        let excess = if self.bytes > max_size { self.bytes - max_size + PRUNE_STEP.min(max_size / 10) } else { 0 };
        match self.store.run(move |db| table::prune(db, cutoff, excess)).await {
            Ok(Some((through, freed))) => {
                self.bytes = self.bytes.saturating_sub(freed);
                self.tail.recent().dropped_through = through;
            }
            Err(error) if !self.is_failing => error!(%error, "old events cannot be dropped"),
            _ => {}
        }
        self.metrics.journal_bytes.set(self.bytes.cast_signed());
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.tail.announce(|recent| recent.is_closed = true);
    }
}

pub(super) fn record_of(
    event: Draft,
    private_data: Vec<u8>,
    sequence: Sequence,
    previous: Sequence,
    stored_at: Timestamp,
) -> Record {
    let body = events::to_json(&event);
    let device = event.extensions.get(events::FOR_DEVICE).and_then(|id| id.as_str()).map(String::from);
    let Draft { source, kind, subject, destination, .. } = event;
    Record { sequence, previous, stored_at, source, kind, subject, body, device, private_data, destination }
}
