//! The end of the journal, in memory.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use semcast_sdk::Sequence;

use super::Entry;
use crate::clock::Moment;

const MAX_EVENTS: usize = 1024;
const MAX_BYTES: usize = 2 << 20;
/// Past this many states, the half that changed longest ago is forgotten.
const MAX_STATES: usize = 8192;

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
    /// The last change of each state.
    states: HashMap<String, (Sequence, Moment)>,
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
        if let Some(key) = &entry.state_key {
            self.states.insert(key.clone(), (entry.sequence, entry.stored_at));
            if self.states.len() > MAX_STATES {
                let mut sequences: Vec<_> = self.states.values().map(|&(sequence, _)| sequence).collect();
                let middle = *sequences.select_nth_unstable(MAX_STATES / 2).1;
                self.states.retain(|_, (sequence, _)| *sequence > middle);
            }
        }
        self.bytes += entry.size();
        self.entries.push_back(entry);
        while self.entries.len() > MAX_EVENTS || self.bytes > MAX_BYTES {
            self.bytes -= self.entries.pop_front().map_or(0, |oldest| oldest.size());
        }
    }

    /// Whether it is the latest change of a state, for one who gets events `delay` late.
    pub fn is_present_state(&self, entry: &Entry, delay: Duration) -> bool {
        let is_replaced = |&(sequence, at): &(Sequence, Moment)| sequence > entry.sequence && at.elapsed() >= delay;
        entry.state_key.as_ref().is_some_and(|key| !self.states.get(key).is_some_and(is_replaced))
    }

    /// For a source that is no more.
    pub fn forget(&mut self, source: &str) {
        self.latest.retain(|entry| entry.source != source);
        self.states.retain(|key, _| key.split(' ').next() != Some(source));
    }

    /// What lies between the last entry and here is a gap.
    #[cfg(feature = "nats")]
    pub fn skip_to(&mut self, head: Sequence) {
        (self.head, self.next) = (head, Sequence(head.0 + 1));
    }

    /// The first entry past `cursor` that memory holds.
    pub fn after(&self, cursor: Sequence) -> Option<&Arc<Entry>> {
        self.entries.get(self.entries.partition_point(|entry| entry.sequence <= cursor))
    }
}
