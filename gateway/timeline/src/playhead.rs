//! Where the picture is.

use std::time::Duration;

use jiff::SignedDuration;
use semcast_signal::MediaTime;

/// A position that runs on between reports. `now` is always the time since one fixed moment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Playhead {
    position: MediaTime,
    since: Duration,
    /// Zero while paused.
    rate: f64,
}

impl Playhead {
    pub fn new(position: MediaTime, now: Duration, rate: f64) -> Self {
        Self { position, since: now, rate }
    }

    pub fn start(self) -> MediaTime {
        self.position
    }

    pub fn is_playing(self) -> bool {
        self.rate > 0.0
    }

    pub fn position(&self, now: Duration) -> MediaTime {
        let played = now.saturating_sub(self.since).as_secs_f64() * self.rate;
        self.position + SignedDuration::try_from_secs_f64(played).unwrap_or_default()
    }

    /// How long until it reaches `time`. `None` if it never will.
    pub fn wait_for(&self, time: MediaTime, now: Duration) -> Option<Duration> {
        let ahead = (time - self.position(now)).as_secs_f64();
        if ahead <= 0.0 { Some(Duration::ZERO) } else { Duration::try_from_secs_f64(ahead / self.rate).ok() }
    }
}
