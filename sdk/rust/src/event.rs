use std::borrow::Cow;
use std::time::Duration;

use jiff::Timestamp;
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Map, Value};

use crate::Sequence;

/// The values of an event's `type`. Later gateways may send others.
pub mod kind {
    pub const SEM: &str = "tv.sem";
    pub const MESSAGE: &str = "tv.message";
    pub const PROGRAMME: &str = "tv.programme";
    pub const BREAK: &str = "tv.break";
    pub const APP: &str = "tv.app";
    pub const CONTENT: &str = "tv.content";
    pub const PLAYBACK: &str = "tv.playback";
    pub const SOURCE: &str = "tv.source";
    pub const GAP: &str = "tv.gap";
}

/// Something that happened on TV, as a CloudEvents 1.0 object.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "Event"))]
#[non_exhaustive]
pub struct Event<D = Value> {
    #[cfg_attr(feature = "schema", schemars(extend("const" = "1.0")))]
    pub specversion: String,
    /// Unique to this event, and the same on every outlet and in every replay.
    pub id: String,
    /// `/sources/NAME` with the name percent-encoded, or `/journal` for a gap.
    pub source: String,
    /// What `data` holds, such as `tv.sem`.
    #[serde(rename = "type")]
    pub kind: String,
    /// The `event` or `@type` of an sEM, such as `goal`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
    /// When the gateway gave the event out.
    #[serde(serialize_with = "to_the_millisecond")]
    #[cfg_attr(feature = "schema", schemars(with = "String", extend("format" = "date-time")))]
    pub time: Timestamp,
    /// Absent only on a gap.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sequence: Option<Sequence>,
    pub datacontenttype: String,
    /// The `$id` of the definition's schema.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dataschema: Option<String>,
    /// What carried the message, such as `arib` or `api`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub carrier: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scheme: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub schemevalue: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub messageid: Option<String>,
    /// The service (programme number) in a multiplex.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub service: Option<u16>,
    /// Decimal seconds on the carrier's own timeline.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mediatime: Option<String>,
    /// Decimal seconds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub duration: Option<String>,
    /// The definition's `program id`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub programid: Option<String>,
    /// Who the event is for; absent for everyone.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub destination: Option<Destination>,
    /// Why a message was not converted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// A digest of what the signal said, so two gateways give one message the same.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub signalid: Option<String>,
    /// The event is old: it comes from the journal after it was due, or an outage held it up.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub replayed: bool,
    /// The carrier's other header fields, and attributes that this version does not know.
    #[serde(flatten)]
    pub extensions: Map<String, Value>,
    pub data: D,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
pub enum Destination {
    Tv,
    Devices,
}

impl<D> Event<D> {
    pub fn new(id: String, source: String, kind: &str, time: Timestamp, data: D) -> Self {
        Self {
            specversion: "1.0".into(),
            id,
            source,
            kind: kind.into(),
            subject: None,
            time,
            sequence: None,
            datacontenttype: "application/json".into(),
            dataschema: None,
            carrier: None,
            scheme: None,
            schemevalue: None,
            messageid: None,
            service: None,
            mediatime: None,
            duration: None,
            programid: None,
            destination: None,
            reason: None,
            signalid: None,
            replayed: false,
            extensions: Map::new(),
            data,
        }
    }

    /// The source's name, without `/sources/`. A name that is not ASCII is still percent-encoded.
    pub fn source_name(&self) -> &str {
        self.source.strip_prefix("/sources/").unwrap_or(&self.source)
    }

    /// The source's name as the owner wrote it.
    pub fn decoded_source_name(&self) -> Cow<'_, str> {
        source_name(&self.source)
    }

    /// How long after its moment it came, if an outage or a suspend held it up.
    pub fn late(&self) -> Option<Duration> {
        Duration::try_from_secs_f64(self.extensions.get("late")?.as_str()?.parse().ok()?).ok()
    }
}

/// The name in a `source` attribute such as `/sources/%E5%B1%85%E9%96%93`. A bare name is given back as it is.
pub fn source_name(source: &str) -> Cow<'_, str> {
    percent_decode_str(source.strip_prefix("/sources/").unwrap_or(source)).decode_utf8_lossy()
}

fn to_the_millisecond<S: Serializer>(time: &Timestamp, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&format_args!("{time:.3}"))
}
