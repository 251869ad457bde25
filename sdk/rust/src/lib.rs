//! Events and a client for the semcast gateway.

mod api;
mod client;
pub mod data;
mod devices;
pub mod discovery;
mod error;
mod event;
mod filter;
pub mod link;
mod owner;
mod sequence;
mod subscription;

pub use api::{DefinitionInfo, MessageBody, Now, Problem, SEQUENCE_HEADER, SourceInfo, SourceNow, TvFrame};
pub use client::{Client, install_crypto, is_loopback};
pub use devices::{CLOSE_REVOKED, Device, DeviceChange, DeviceState, MAX_DELAY, Me, Paired, PairingCode, Reply, Role};
pub use error::Error;
pub use event::{Destination, Event, kind};
pub use filter::Filter;
pub use sequence::Sequence;
pub use subscription::Subscription;
