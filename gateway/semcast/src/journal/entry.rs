//! An event in the journal, written once for all listeners.

use axum::extract::ws::Utf8Bytes;
use semcast_sdk::{Filter, Sequence};

use crate::events;
use crate::store::events::Record;

#[derive(Debug)]
pub struct Entry {
    pub sequence: Sequence,
    pub(super) previous: Sequence,
    pub source: String,
    pub kind: String,
    pub subject: Option<String>,
    pub json: Utf8Bytes,
}

impl Entry {
    pub(super) fn new(Record { sequence, previous, source, kind, subject, body, .. }: Record) -> Self {
        Self { sequence, previous, source, kind, subject, json: events::with_sequence(&body, sequence).into() }
    }

    pub(super) fn passes(&self, filter: &Filter) -> bool {
        filter.passes_attributes(&self.kind, self.subject.as_deref(), &self.source)
    }
}
