//! An event's data, by its type.

use serde::Deserialize;
use serde_json::Value;

use crate::{Event, data, kind};

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Payload<'a> {
    /// Whatever the definition returned.
    Sem(&'a Value),
    Message(data::Message),
    Programme(data::Programme),
    Break(data::Break),
    App(data::App),
    Content(data::Content),
    Playback(data::Playback),
    Source(data::Source),
    Gap(data::Gap),
    /// A type that this version does not know.
    Unknown,
}

impl Event {
    pub fn payload(&self) -> Payload<'_> {
        let data = &self.data;
        let known = match self.kind.as_str() {
            kind::SEM => Ok(Payload::Sem(data)),
            kind::MESSAGE => Deserialize::deserialize(data).map(Payload::Message),
            kind::PROGRAMME => Deserialize::deserialize(data).map(Payload::Programme),
            kind::BREAK => Deserialize::deserialize(data).map(Payload::Break),
            kind::APP => Deserialize::deserialize(data).map(Payload::App),
            kind::CONTENT => Deserialize::deserialize(data).map(Payload::Content),
            kind::PLAYBACK => Deserialize::deserialize(data).map(Payload::Playback),
            kind::SOURCE => Deserialize::deserialize(data).map(Payload::Source),
            kind::GAP => Deserialize::deserialize(data).map(Payload::Gap),
            _ => Ok(Payload::Unknown),
        };
        known.unwrap_or(Payload::Unknown)
    }

    /// Where a listener that has this event resumes.
    pub(crate) fn cursor(&self) -> Option<crate::Sequence> {
        if let Payload::Gap(gap) = self.payload() { Some(gap.to) } else { self.sequence }
    }
}
