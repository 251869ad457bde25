//! The semcast gateway.

pub mod api;
pub mod cluster;
pub mod config;
pub mod cues;
pub mod data_dir;
pub mod devices;
pub mod events;
#[doc(hidden)]
pub mod fuzzing;
pub mod gateway;
pub mod hybridcast;
pub mod journal;
pub mod message_body;
pub mod metrics;
pub mod outlets;
pub mod pipeline;
pub mod position;
pub mod progress;
pub mod services;
pub mod sources;
pub mod store;
