use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};

/// The waits between tries at a peer that is down. Each is twice the one before, up to a limit.
#[derive(Clone, Copy, Debug)]
pub struct Backoff {
    first: Duration,
    last: Duration,
    failures: usize,
}

impl Backoff {
    pub const fn new(first: Duration, last: Duration) -> Self {
        Self { first, last, failures: 0 }
    }

    /// Counts a failure, and gives the wait before the next try.
    pub fn next_wait(&mut self) -> Duration {
        let wait = self.wait_after(self.failures);
        self.failures = self.failures.saturating_add(1);
        wait
    }

    /// The wait after a failure that follows this many others, for a caller that does its own counting.
    pub fn wait_after(&self, failures: usize) -> Duration {
        let waits = ExponentialBuilder::new().with_min_delay(self.first).with_max_delay(self.last).with_max_times(64);
        waits.build().nth(failures).unwrap_or(self.last)
    }

    /// Call it after a success.
    pub fn reset(&mut self) {
        self.failures = 0;
    }

    /// Whether a failure was counted since the last success.
    pub fn has_failed(&self) -> bool {
        self.failures > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_double_up_to_the_limit_and_start_over_after_a_success() {
        let mut backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(3));
        let waits: Vec<_> = (0..100).map(|_| backoff.next_wait().as_millis()).collect();
        assert_eq!(waits[..5], [250, 500, 1000, 2000, 3000]);
        assert_eq!(waits[99], 3000);
        backoff.reset();
        assert_eq!(backoff.next_wait().as_millis(), 250);
    }
}
