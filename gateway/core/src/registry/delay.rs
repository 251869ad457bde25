//! A source's or an outlet's delay, which can be changed without restarting it.

use std::time::Duration;

use tokio::sync::watch;

use crate::store::registry::Tables;
use crate::store::{Store, StoreError};

#[derive(Clone)]
pub struct Delay {
    current: watch::Sender<Duration>,
    store: Store,
    tables: Tables,
    name: String,
}

impl Delay {
    pub(super) fn new(store: &Store, tables: Tables, name: &str, delay_ms: u32) -> Self {
        let current = watch::Sender::new(Duration::from_millis(delay_ms.into()));
        Self { current, store: store.clone(), tables, name: name.into() }
    }

    pub fn get(&self) -> Duration {
        *self.current.borrow()
    }

    pub fn millis(&self) -> u32 {
        self.get().as_millis() as u32
    }

    pub fn changes(&self) -> watch::Receiver<Duration> {
        self.current.subscribe()
    }

    /// It is kept for the next start.
    pub async fn keep(&self, delay_ms: u32) -> Result<(), StoreError> {
        let (tables, name) = (self.tables, self.name.clone());
        self.store.run(move |db| tables.set_delay(db, &name, delay_ms)).await?;
        self.set(delay_ms);
        Ok(())
    }

    pub(super) fn set(&self, delay_ms: u32) {
        self.current.send_replace(Duration::from_millis(delay_ms.into()));
    }
}
