//! The `data` of each event type but `tv.sem`, whose data is whatever its definition returns.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Sequence;

/// `tv.message`: a message that was not convertible, or whose conversion failed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Message {
    /// The exact bytes.
    pub base64: String,
    /// The bytes as text, where they are text.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub text: Option<String>,
    /// Why conversion failed, as a stable name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// The same in words, which may change.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// What the carrier decodes: `frames` (ID3), `attributes` (DATERANGE), `cue` (SCTE-35) or `name` (DVB).
    #[serde(flatten)]
    pub decoded: serde_json::Map<String, serde_json::Value>,
}

/// `tv.programme`: the present programme changed, or is first known.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Programme {
    pub service_id: u16,
    pub event_id: Option<u16>,
    pub title: String,
    pub description: String,
    /// RFC 3339, with the broadcaster's offset. Null while undecided.
    pub start: Option<String>,
    /// Seconds. Null while undecided.
    pub duration: Option<u32>,
    pub genres: Vec<String>,
    /// The bytes of the content descriptor: main genre in the high four bits, sub-genre in the low.
    #[serde(default)]
    pub genre_codes: Vec<u8>,
}

/// `tv.break`: an advertising break starts or ends.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Break {
    pub state: BreakState,
    /// Seconds: as announced at the start, and as it was at the end. Null where unknown.
    pub duration: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
pub enum BreakState {
    Start,
    End,
}

/// `tv.app`: a linked application changed state.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct App {
    pub source: String,
    /// Its id: the table's number, an AIT's `ORG.APP`, or a directly executed locator.
    pub app: String,
    pub name: String,
    /// http(s), or a path on the gateway for one that came in a carousel. Null for what is no web page.
    pub url: Option<String>,
    pub state: AppState,
    pub cause: String,
    /// If not, ask the viewer before starting it.
    pub autostart: bool,
    pub destination: Option<crate::Destination>,
    /// The path on the gateway under which content items that were fetched ahead lie, as `HOST/PATH`.
    pub content: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
pub enum AppState {
    Released,
    Ready,
    Active,
    Suspended,
}

/// `tv.content`: content was recognised, or lost.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Content {
    /// Null when it is lost, or when nothing knows its watermark.
    pub locator: Option<String>,
    /// Seconds into the content at the event's `time`. Null when it is lost.
    pub position: Option<f64>,
    /// `recognised`, `seek` or `resumed`; with no locator, `silence`, `unrecognised`, `ended` or `unresolved`.
    #[serde(default)]
    pub cause: String,
    /// What the picture says, where that is how it was recognised.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub watermark: Option<Watermark>,
}

/// As much as the video watermark has given so far.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Watermark {
    /// An EIDR or an Ad-ID.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub content_id: Option<String>,
    /// `MAJOR.MINOR`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub channel: Option<String>,
    /// The presentation time, in TAI seconds since 1970.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time: Option<f64>,
    /// The last URI message. It is never fetched.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub uri: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub vp1: Option<Vp1>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Vp1 {
    /// Its 50 bits, in hexadecimal.
    pub payload: String,
    pub server: u32,
    /// It rises every 1.5 s.
    pub interval: u32,
    pub query: bool,
}

/// `tv.playback`: a player's state or item changed. What is not known is null.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Playback {
    pub state: PlaybackState,
    pub title: Option<String>,
    /// That of an episode.
    pub series: Option<String>,
    pub kind: Option<MediaKind>,
    /// Seconds.
    pub position: Option<f64>,
    /// Seconds.
    pub duration: Option<f64>,
    /// 1 for the usual speed. A pause does not change it.
    pub rate: Option<f64>,
    /// By provider, such as `imdb` or `tmdb`.
    pub ids: Option<BTreeMap<String, String>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
pub enum PlaybackState {
    Playing,
    Paused,
    #[default]
    Stopped,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum MediaKind {
    Film,
    Episode,
    Live,
    Music,
    Other,
}

impl PlaybackState {
    /// The subject of its event.
    pub fn name(self) -> &'static str {
        match self {
            Self::Playing => "playing",
            Self::Paused => "paused",
            Self::Stopped => "stopped",
        }
    }
}

/// `tv.source`: a source went up or down.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Source {
    pub state: SourceState,
    /// A stable name, such as `connected` or `stalled`.
    pub reason: String,
    /// The same in words, which may change.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
pub enum SourceState {
    Up,
    Down,
}

/// `tv.gap`: the events in this range, both ends included, are no longer kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Gap {
    pub from: Sequence,
    pub to: Sequence,
}
