//! Messages that were given before a restart, and that a live source may still be repeating.

use std::collections::HashSet;
use std::time::Duration;

use semcast_signal::Message;
use tokio::time::Instant;

/// How many of a source's last messages are looked up in the journal.
pub const REMEMBERED: u32 = 256;
/// Whatever is still on air comes round within this; later, the same bytes are a new message.
const TUNING_IN: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct Echoes {
    signal_ids: HashSet<String>,
    until: Option<Instant>,
}

impl Echoes {
    pub fn of(signal_ids: HashSet<String>) -> Self {
        Self { signal_ids, until: None }
    }

    pub fn tune_in(&mut self) {
        self.until.get_or_insert_with(|| Instant::now() + TUNING_IN);
    }

    pub fn take(&mut self, message: &Message) -> bool {
        self.until.is_some_and(|until| Instant::now() < until)
            && message.identity.is_some_and(|identity| self.signal_ids.remove(&identity.to_string()))
    }
}
