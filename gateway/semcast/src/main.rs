//! The semcast gateway and its commands.

mod api;
mod cli;
mod cluster;
mod config;
mod convert;
mod data_dir;
mod demo;
mod devices;
mod doctor;
mod events;
mod fetch;
mod files;
mod gateway;
mod http;
mod hybridcast;
mod input;
mod interactive;
mod journal;
mod lane;
mod media;
mod message_body;
mod metrics;
mod mux;
mod net;
mod origin;
mod outlets;
mod position;
mod progress;
mod recognition;
mod report;
mod secret;
mod setting;
mod sources;
mod store;

use std::sync::{Mutex, MutexGuard, PoisonError};

fn main() -> std::process::ExitCode {
    cli::run()
}

/// No lock is held across a step that could leave its data half changed.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
