//! The one message type in which every carrier ends.

use std::fmt;

use jiff::{SignedDuration, Timestamp};
use sha2::{Digest, Sha256};

use serde_json::{Map, Value};

use crate::id3::Tag;
use crate::scte35::Cue;
use crate::{MediaTime, Span, Stamp};

pub(crate) const MAX_LABEL: usize = 1024;

/// An event message: its private data, and what its carrier says about it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub carrier: Carrier,
    /// The private data, exactly as it arrived.
    pub bytes: Vec<u8>,
    pub scheme: Option<String>,
    pub scheme_value: Option<String>,
    pub id: Option<String>,
    pub service: Option<u16>,
    /// When the message is on screen. The timeline fills it in.
    pub media_time: Option<MediaTime>,
    /// The carrier's other header fields, under their event attribute names.
    pub labels: Vec<(&'static str, Label)>,
    /// Absent for a message that came in no signal, and so can never be a repeat.
    pub identity: Option<Identity>,
    pub duration: Option<SignedDuration>,
    /// What the carrier decodes from the bytes, such as an ID3 tag's frames.
    pub details: Map<String, Value>,
    /// Parts of it that may each be an EM.
    pub embedded: Vec<Vec<u8>>,
    pub spans: Vec<Span>,
    /// It counts towards breaks, and gives no event of its own.
    pub is_silent: bool,
    /// `None` for everyone.
    pub destination: Option<Destination>,
}

impl Message {
    pub fn new(carrier: Carrier, bytes: Vec<u8>) -> Self {
        Self {
            carrier,
            bytes,
            scheme: None,
            scheme_value: None,
            id: None,
            service: None,
            media_time: None,
            labels: Vec::new(),
            identity: None,
            duration: None,
            details: Map::new(),
            embedded: Vec::new(),
            spans: Vec::new(),
            is_silent: false,
            destination: None,
        }
    }

    pub(crate) fn signalled(carrier: Carrier, bytes: Vec<u8>) -> Self {
        Self::new(carrier, bytes).identified()
    }

    /// By its labels and bytes.
    pub(crate) fn identified(self) -> Self {
        let [scheme, value, id] =
            [&self.scheme, &self.scheme_value, &self.id].map(|label| label.as_deref().unwrap_or_default().as_bytes());
        Self { identity: Some(Identity::of(&[scheme, value, id, &self.bytes])), ..self }
    }

    /// Decodes the ID3 tag or the cue that a DASH event holds. `None` if that is only plumbing.
    pub(crate) fn decoded_by_scheme(mut self, cue: Option<Cue>) -> Option<Self> {
        let scheme = self.scheme.as_deref().unwrap_or_default().to_ascii_lowercase();
        let tag = scheme.contains("id3").then(|| Tag::parse(&self.bytes).ok()).flatten();
        let cue = cue.or_else(|| scheme.contains("scte35").then(|| Cue::parse(&self.bytes).ok())?);
        let duration = self.duration;
        tag.as_ref().inspect(|tag| tag.describe(&mut self));
        cue.as_ref().inspect(|cue| cue.describe(&mut self, duration));
        (!tag.is_some_and(|tag| tag.is_plumbing()) && !cue.is_some_and(|cue| cue.is_heartbeat())).then_some(self)
    }
}

/// A scheme, value or id that is fit to be an attribute. `None` if it is too long.
pub(crate) fn label(text: &str) -> Option<String> {
    (text.len() <= MAX_LABEL).then(|| text.replace(char::is_control, " "))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Carrier {
    Api,
    Arib,
    Dvb,
    Mpd,
    Emsg,
    Id3,
    DateRange,
    Cue,
    Scte35,
    Trigger,
    Watermark,
    Hybridcast,
}

impl Carrier {
    pub const ALL: [Self; 12] = [
        Self::Api,
        Self::Arib,
        Self::Dvb,
        Self::Mpd,
        Self::Emsg,
        Self::Id3,
        Self::DateRange,
        Self::Cue,
        Self::Scte35,
        Self::Trigger,
        Self::Watermark,
        Self::Hybridcast,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Api => "api",
            Self::Arib => "arib",
            Self::Dvb => "dvb",
            Self::Mpd => "mpd",
            Self::Emsg => "emsg",
            Self::Id3 => "id3",
            Self::DateRange => "daterange",
            Self::Cue => "cue",
            Self::Scte35 => "scte35",
            Self::Trigger => "trigger",
            Self::Watermark => "watermark",
            Self::Hybridcast => "hybridcast",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Label {
    Number(i32),
    Text(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    Tv,
    Devices,
}

/// When a message asks to be fired.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum When {
    Now,
    /// When the service's clock reads this.
    Pts(Stamp),
    /// When the service's normal play time reaches this value.
    Npt(Stamp),
    /// When the stream's own time of day reaches this instant.
    Clock(Timestamp),
    /// This long after the start of the present programme.
    IntoProgramme(SignedDuration),
}

/// A digest of what the signal says and nothing else, so two receivers of one message compute the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Identity([u8; 16]);

impl Identity {
    pub fn of(parts: &[&[u8]]) -> Self {
        let mut digest = Sha256::new();
        for part in parts {
            digest.update((part.len() as u64).to_be_bytes());
            digest.update(part);
        }
        let digest = digest.finalize();
        Self(std::array::from_fn(|index| digest[index]))
    }

    pub(crate) fn short(self) -> u32 {
        u128::from_be_bytes(self.0) as u32
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", u128::from_be_bytes(self.0))
    }
}
