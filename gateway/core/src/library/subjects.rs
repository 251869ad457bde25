//! The events that the library's sheets name, so that they are known before they first fire.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use semcast_io::locked;
use semcast_sem::MAX_SUBJECT;
use tokio::sync::watch;

/// Home Assistant's list of event types has to leave room for those of definitions.
const MAX_SUBJECTS: usize = u128::BITS as usize;

/// Those of all folders. Clones share them.
#[derive(Clone, Default)]
pub struct Subjects {
    by_folder: Arc<Mutex<BTreeMap<PathBuf, BTreeSet<String>>>>,
    all: watch::Sender<BTreeSet<String>>,
}

/// Gives each subject of one folder a bit, so that a sheet's entry can hold all of its own in one number.
#[derive(Default)]
pub struct SubjectBits(Vec<Option<String>>);

impl Subjects {
    pub fn changes(&self) -> watch::Receiver<BTreeSet<String>> {
        self.all.subscribe()
    }

    pub fn set(&self, folder: &Path, subjects: BTreeSet<String>) {
        let mut by_folder = locked(&self.by_folder);
        by_folder.insert(folder.into(), subjects);
        by_folder.retain(|_, subjects| !subjects.is_empty());
        let all: BTreeSet<_> = by_folder.values().flatten().collect();
        let all = all.into_iter().take(MAX_SUBJECTS).cloned().collect();
        if *self.all.borrow() != all {
            self.all.send_replace(all);
        }
    }
}

impl SubjectBits {
    /// Zero for one that is past the limit, or too long to be a subject.
    pub fn bit(&mut self, subject: &str) -> u128 {
        let known = self.0.iter().position(|known| known.as_deref() == Some(subject));
        let index = known.or(self.0.iter().position(Option::is_none)).unwrap_or(self.0.len());
        if index == MAX_SUBJECTS || subject.len() > MAX_SUBJECT {
            return 0;
        }
        self.0.resize(self.0.len().max(index + 1), None);
        self.0[index].get_or_insert_with(|| subject.into());
        1 << index
    }

    /// Forgets those whose bits no sheet has any more, and gives the others.
    pub fn keep(&mut self, used: u128) -> BTreeSet<String> {
        self.0
            .iter_mut()
            .enumerate()
            .filter(|(index, _)| used >> index & 1 == 0)
            .for_each(|(_, unused)| *unused = None);
        self.0.iter().flatten().cloned().collect()
    }
}
