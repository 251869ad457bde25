//! One source's share of the fetcher and the worker, so that a slow source never holds up another.

use std::sync::Arc;

use semcast_sem::{Failure, Reason};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const MAX_FETCHES: usize = 64;
const MAX_OVERTIME: usize = 16;
const MAX_TASKS: usize = 2048;

pub struct Quota {
    pub(super) fetches: Semaphore,
    /// For fetches past their deadline, so that a server that hangs does not keep the slots of new messages.
    pub(super) overtime: Semaphore,
    /// The worker serves requests in order, so each source queues only one file to load at a time.
    pub(super) worker: Semaphore,
    tasks: Arc<Semaphore>,
}

impl Default for Quota {
    fn default() -> Self {
        Self {
            fetches: Semaphore::new(MAX_FETCHES),
            overtime: Semaphore::new(MAX_OVERTIME),
            worker: Semaphore::new(1),
            tasks: Semaphore::new(MAX_TASKS).into(),
        }
    }
}

impl Quota {
    /// A permit for one task that gets a definition; holding it counts against the source's limit.
    pub(super) fn task_permit(&self) -> Result<OwnedSemaphorePermit, Failure> {
        self.tasks.clone().try_acquire_owned().map_err(|_| {
            Reason::TooManyWaiting.because(format!("the limit of {MAX_TASKS} definitions are being fetched already"))
        })
    }
}
