//! Broadcast wire formats, read and written.
//!
//! Nothing here opens a socket or reads a clock. Bytes go into a [`Demux`], and [`Signal`]s come out; every
//! carrier's messages end as the one [`Message`].

pub mod ait;
pub mod arib;
pub mod atsc;
mod bytes;
pub mod carousel;
pub mod dash;
mod demux;
pub mod dvb;
pub mod hls;
pub mod id3;
pub mod manifest;
mod message;
pub mod mime;
mod region;
pub mod rtp;
mod scte35;
pub mod segment;
mod span;
pub mod text;
mod time;
pub mod ts;
pub mod xml;

pub use bytes::Malformed;
pub use demux::{
    AppSignal, CaptionTrigger, Demux, Dropout, Fault, FaultKind, Follow, Item, Programme, ServiceSummary, Signal,
    Summary,
};
pub use dvb::TextTable;
pub use message::{Carrier, Destination, Identity, Label, Message, When};
pub use region::{Reading, Region, Standard};
pub use span::{Span, SpanKind};
pub use time::{MediaTime, Stamp};

/// An application's URL, if it is http(s) or names a file of the carousel. No other is ever opened.
pub fn web_url(base: Option<&url::Url>, written: &str) -> Option<url::Url> {
    let url = url::Url::options().base_url(base).parse(written.trim()).ok();
    url.filter(|url| matches!(url.scheme(), "http" | "https" | "arib-dc") && url.as_str().len() <= 2048)
}
