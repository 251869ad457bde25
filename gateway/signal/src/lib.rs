//! Broadcast wire formats, read and written.
//!
//! Nothing here opens a socket or reads a clock. Bytes go into a [`Demux`], and [`Signal`]s come out; every
//! carrier's messages end as the one [`Message`].

pub mod arib;
mod bytes;
pub mod dash;
mod demux;
mod dvb;
pub mod hls;
mod id3;
pub mod manifest;
mod message;
mod region;
pub mod rtp;
mod scte35;
pub mod segment;
mod span;
mod time;
pub mod ts;
pub mod xml;

pub use bytes::Malformed;
pub use demux::{Demux, Fault, FaultKind, Follow, Programme, ServiceSummary, Signal, Summary};
pub use dvb::TextTable;
pub use message::{Carrier, Identity, Label, Message, When};
pub use region::{Reading, Region, Standard};
pub use span::{Span, SpanKind};
pub use time::{MediaTime, Stamp};
