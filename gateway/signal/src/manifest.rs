//! What DASH and HLS manifests have in common.

use std::ops::Range;

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use url::Url;

use crate::{MediaTime, Message};

/// Bytes of a manifest.
pub const MAX_MANIFEST: usize = 16 << 20;
/// Events in one manifest or segment.
pub const MAX_EVENTS: usize = 100_000;
/// Segments of one playlist: more than a day of half-second ones.
pub const MAX_SEGMENTS: usize = 200_000;
/// Bytes of their URLs, which can be far more than the playlist's own, since each repeats its base and its `EXT-X-MAP`.
pub const MAX_URL_BYTES: usize = 64 << 20;
/// Bytes of one message in a stream: enough for an ID3 tag with cover art.
pub const MAX_MESSAGE: usize = 256 << 10;

/// A message, and where on the presentation's timeline it is on screen. Its own `media_time` may be on another.
#[derive(Clone, Debug, PartialEq)]
pub struct Timed {
    pub at: Option<MediaTime>,
    pub message: Message,
    /// Until when someone who joins late should still get it.
    pub until: Option<MediaTime>,
}

/// The messages of a manifest or a segment, and what was wrong with the rest.
#[derive(Clone, Debug, Default)]
pub struct Found {
    pub messages: Vec<Timed>,
    pub faults: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Resource {
    pub url: Url,
    pub range: Option<Range<u64>>,
}

#[derive(Debug, thiserror::Error)]
pub enum ManifestError {
    #[error("it is an HTML page, not a manifest")]
    Html,
    #[error("it is not {0}")]
    Not(&'static str),
    #[error("it lists more than the limit of {MAX_EVENTS} events")]
    TooManyEvents,
    #[error("it lists more than the limit of {MAX_SEGMENTS} segments, or {} MiB of their URLs", MAX_URL_BYTES >> 20)]
    TooManySegments,
    #[error(transparent)]
    Xml(#[from] crate::xml::XmlError),
}

impl Timed {
    /// On screen at its own media time, and in force for its duration.
    pub fn new(message: Message) -> Self {
        Self::placed(message.media_time, message)
    }

    pub fn placed(at: Option<MediaTime>, message: Message) -> Self {
        let spans = message.spans.iter().filter_map(|span| span.duration());
        let until = at.zip(message.duration.or(spans.max())).map(|(at, duration)| at + duration);
        Self { at, message, until }
    }
}

impl Found {
    pub(crate) fn add(&mut self, timed: Timed) {
        match timed.message.bytes.len() {
            ..=MAX_MESSAGE => self.messages.push(timed),
            size => self
                .faults
                .push(format!("a message has {size} bytes, and the limit is {} KiB; skipped", MAX_MESSAGE >> 10)),
        }
    }
}

pub fn is_html(text: &str) -> bool {
    let start = text[..text.floor_char_boundary(1024)].trim_start().to_ascii_lowercase();
    start.starts_with('<') && ["<!doctype html", "<html", "<head", "<body"].iter().any(|tag| start.contains(tag))
}

/// A remote manifest can never name a local file.
pub(crate) fn resolve(base: &Url, reference: &str) -> Result<Url, String> {
    match base.join(reference.trim()) {
        Ok(url) if url.scheme() == "file" && base.scheme() != "file" => {
            Err("a remote manifest names a local file".into())
        }
        Ok(url) => Ok(url),
        Err(error) => Err(format!("a URL cannot be used: {error}")),
    }
}

/// A date without a zone is in UTC.
pub fn parse_date(text: &str) -> Option<Timestamp> {
    text.trim().parse().ok().or_else(|| Offset::UTC.to_timestamp(text.trim().parse::<DateTime>().ok()?).ok())
}

pub(crate) fn decode_base64(text: &str) -> Option<Vec<u8>> {
    BASE64_STANDARD_NO_PAD.decode(text.split_whitespace().collect::<String>().trim_end_matches('=')).ok()
}
