//! Runs the outlets of the registry.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use semcast_io::locked;
use semcast_sdk::{Configured, Destination, OutletInfo};
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::health::OutletHealth;
use super::kinds::{OutletKinds, OutletTask};
use super::outlet::OutletContext;
use super::owed::OwedEnds;
use super::queue::{Queue, STALE_AFTER};
use crate::journal::{Audience, Start};
use crate::registry::{Delay, Driver, Entry, Registry, Spec};
use crate::services::Services;
use crate::store::StoreError;

/// For an outlet that is changed or removed to finish what it is sending, and to say goodbye.
const GOODBYE: Duration = Duration::from_secs(1);

pub type Outlets = Registry<OutletDriver>;

pub struct OutletDriver(pub Services);

/// One outlet's place in the journal and its counts, which stay while its settings change.
pub struct Slot {
    health: Arc<OutletHealth>,
    audience: watch::Sender<Audience>,
    /// Whichever run is under way holds it.
    context: Arc<tokio::sync::Mutex<OutletContext>>,
    run: Mutex<Option<(AbortOnDropHandle<()>, CancellationToken)>>,
    _follows_delay: AbortOnDropHandle<()>,
}

impl Driver for OutletDriver {
    type Kinds = OutletKinds;
    type Slot = Slot;

    /// It starts at the journal's end, so a restart sends nothing again but the ends that it owes.
    async fn open(&self, name: &str, delay: &Delay, _: bool) -> Result<Slot, StoreError> {
        let Services { journal, metrics, .. } = &self.0;
        let health = OutletHealth::new(name, metrics);
        let audience = watch::Sender::new(Audience {
            delay: delay.get(),
            side: Some(Destination::Devices),
            ..Audience::default()
        });
        let queue =
            Queue::open(Start::After(journal.head()), audience.subscribe(), STALE_AFTER, health.clone(), journal)
                .await?;
        let (mut delays, told) = (delay.changes(), audience.clone());
        let follows_delay = tokio::spawn(async move {
            while delays.changed().await.is_ok() {
                told.send_modify(|audience| audience.delay = *delays.borrow());
            }
        });
        let context = OutletContext { queue, name: name.into(), services: self.0.clone() };
        Ok(Slot {
            health,
            audience,
            context: Arc::new(context.into()),
            run: Mutex::default(),
            _follows_delay: AbortOnDropHandle::new(follows_delay),
        })
    }

    async fn run(&self, slot: &Slot, task: OutletTask, _: Option<(&Spec, &Spec)>) {
        let OutletTask { mut outlet, filter, stale_after } = task;
        slot.end_run().await;
        slot.health.start_over();
        slot.audience.send_modify(|audience| audience.filter = filter);
        let ending = CancellationToken::new();
        let mut context = slot.context.clone().lock_owned().await;
        context.queue.start_run(stale_after, ending.clone());
        let owed = OwedEnds::new(&context.name, &self.0.store);
        context.queue.take_over(owed).await;
        let stop = self.0.stop.clone();
        let task = self.0.tasks.spawn(async move {
            while let Err(error) = outlet.run(&mut context).await {
                if stop.run_until_cancelled(context.queue.back_off(error)).await.flatten().is_none() {
                    return;
                }
            }
        });
        *locked(&slot.run) = Some((AbortOnDropHandle::new(task), ending));
    }

    async fn remove(&self, slot: &Slot) {
        slot.end_run().await;
        slot.context.lock().await.queue.pass_over();
        slot.health.remove_metrics();
    }
}

impl Slot {
    async fn end_run(&self) {
        let Some((mut task, ending)) = locked(&self.run).take() else { return };
        ending.cancel();
        if timeout(GOODBYE, &mut task).await.is_err() {
            task.abort();
            let _ = task.await;
        }
    }
}

impl Outlets {
    /// In the order in which they came.
    pub fn list(&self) -> Vec<Configured<OutletInfo>> {
        self.all().iter().map(|entry| entry.info()).collect()
    }
}

impl Entry<OutletDriver> {
    pub fn info(&self) -> Configured<OutletInfo> {
        self.describe(OutletInfo {
            kind: self.shown("kind").unwrap_or_default().into(),
            target: self.shown("url").unwrap_or_default().into(),
            delay_ms: self.delay.millis(),
            filter: self.slot.audience.borrow().filter.clone(),
            ..self.slot.health.describe()
        })
    }
}
