//! Real or virtual time.

use std::sync::Arc;
use std::time::Duration;

use jiff::SignedDuration;
use semcast_signal::MediaTime;
use tokio::time::Instant;

/// The clock that sources run on. A gateway's is real. A scan's is virtual: nothing waits for it, and the input's own
/// time stamps say what is due.
#[derive(Clone)]
pub struct Clock(Kind);

#[derive(Clone)]
enum Kind {
    Real { start: Instant },
    Virtual { progress: Arc<dyn Fn(Progress) + Send + Sync> },
}

/// How far a scan has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Progress {
    /// The input is open, and has this many bytes if it is a recording.
    Opened(Option<u64>),
    /// This many more bytes were read.
    Read(u64),
    /// A presentation's segments are read up to here.
    Reached(MediaTime),
    /// This many seconds of sound or pictures are decoded.
    Decoded(u64),
}

/// An instant whose age includes the time for which the machine was suspended, which an `Instant` leaves out.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moment {
    pub instant: Instant,
    suspended: Duration,
}

impl Clock {
    pub(crate) fn real() -> Self {
        Self(Kind::Real { start: Instant::now() })
    }

    pub(crate) fn scanning(progress: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        Self(Kind::Virtual { progress: Arc::new(progress) })
    }

    /// Whether waiting for a moment means anything.
    pub fn is_real(&self) -> bool {
        matches!(self.0, Kind::Real { .. })
    }

    /// The reading to give a [`Playhead`](semcast_timeline::Playhead). A virtual clock stands still.
    pub fn now(&self) -> MediaTime {
        self.reading_at(Instant::now())
    }

    pub(crate) fn reading_at(&self, instant: Instant) -> MediaTime {
        let Kind::Real { start } = self.0 else { return MediaTime::default() };
        let signed = |span| SignedDuration::try_from(span).unwrap_or_default();
        MediaTime::default() + (signed(instant - start) - signed(start - instant))
    }

    pub(crate) fn report(&self, step: Progress) {
        if let Kind::Virtual { progress } = &self.0 {
            progress(step);
        }
    }
}

impl Moment {
    pub fn now() -> Self {
        Self::at(Instant::now())
    }

    pub fn at(instant: Instant) -> Self {
        Self { instant, suspended: time_suspended() }
    }

    pub fn elapsed(self) -> Duration {
        // Two clocks are never read at quite the same time, so only whole seconds count.
        self.instant.elapsed() + Duration::from_secs(time_suspended().saturating_sub(self.suspended).as_secs())
    }
}

/// Sleeps for `wait`, or for ever.
pub(crate) async fn sleep_for(wait: Option<Duration>) {
    match wait {
        Some(wait) => tokio::time::sleep(wait.min(Duration::from_hours(24 * 365))).await,
        None => std::future::pending().await,
    }
}

/// Since the machine started.
#[cfg(target_os = "linux")]
fn time_suspended() -> Duration {
    use nix::time::ClockId;
    let read = |clock: ClockId| clock.now().map(Duration::from).unwrap_or_default();
    let awake = read(ClockId::CLOCK_MONOTONIC);
    read(ClockId::CLOCK_BOOTTIME).saturating_sub(awake)
}

#[cfg(not(target_os = "linux"))]
fn time_suspended() -> Duration {
    Duration::ZERO
}
