//! An event in the journal, written once for all listeners.

use std::time::Duration;

use semcast_sdk::{Destination, Event, Filter, Sequence, kind};
use tokio_tungstenite::tungstenite::Utf8Bytes;

use super::clock::AgeClock;
use crate::clock::Moment;
use crate::events::{self, Draft};
use crate::store::events::Record;

#[derive(Debug)]
pub struct Entry {
    pub sequence: Sequence,
    pub source: String,
    pub kind: String,
    pub subject: Option<String>,
    pub json: Utf8Bytes,
    pub destination: Option<Destination>,
    pub(super) previous: Sequence,
    pub stored_at: Moment,
    /// How long after its moment it was stored.
    pub late: Duration,
    /// It says itself that it is late.
    pub is_marked: bool,
    pub state_key: Option<String>,
    /// Only on a change of a break, an application, content, playback or wind.
    pub is_on: Option<bool>,
    pub(super) device: Option<String>,
    pub(super) private_data: Vec<u8>,
}

impl Entry {
    pub fn parse(&self) -> Option<Event> {
        serde_json::from_str(&self.json).ok()
    }

    pub(super) fn new(record: Record, clock: AgeClock) -> Self {
        let Record { sequence, previous, stored_at, source, kind, subject, body, device, private_data, destination } =
            record;
        let stored_at = Moment::at(clock.instant_of(stored_at));
        // The usual event is a message that came in time, and need not be read again.
        let is_usual = matches!(&*kind, kind::SEM | kind::MESSAGE)
            && subject.as_deref() != Some(events::WIND)
            && !body.contains("\"replayed\":true");
        let event = (!is_usual).then(|| serde_json::from_str::<Draft>(&body).ok()).flatten();
        let late = event.as_ref().and_then(Draft::late).unwrap_or_default();
        let is_marked = event.as_ref().is_some_and(|event| event.replayed);
        let is_on = event.as_ref().and_then(events::is_on);
        let state_key = event.as_ref().and_then(events::state_key);
        let json = events::with_sequence(&body, sequence).into();
        Self {
            sequence,
            source,
            kind,
            subject,
            json,
            previous,
            stored_at,
            late,
            is_marked,
            state_key,
            is_on,
            device,
            private_data,
            destination,
        }
    }

    /// Its JSON for one who gets it `held` after it was due. `None` if that changes nothing.
    pub(super) fn json_if_late(&self, held: Duration) -> Option<Utf8Bytes> {
        let mut event: Draft = serde_json::from_str(&self.json).ok()?;
        events::mark_if_late(&mut event, self.late + held).then(|| events::to_json(&event).into())
    }

    pub fn passes(&self, filter: &Filter) -> bool {
        filter.passes_attributes(&self.kind, self.subject.as_deref(), &self.source)
    }

    pub(super) fn size(&self) -> usize {
        self.json.len() + self.private_data.len()
    }
}
