#![doc = include_str!("../README.md")]

mod api;
mod apps;
mod backoff;
mod client;
pub mod data;
mod devices;
pub mod discovery;
mod endpoint;
mod error;
mod event;
mod filter;
pub mod hybridcast;
pub mod link;
mod owner;
mod payload;
mod players;
mod registry;
mod sequence;
mod socket;
mod subscription;

pub use api::{DefinitionInfo, MessageBody, Now, OutletInfo, Problem, SEQUENCE_HEADER, SourceInfo, SourceNow, TvFrame};
pub use apps::Launch;
pub use backoff::Backoff;
pub use client::{Client, install_crypto, is_loopback};
pub use devices::{
    CLOSE_REVOKED, Device, DeviceChange, DeviceInfo, DeviceState, DeviceUpdate, MAX_DELAY, Me, Paired, PairingCode,
    Reply, Role,
};
pub use endpoint::Endpoint;
pub use error::Error;
pub use event::{Destination, Event, kind, source_name};
pub use filter::Filter;
pub use payload::Payload;
pub use players::{LibraryInfo, Nearby, PlaybackAccepted, PlaybackReport, PlayerDevice, PlayerInfo, ReportedState};
pub use registry::{Configured, SetBy};
pub use sequence::Sequence;
pub use subscription::{Options, Replies, Subscription};
