//! What the gateway, the origin and the commands share where they meet the outside: connections, the guarded fetcher,
//! HTTP helpers, files and ffmpeg.

#[cfg(feature = "recognition")]
pub mod catalogue;
pub mod fetch;
pub mod files;
pub mod http;
pub mod input;
pub mod media;
pub mod net;
pub mod secret;
pub mod setting;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// No lock is held across a step that could leave its data half changed.
pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
