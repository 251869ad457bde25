//! The bodies of the gateway's routes.

use std::collections::BTreeMap;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::data::{Content, Playback, Programme, SourceState};
use crate::{Event, Filter, Reply, Sequence};

/// On the answer that opens `/v1/events`: the cursor from which to resume if no event comes before the link breaks.
pub const SEQUENCE_HEADER: &str = "semcast-sequence";

/// A message for the gateway. It has one of `private_data` and `private_data_base64`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct MessageBody {
    /// An object, or a string.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub private_data: Option<Box<RawValue>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub private_data_base64: Option<String>,
    /// Labels for the event's attributes of the same names.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scheme: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub schemevalue: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub messageid: Option<String>,
}

impl MessageBody {
    pub fn json(private_data: &impl Serialize) -> Result<Self, serde_json::Error> {
        Ok(Self { private_data: Some(serde_json::value::to_raw_value(private_data)?), ..Self::default() })
    }

    pub fn bytes(private_data: &[u8]) -> Self {
        Self { private_data_base64: Some(BASE64_STANDARD.encode(private_data)), ..Self::default() }
    }
}

/// What the gateway sends on `/v1/tv`. Each frame that it gets is answered in order, with `ack` or `error`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "TvFrame"))]
#[serde(tag = "type", rename_all = "lowercase")]
#[non_exhaustive]
pub enum TvFrame<E = Box<Event>> {
    /// The message is stored. A prefetch gives no event.
    Ack {
        #[serde(skip_serializing_if = "Option::is_none")]
        sequence: Option<Sequence>,
        #[serde(skip_serializing_if = "Option::is_none")]
        event: Option<E>,
    },
    Error(Problem),
    /// From a device. It answers no frame, and may come at any time.
    Reply(Reply),
}

/// An error, as `application/problem+json`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Problem {
    pub title: String,
    pub status: u16,
    /// A stable name.
    pub reason: String,
    pub detail: String,
}

/// What is on now.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Now {
    /// The last event that this answer reflects; listen `after` it to miss nothing.
    pub sequence: Sequence,
    /// By source name.
    pub sources: BTreeMap<String, SourceNow>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct SourceNow {
    /// Null for a source that only takes messages from the API.
    pub state: Option<SourceState>,
    pub reason: Option<String>,
    pub detail: Option<String>,
    pub programme: Option<Programme>,
    /// What is recognised, with its position as of this answer.
    pub content: Option<Content>,
    /// What its player is doing, with the position as of this answer.
    pub playback: Option<Playback>,
    /// The latest `tv.sem` of the present programme.
    pub last_sem: Option<Event>,
}

/// A definition file that the gateway keeps.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct DefinitionInfo {
    pub name: String,
    /// Null for a preloaded file, which matches by name alone.
    pub url: Option<String>,
    pub preloaded: bool,
    /// Bytes, as UTF-8.
    pub size: u64,
    #[cfg_attr(feature = "schema", schemars(with = "String"))]
    pub kept_at: Timestamp,
    #[cfg_attr(feature = "schema", schemars(with = "Option<String>"))]
    pub expires: Option<Timestamp>,
    pub program_id: Option<String>,
    pub subjects: Vec<String>,
    pub schema: Option<Value>,
}

/// A source that the gateway follows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct SourceInfo {
    pub name: String,
    pub input: String,
    pub delay_ms: u32,
    /// Null until it has first gone up or down.
    pub state: Option<SourceState>,
    pub reason: Option<String>,
    pub detail: Option<String>,
    /// Damage found in it, by kind.
    pub faults: BTreeMap<String, u64>,
}

/// A broker, webhook or robot to which the gateway sends events.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct OutletInfo {
    pub name: String,
    /// `mqtt`, `webhook`, `rosbridge` or `hybridcast`.
    pub kind: String,
    /// Its scheme, host and port, where it has one peer.
    pub target: String,
    /// Null until it has first been tried.
    pub state: Option<SourceState>,
    pub problem: Option<String>,
    pub delay_ms: u32,
    pub filter: Filter,
    pub sent: u64,
    /// Events that went stale, or were refused.
    pub dropped: u64,
}
