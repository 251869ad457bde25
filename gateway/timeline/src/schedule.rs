//! Things that wait for a media time.

use std::collections::BTreeMap;

use semcast_signal::MediaTime;

/// Gives items back by due time, and those due together in the order in which they were added.
#[derive(Debug)]
pub struct Schedule<T> {
    items: BTreeMap<(MediaTime, u64), T>,
    added: u64,
}

impl<T> Default for Schedule<T> {
    fn default() -> Self {
        Self { items: BTreeMap::new(), added: 0 }
    }
}

impl<T> Schedule<T> {
    pub fn add(&mut self, due: MediaTime, item: T) {
        self.items.insert((due, self.added), item);
        self.added += 1;
    }

    pub fn pop_due(&mut self, now: MediaTime) -> Option<T> {
        self.items.first_entry().filter(|first| first.key().0 <= now).map(|first| first.remove())
    }

    /// Gives every item a new due time, or removes it with `Err`. The removed ones are returned in order.
    pub fn revise<R>(&mut self, mut due: impl FnMut(T) -> Result<(MediaTime, T), R>) -> Vec<R> {
        let mut removed = Vec::new();
        for ((_, order), item) in std::mem::take(&mut self.items) {
            match due(item) {
                Ok((due, item)) => drop(self.items.insert((due, order), item)),
                Err(item) => removed.push(item),
            }
        }
        removed
    }

    pub fn next_due(&self) -> Option<MediaTime> {
        self.items.first_key_value().map(|((due, _), _)| *due)
    }

    pub fn last_due(&self, is_wanted: impl Fn(&T) -> bool) -> Option<MediaTime> {
        self.items.iter().rfind(|(_, item)| is_wanted(item)).map(|((due, _), _)| *due)
    }

    /// Visits items in order.
    pub fn retain(&mut self, mut keep: impl FnMut(MediaTime, &T) -> bool) {
        self.items.retain(|(due, _), item| keep(*due, item));
    }

    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }
}
