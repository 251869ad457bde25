//! The end of the journal, in memory.

use std::collections::VecDeque;
use std::sync::Arc;

use semcast_sdk::Sequence;

use super::Entry;

const MAX_EVENTS: usize = 1024;
const MAX_BYTES: usize = 2 << 20;

#[derive(Debug, Default)]
pub(super) struct Recent {
    /// The last sequence given out.
    pub head: Sequence,
    /// The first sequence not yet given out. After a restart it is far past `head`.
    pub next: Sequence,
    /// Nothing up to here is kept.
    pub dropped_through: Sequence,
    entries: VecDeque<Arc<Entry>>,
    bytes: usize,
    /// One for each source and type.
    pub latest: Vec<Arc<Entry>>,
    /// No more will come.
    pub is_closed: bool,
}

impl Recent {
    pub fn new(head: Sequence, next: Sequence, dropped_through: Sequence) -> Self {
        Self { head, next, dropped_through, ..Self::default() }
    }

    pub fn push(&mut self, entry: Arc<Entry>) {
        (self.head, self.next) = (entry.sequence, Sequence(entry.sequence.0 + 1));
        if entry.device.is_none() {
            self.latest.retain(|other| other.source != entry.source || other.kind != entry.kind);
            self.latest.push(entry.clone());
        }
        self.bytes += entry.size();
        self.entries.push_back(entry);
        while self.entries.len() > MAX_EVENTS || self.bytes > MAX_BYTES {
            self.bytes -= self.entries.pop_front().map_or(0, |oldest| oldest.size());
        }
    }

    /// What lies between the last entry and here is a gap.
    pub fn skip_to(&mut self, head: Sequence) {
        (self.head, self.next) = (head, Sequence(head.0 + 1));
    }

    /// The first entry past `cursor` that memory holds.
    pub fn after(&self, cursor: Sequence) -> Option<&Arc<Entry>> {
        self.entries.get(self.entries.partition_point(|entry| entry.sequence <= cursor))
    }
}
