//! The time by which events age. It runs evenly whatever the wall clock does, so that a hub which boots in 1970 and is
//! then set neither drops its events as old nor cuts a device's delay short.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use tokio::time::Instant;

/// The start of 2026. A wall clock that reads less was never set.
pub const EARLIEST: Timestamp = Timestamp::constant(1_767_225_600, 0);

#[derive(Clone, Copy, Debug)]
pub(super) struct AgeClock {
    reading: Timestamp,
    at: Instant,
}

impl AgeClock {
    /// The time since the last event counts only if the wall clock can tell it.
    pub fn resume(last_event: Option<Timestamp>, offset: SignedDuration) -> Self {
        let now = Timestamp::now().checked_add(offset).unwrap_or(Timestamp::MIN);
        let reading = match last_event {
            Some(last) if last > now || (last < EARLIEST && now >= EARLIEST) => last,
            _ => now,
        };
        Self { reading, at: Instant::now() }
    }

    pub fn now(self) -> Timestamp {
        self.reading.checked_add(self.at.elapsed()).unwrap_or(Timestamp::MAX)
    }

    /// No later than now.
    pub fn instant_of(self, time: Timestamp) -> Instant {
        let age = Duration::try_from(self.now().duration_since(time)).unwrap_or_default();
        Instant::now().checked_sub(age).unwrap_or(self.at)
    }
}
