//! The time by which events age. It runs evenly whatever the wall clock does, so that a hub which boots in 1970 and is
//! then set neither drops its events as old nor cuts a device's delay short.

use std::time::Duration;

use jiff::Timestamp;
use tokio::time::Instant;

#[derive(Clone, Copy, Debug)]
pub(super) struct Clock {
    reading: Timestamp,
    at: Instant,
}

impl Clock {
    pub fn reading(reading: Timestamp) -> Self {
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
