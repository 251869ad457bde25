//! Events and a client for the semcast gateway.

mod api;
mod client;
pub mod data;
mod error;
mod event;
mod filter;
mod sequence;
mod subscription;

pub use api::{DefinitionInfo, MessageBody, Now, Problem, SEQUENCE_HEADER, SourceNow, TvFrame};
pub use client::{Client, install_crypto};
pub use error::Error;
pub use event::{Destination, Event, kind};
pub use filter::Filter;
pub use sequence::Sequence;
pub use subscription::Subscription;
