//! How far the reading of a source is behind its picture.

use std::time::Duration;

use semcast_signal::MediaTime;

/// The default is that of a source that is on time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lag {
    /// How long ago the place that has been read was on screen.
    pub behind: Duration,
    /// The media times that the viewer has watched, up to that place. What lies before them was not held up by
    /// anything, however old it is.
    pub watched: Option<(MediaTime, MediaTime)>,
}

impl Lag {
    /// How long ago something at this media time was on screen.
    pub fn of(self, at: Option<MediaTime>) -> Duration {
        let since = at.zip(self.watched).filter(|(at, (from, _))| at >= from).map(|(at, (_, to))| to - at);
        self.behind + since.and_then(|since| Duration::try_from(since).ok()).unwrap_or_default()
    }
}
