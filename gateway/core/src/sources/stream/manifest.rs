//! What the loader needs to know of a presentation, whatever its format.

use std::time::Duration;

use jiff::Timestamp;
use semcast_io::input::{InputFetcher, Interruption};
use semcast_signal::MediaTime;
use semcast_signal::manifest::Found;
use semcast_signal::segment::SegmentReader;
use url::Url;

use super::dash::Dash;
use super::hls::Hls;
use super::part::{Part, Reloaded};

/// A live manifest is frozen once it has not grown for this many of its usual steps, and for this long.
const FROZEN_AFTER: u32 = 4;
const MIN_FROZEN: Duration = Duration::from_secs(10);

/// What a stream starts from.
pub enum Start {
    Dash { text: String, url: Url },
    Hls { text: String, url: Url },
    Segment(Vec<u8>),
}

pub enum Manifest {
    Dash(Box<Dash>),
    Hls(Box<Hls>),
    /// A segment by itself: its messages, and the time of its first sample.
    Lone(Found, MediaTime),
}

impl Manifest {
    pub async fn open(start: Start, fetcher: &InputFetcher) -> Result<Self, Interruption> {
        Ok(match start {
            Start::Dash { text, url } => Self::Dash(Dash::open(&text, &url, fetcher).await?.into()),
            Start::Hls { text, url } => Self::Hls(Hls::open(&text, &url, fetcher).await?.into()),
            Start::Segment(bytes) => {
                let contents = SegmentReader::default().read(&bytes, &[], None);
                let earliest = contents.found.messages.iter().filter_map(|timed| timed.at).chain(contents.first).min();
                Self::Lone(contents.found, earliest.unwrap_or_default())
            }
        })
    }

    pub async fn reload(&mut self, fetcher: &InputFetcher) -> Result<Reloaded, Interruption> {
        match self {
            Self::Dash(dash) => dash.reload(fetcher).await,
            Self::Hls(hls) => hls.reload(fetcher).await,
            Self::Lone(..) => Ok(Reloaded::Changed),
        }
    }

    pub fn reload_after(&self) -> Option<Duration> {
        self.ask(Dash::reload_after, Hls::reload_after, None)
    }

    pub fn is_live(&self) -> bool {
        self.ask(Dash::is_live, Hls::is_live, false)
    }

    /// How long a live manifest has not grown, if that is longer than an encoder that works would take.
    pub fn frozen_for(&self) -> Option<Duration> {
        let (grown, usual) = self.ask(Dash::last_growth, Hls::last_growth, None)?;
        Some(grown.elapsed()).filter(|&lasted| lasted > MIN_FROZEN.max(usual.saturating_mul(FROZEN_AFTER)))
    }

    pub fn has_segments(&self) -> bool {
        self.track_keys().next().is_some()
    }

    pub fn track_keys(&self) -> impl Iterator<Item = &str> {
        self.ask(Dash::track_keys, |_| Hls::TRACKS.to_vec(), Vec::new()).into_iter()
    }

    pub fn messages(&self, joining: bool) -> Found {
        let own = if let Self::Lone(found, _) = self { found.clone() } else { Found::default() };
        self.ask(Dash::messages, |hls| hls.messages(joining), own)
    }

    /// The newest moment that there is.
    pub fn edge(&self) -> Option<MediaTime> {
        self.ask(Dash::edge, |hls| Some(hls.edge()), None)
    }

    /// `None` while more may come.
    pub fn end(&self) -> Option<MediaTime> {
        self.ask(Dash::end, |hls| (!hls.is_live()).then(|| hls.edge()), Some(MediaTime::MIN))
    }

    /// A date and its time on the presentation's timeline.
    pub fn anchor(&self) -> Option<(Timestamp, MediaTime)> {
        self.ask(Dash::anchor, Hls::anchor, None)
    }

    /// Where a player that tunes in now shows it.
    pub fn on_screen(&self) -> MediaTime {
        let own = if let Self::Lone(_, first) = self { *first } else { MediaTime::default() };
        self.ask(Dash::on_screen, Hls::on_screen, own)
    }

    /// Where a live picture has to be instead of `position`, after a reload.
    pub fn correction(
        &self,
        reloaded: Reloaded,
        position: MediaTime,
        edge_before: Option<MediaTime>,
    ) -> Option<MediaTime> {
        let on_screen = self.on_screen();
        match self {
            Self::Dash(dash) => dash.anchor().map(|_| on_screen),
            Self::Hls(hls) if hls.is_live() && reloaded == Reloaded::Grown => match edge_before {
                // A player that ran dry goes on from where it stopped, unless that is far behind.
                Some(edge) if position > edge => Some(edge.max(on_screen)),
                _ => (position + hls.hold_back() < on_screen).then_some(on_screen),
            },
            _ => None,
        }
    }

    pub fn next_parts(&self, after: impl Fn(&str) -> MediaTime) -> Vec<Result<Part, String>> {
        self.ask(|dash| dash.next_parts(&after), |hls| hls.next_parts(&after), Vec::new())
    }

    fn ask<'a, T>(&'a self, dash: impl FnOnce(&'a Dash) -> T, hls: impl FnOnce(&'a Hls) -> T, lone: T) -> T {
        match self {
            Self::Dash(one) => dash(one),
            Self::Hls(one) => hls(one),
            Self::Lone(..) => lone,
        }
    }
}
