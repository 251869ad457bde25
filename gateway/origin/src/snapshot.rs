//! What is published, and the cues that were sent.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::cue::Cue;
use super::programme::PublishedProgramme;

pub const KEPT_CUES: usize = 1024;

#[derive(Clone, Default)]
pub struct Snapshot {
    pub programmes: BTreeMap<String, Arc<PublishedProgramme>>,
    /// Oldest first.
    pub cues: VecDeque<Arc<Cue>>,
}

impl Snapshot {
    pub fn latest(&self) -> u64 {
        self.cues.back().map_or(0, |cue| cue.number)
    }

    pub fn after(&self, number: u64) -> impl DoubleEndedIterator<Item = &Cue> {
        self.cues.range(self.cues.partition_point(|cue| cue.number <= number)..).map(Arc::as_ref)
    }

    pub fn cues_of(&self, programme: &str) -> impl DoubleEndedIterator<Item = &Cue> {
        self.after(0).filter(move |cue| cue.is_of(programme))
    }

    pub fn add(&mut self, cue: Arc<Cue>) {
        if self.cues.len() == KEPT_CUES {
            self.cues.pop_front();
        }
        self.cues.push_back(cue);
    }
}
