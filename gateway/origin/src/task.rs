//! Waiting for other tasks and threads.

use tokio::task::{JoinError, JoinHandle, spawn_blocking};

/// A task is only ever cancelled when the process ends.
pub async fn join<T>(task: JoinHandle<T>) -> T {
    match task.await.map_err(JoinError::try_into_panic) {
        Ok(value) => value,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        Err(Err(_)) => std::future::pending().await,
    }
}

/// Runs work that waits for the disk or keeps a core busy.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    join(spawn_blocking(work)).await
}
