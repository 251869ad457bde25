//! A source's last messages, which a live signal may still be repeating after a restart or a change of settings.

use std::collections::{HashSet, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use semcast_io::locked;
use semcast_signal::{Dropout, MediaTime, Message, Stamp};
use tokio::time::Instant;

use crate::clock::Moment;
use crate::journal::Entry;

/// How many are remembered.
pub const REMEMBERED: usize = 256;
/// Whatever is still on air comes round within this; later, the same bytes are a new message.
const TUNING_IN: Duration = Duration::from_secs(10);

/// Clones share them.
#[derive(Clone, Default)]
pub struct RecentMessages(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    /// Oldest first.
    signal_ids: VecDeque<String>,
    /// The clock's reading at the last one, when that was told, and how long it was held before that.
    last: Option<(Stamp, Moment, Duration)>,
    /// Those from before this run that have yet to come round.
    expected: HashSet<String>,
    until: Option<Instant>,
    has_heard_clock: bool,
}

impl RecentMessages {
    /// `entries` are newest first, and reached the journal `delay` after they were on screen.
    pub fn recall(&self, entries: &[Arc<Entry>], delay: Duration) {
        let mut state = locked(&self.0);
        for (entry, event) in entries.iter().rev().filter_map(|entry| Some((entry, entry.parse()?))) {
            state.signal_ids.extend(event.signalid);
            let seconds = event.mediatime.and_then(|seconds| seconds.parse().ok());
            state.last = seconds.map(|seconds| (stamp(seconds), entry.stored_at, delay + entry.late));
        }
    }

    pub fn note(&self, message: &Message) {
        let Some(identity) = message.identity else { return };
        let mut state = locked(&self.0);
        if state.signal_ids.len() == REMEMBERED {
            state.signal_ids.pop_front();
        }
        state.signal_ids.push_back(identity.to_string());
        let seconds = message.media_time.map(|time| (time - MediaTime::default()).as_secs_f64());
        state.last = seconds.map(|seconds| (stamp(seconds), Moment::now(), Duration::ZERO));
    }

    pub fn is_empty(&self) -> bool {
        locked(&self.0).signal_ids.is_empty()
    }

    /// The source is about to connect, and knows nothing of what it gave before.
    pub fn expect_repeats(&self) {
        let mut state = locked(&self.0);
        state.expected = state.signal_ids.iter().cloned().collect();
        state.until = None;
        state.has_heard_clock = false;
    }

    /// Another channel or another broadcast is on, so nothing is a repeat of these.
    pub fn clear(&self) {
        *locked(&self.0) = State::default();
    }

    pub fn tune_in(&self) {
        locked(&self.0).until.get_or_insert_with(|| Instant::now() + TUNING_IN);
    }

    /// The first clock reference shows whether this is still the broadcast that they came from.
    pub fn hear_clock(&self, pcr: Stamp) {
        let mut state = locked(&self.0);
        if !std::mem::replace(&mut state.has_heard_clock, true)
            && let Some((last, told, held)) = state.last
            && Dropout::Silence(told.elapsed() + held).ends_broadcast(None, last, pcr)
        {
            state.expected.clear();
        }
    }

    /// Each is taken for a repeat once.
    pub fn is_repeat(&self, message: &Message) -> bool {
        let mut state = locked(&self.0);
        !state.expected.is_empty()
            && state.until.is_some_and(|until| Instant::now() < until)
            && message.identity.is_some_and(|identity| state.expected.remove(&identity.to_string()))
    }
}

fn stamp(seconds: f64) -> Stamp {
    Stamp::new(((seconds * Stamp::HZ as f64) as i64).cast_unsigned())
}
