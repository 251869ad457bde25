//! Shares the journal's recent events between its writer and the listeners that wait for more.

use std::sync::{Mutex, MutexGuard};

use semcast_io::locked;
use tokio::sync::Notify;

use super::Recent;
use crate::store::events::Retention;

/// Unlike a `watch` channel, it wakes listeners in the order in which they waited, so each keeps its turn.
pub(super) struct Tail {
    recent: Mutex<Recent>,
    changed: Notify,
    /// The writer reads it anew each time, so that it can be changed.
    pub retention: Mutex<Retention>,
}

impl Tail {
    pub fn new(recent: Recent, retention: Retention) -> Self {
        Self { recent: Mutex::new(recent), changed: Notify::new(), retention: Mutex::new(retention) }
    }

    /// A change made through this wakes nobody.
    pub fn recent(&self) -> MutexGuard<'_, Recent> {
        locked(&self.recent)
    }

    pub fn announce(&self, change: impl FnOnce(&mut Recent)) {
        change(&mut self.recent());
        self.changed.notify_waiters();
    }

    /// `None` if the journal closes first.
    pub async fn wait_for<T>(&self, find: impl Fn(&Recent) -> Option<T>) -> Option<T> {
        loop {
            let changed = {
                let recent = self.recent();
                match find(&recent) {
                    None if !recent.is_closed => self.changed.notified(),
                    found => return found,
                }
            };
            changed.await;
        }
    }
}
