//! The ends that an outlet is owed, so that no restart leaves a lamp dimmed for a break that is over.

use std::collections::HashSet;
use std::sync::Arc;

use semcast_sdk::Sequence;

use crate::journal::{Entry, Journal};
use crate::store::{Store, StoreError, outlet_states};

/// The breaks, applications and content whose start one outlet was given, and whose end it has yet to get.
pub struct OwedEnds {
    outlet: String,
    store: Store,
    states: HashSet<String>,
}

impl OwedEnds {
    pub fn new(outlet: &str, store: &Store) -> Self {
        Self { outlet: outlet.into(), store: store.clone(), states: HashSet::new() }
    }

    /// The peer may have this event.
    pub fn given(&mut self, entry: &Entry) {
        self.note(entry, true);
    }

    /// The peer has this event, or will not have it.
    pub fn settled(&mut self, entry: &Entry) {
        self.note(entry, false);
    }

    /// Takes over what an earlier run owed.
    pub async fn load(&mut self) -> Result<(), StoreError> {
        let outlet = self.outlet.clone();
        self.states.extend(self.store.run(move |db| outlet_states::of(db, &outlet)).await?);
        Ok(())
    }

    /// Those that the journal has, up to `through`. One that it no longer keeps is no longer owed.
    pub async fn find(&mut self, journal: &Journal, through: Sequence) -> Result<Vec<Arc<Entry>>, StoreError> {
        if self.states.is_empty() {
            return Ok(Vec::new());
        }
        let mut last = journal.last_states().await?;
        last.retain(|entry| entry.state_key.as_ref().is_some_and(|key| self.states.contains(key)));
        for state in self.states.clone() {
            if last.iter().all(|entry| entry.state_key.as_ref() != Some(&state)) {
                self.set(state, false);
            }
        }
        last.retain(|entry| entry.is_on == Some(false) && entry.sequence <= through);
        Ok(last)
    }

    fn note(&mut self, entry: &Entry, is_on: bool) {
        if let Some(state) = entry.state_key.clone().filter(|_| entry.is_on == Some(is_on)) {
            self.set(state, is_on);
        }
    }

    fn set(&mut self, state: String, is_on: bool) {
        let has_changed = if is_on { self.states.insert(state.clone()) } else { self.states.remove(&state) };
        if has_changed {
            let outlet = self.outlet.clone();
            self.store.run_later(move |db| outlet_states::set(db, &outlet, &state, is_on));
        }
    }
}
