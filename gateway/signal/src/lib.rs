//! Broadcast wire formats, read and written.
//!
//! Nothing here opens a socket or reads a clock. Bytes go into a [`Demux`], and [`Signal`]s come out; every
//! carrier's messages end as the one [`Message`].

pub mod arib;
mod bytes;
mod demux;
mod message;
pub mod rtp;
mod time;
pub mod ts;

pub use bytes::Malformed;
pub use demux::{Demux, Fault, FaultKind, Follow, Programme, ServiceSummary, Signal, Summary};
pub use message::{Carrier, Identity, Label, Message, When};
pub use time::{MediaTime, Stamp};
