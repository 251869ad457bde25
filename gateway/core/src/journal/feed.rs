//! One listener's way through the journal.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use semcast_sdk::data::Gap;
use semcast_sdk::{Destination, Filter, Sequence};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};
use tokio_tungstenite::tungstenite::Utf8Bytes;
use tracing::warn;

use super::{Entry, Journal};
use crate::events;
use crate::store::events::page_after;

/// Gives events in order, each once, and a gap for any that it cannot give.
pub struct Feed {
    journal: Journal,
    filter: Filter,
    audience: Option<watch::Receiver<Audience>>,
    cursor: Sequence,
    /// Events up to here were due when the listener came.
    replay_through: Sequence,
    opening_gap: Option<Gap>,
    /// When the delay was last changed while an entry waited for it.
    waited_until: Option<Instant>,
    /// Read from the database, and not yet given.
    page: VecDeque<Arc<Entry>>,
}

/// What the owner has set for a device.
#[derive(Clone, Debug, Default)]
pub struct Audience {
    pub device: String,
    pub filter: Filter,
    pub delay: Duration,
    /// These were due under an earlier delay, and a longer one does not make them news again.
    pub due_through: Sequence,
    /// Which of the two it is. `None` for the owner.
    pub side: Option<Destination>,
}

impl Audience {
    pub fn is_meant(&self, destination: Option<Destination>) -> bool {
        self.side.zip(destination).is_none_or(|(side, destination)| side == destination)
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Start {
    After(Sequence),
    /// All that is kept, with no gap for what is not.
    Kept,
    /// This many events before the first that is not yet due.
    Last(u32),
}

#[derive(Debug)]
pub enum Delivery {
    Live(Arc<Entry>),
    Replayed(Arc<Entry>),
    /// It was held up on its way to this listener, and has this JSON, which says so.
    Late(Arc<Entry>, Utf8Bytes),
    Gap(Gap),
}

impl Delivery {
    pub fn json(&self) -> Utf8Bytes {
        match self {
            Self::Live(entry) => entry.json.clone(),
            Self::Late(_, json) => json.clone(),
            Self::Replayed(entry) if entry.is_marked => entry.json.clone(),
            Self::Replayed(entry) => events::with_member(&entry.json, format_args!("\"replayed\":true")).into(),
            Self::Gap(gap) => events::to_json(&events::gap(*gap)).into(),
        }
    }

    pub fn json_with_private_data(&self) -> Utf8Bytes {
        match self {
            Self::Live(entry) | Self::Replayed(entry) | Self::Late(entry, _) if !entry.private_data.is_empty() => {
                let encoded = BASE64_STANDARD.encode(&entry.private_data);
                events::with_member(&self.json(), format_args!("\"privatedata\":\"{encoded}\"")).into()
            }
            _ => self.json(),
        }
    }

    /// Where a listener that has got this resumes.
    pub fn cursor(&self) -> Sequence {
        match self {
            Self::Live(entry) | Self::Replayed(entry) | Self::Late(entry, _) => entry.sequence,
            Self::Gap(gap) => gap.to,
        }
    }
}

impl Feed {
    pub(super) fn new(
        journal: Journal,
        filter: Filter,
        audience: Option<watch::Receiver<Audience>>,
        after: Sequence,
        due: Sequence,
    ) -> Self {
        let recent = journal.tail.recent();
        let dropped = recent.dropped_through;
        let (cursor, opening_gap) = match after {
            // The cursor is another journal's, so what the listener missed is not known.
            _ if after >= recent.next => (due, Some(Gap { from: Sequence::START, to: due })),
            _ if after < dropped => (dropped, Some(gap(after, dropped))),
            _ => (after, None),
        };
        drop(recent);
        Self {
            journal,
            filter,
            audience,
            cursor,
            replay_through: due,
            opening_gap,
            waited_until: None,
            page: VecDeque::new(),
        }
    }

    /// Where to resume if the link breaks now.
    pub fn cursor(&self) -> Sequence {
        self.opening_gap.map_or(self.cursor, |gap| Sequence(gap.from.0.saturating_sub(1)))
    }

    pub fn is_at_end(&self) -> bool {
        self.cursor >= self.journal.head()
    }

    /// `None` once the journal has closed and all of it is given. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Option<Delivery> {
        if let Some(gap) = self.opening_gap.take() {
            return Some(Delivery::Gap(gap));
        }
        loop {
            let cursor = self.cursor;
            let head = self.journal.tail.wait_for(|recent| Some(recent.head).filter(|&head| head > cursor)).await?;
            let entry = self.following().await;
            let missed_through = entry.as_ref().map_or(head, |entry| entry.previous);
            let Some(entry) = entry.filter(|_| missed_through <= self.cursor) else {
                return Some(Delivery::Gap(gap(std::mem::replace(&mut self.cursor, missed_through), missed_through)));
            };
            let due = self.due(&entry);
            let is_ahead = |&due: &Instant| due > entry.stored_at.instant && due > Instant::now();
            if let (Some(due), Some(audience)) = (due.filter(is_ahead), &mut self.audience) {
                tokio::select! {
                    // Boxed, like the read of a page, so that a listener who needs neither has no room for them.
                    () = Box::pin(sleep_until(due)) => {}
                    Ok(()) = audience.changed() => {
                        self.waited_until = Some(Instant::now().min(due));
                        continue;
                    }
                    // The listener resumes later, and gets it then.
                    closed = self.journal.tail.wait_for(|_| None) => return closed,
                }
            }
            self.cursor = entry.sequence;
            if let Some(due) = due {
                if entry.sequence <= self.replay_through {
                    return Some(Delivery::Replayed(entry));
                }
                return Some(
                    match self.journal.json_if_late(&entry, self.time_held(&entry, due - entry.stored_at.instant)) {
                        Some(json) => Delivery::Late(entry, json),
                        None => Delivery::Live(entry),
                    },
                );
            }
        }
    }

    /// How long an entry is meant to be held back. That is more than `delay` if a longer one was lowered while it waited.
    pub fn time_held(&self, entry: &Entry, delay: Duration) -> Duration {
        self.waited_until.map_or(delay, |until| delay.max(until - entry.stored_at.instant))
    }

    /// When this listener is to get an entry, if at all.
    fn due(&mut self, entry: &Entry) -> Option<Instant> {
        let Some(audience) = &mut self.audience else {
            return entry.passes(&self.filter).then_some(entry.stored_at.instant);
        };
        let audience = audience.borrow_and_update();
        let is_wanted = match &entry.device {
            Some(device) => *device == audience.device,
            None => entry.passes(&audience.filter) && audience.is_meant(entry.destination),
        };
        (is_wanted && entry.passes(&self.filter)).then(|| {
            entry.stored_at.instant
                + if entry.sequence > audience.due_through { audience.delay } else { Duration::ZERO }
        })
    }

    /// The first entry past the cursor that is still to be had.
    async fn following(&mut self) -> Option<Arc<Entry>> {
        let cursor = self.cursor;
        while self.page.pop_front_if(|entry| entry.sequence <= cursor).is_some() {}
        let in_memory = self.journal.tail.recent().after(cursor).cloned();
        if in_memory.as_ref().is_some_and(|entry| entry.previous <= cursor) {
            self.page = VecDeque::new();
            return in_memory;
        }
        if self.page.is_empty() {
            match Box::pin(self.journal.store.run(move |db| page_after(db, cursor))).await {
                Ok(page) => self.page = page.into_iter().map(|record| self.journal.entry(record)).collect(),
                Err(error) => warn!(%error, "a replay cannot be read; the listener is told of a gap"),
            }
        }
        self.page.front().cloned().into_iter().chain(in_memory).min_by_key(|entry| entry.sequence)
    }
}

fn gap(after: Sequence, through: Sequence) -> Gap {
    Gap { from: Sequence(after.0 + 1), to: through }
}
