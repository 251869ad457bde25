//! An event in the journal, written once for all listeners.

use semcast_sdk::{Destination, Event, Filter, Sequence};
use tokio::time::Instant;
use tokio_tungstenite::tungstenite::Utf8Bytes;

use super::clock::AgeClock;
use crate::events;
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
    pub stored_at: Instant,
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
        let stored_at = clock.instant_of(stored_at);
        let json = events::with_sequence(&body, sequence).into();
        Self { sequence, source, kind, subject, json, previous, stored_at, device, private_data, destination }
    }

    pub fn passes(&self, filter: &Filter) -> bool {
        filter.passes_attributes(&self.kind, self.subject.as_deref(), &self.source)
    }

    pub(super) fn size(&self) -> usize {
        self.json.len() + self.private_data.len()
    }
}
