//! A DASH presentation, across its reloads.

use std::collections::HashMap;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use semcast_io::input::{InputFetcher, Interruption};
use semcast_signal::MediaTime;
use semcast_signal::dash::{DashSegment, Mpd, Track, listed_through};
use semcast_signal::manifest::{Found, Resource};
use semcast_signal::segment::index;
use tokio::time::Instant;
use url::Url;

use super::part::{Part, Placing, Reloaded, unreadable};

/// For an update period of zero, which means "when a segment says so".
const USUAL_RELOAD: Duration = Duration::from_secs(5);
/// The length that is assumed for the segments of a track that is not read.
const LONG_SEGMENT: SignedDuration = SignedDuration::from_secs(10);
const CLOCK_CHECK: Duration = Duration::from_mins(10);
/// How far back a live stream is read when it does not say what it keeps.
const USUAL_TIME_SHIFT: SignedDuration = SignedDuration::from_mins(10);

pub struct Dash {
    mpd: Mpd,
    url: Url,
    clock_offset: SignedDuration,
    clock_checked: Instant,
    /// How far its timelines list segments, and since when.
    listed: (Option<(MediaTime, i128)>, Instant),
    /// The parts of files that index themselves.
    indexes: HashMap<Resource, Vec<DashSegment>>,
}

impl Dash {
    pub async fn open(text: &str, from: &Url, fetcher: &InputFetcher) -> Result<Self, Interruption> {
        let (mpd, url) = (Mpd::parse(text, from).map_err(unreadable)?, fetcher.url().unwrap_or_else(|| from.clone()));
        let mut dash = Self {
            mpd,
            url,
            clock_offset: SignedDuration::ZERO,
            clock_checked: Instant::now(),
            listed: (listed_through(text), Instant::now()),
            indexes: HashMap::new(),
        };
        dash.check_clock(fetcher).await;
        dash.read_indexes(fetcher).await;
        Ok(dash)
    }

    pub async fn reload(&mut self, fetcher: &InputFetcher) -> Result<Reloaded, Interruption> {
        // If the place that it moved to fails, the source's own URL may name another.
        let moved_to = self.mpd.location.take();
        let (text, from) = fetcher.manifest(moved_to.as_ref().unwrap_or(&self.url)).await?;
        let mut mpd = Mpd::parse(&text, &from).map_err(unreadable)?;
        mpd.location = mpd.location.or(moved_to);
        let has_restarted = mpd
            .live_since
            .zip(self.mpd.live_since)
            .is_some_and(|(new, old)| new.duration_since(old).abs().as_secs() > 0);
        self.mpd = mpd;
        let listed = listed_through(&text);
        if listed != self.listed.0 {
            self.listed = (listed, Instant::now());
        }
        if has_restarted || self.clock_checked.elapsed() >= CLOCK_CHECK {
            self.check_clock(fetcher).await;
        }
        self.read_indexes(fetcher).await;
        Ok(if has_restarted { Reloaded::Restarted } else { Reloaded::Changed })
    }

    pub fn reload_after(&self) -> Option<Duration> {
        self.mpd.update_period.map(|period| if period.is_zero() { USUAL_RELOAD } else { period.unsigned_abs() })
    }

    /// When a live manifest that lists its segments last had new ones, and how long that usually takes.
    pub fn last_growth(&self) -> Option<(Instant, Duration)> {
        let segment = self.mpd.tracks.iter().filter_map(Track::segment_length).max().unwrap_or(LONG_SEGMENT);
        self.listed.0.and(self.reload_after()).map(|reload| (self.listed.1, reload.max(segment.unsigned_abs())))
    }

    pub fn is_live(&self) -> bool {
        self.mpd.is_live
    }

    pub fn messages(&self) -> Found {
        self.mpd.found.clone()
    }

    /// The newest moment that there is. `None` if the manifest does not say.
    pub fn edge(&self) -> Option<MediaTime> {
        if self.mpd.is_live {
            Some(MediaTime::default() + Timestamp::now().duration_since(self.mpd.live_since?) + self.clock_offset)
        } else {
            self.mpd.end
        }
    }

    pub fn end(&self) -> Option<MediaTime> {
        if self.mpd.is_live {
            self.mpd.end.filter(|_| self.mpd.update_period.is_none())
        } else {
            self.mpd.end.or(Some(self.mpd.start))
        }
    }

    pub fn anchor(&self) -> Option<(Timestamp, MediaTime)> {
        Some((self.mpd.live_since?, MediaTime::default()))
    }

    pub fn track_keys(&self) -> Vec<&str> {
        self.mpd.tracks.iter().map(|track| track.key.as_str()).collect()
    }

    /// Where a player that tunes in now shows it.
    pub fn on_screen(&self) -> MediaTime {
        let for_segments = || {
            self.mpd
                .tracks
                .iter()
                .filter_map(Track::segment_length)
                .max()?
                .checked_mul(2)
                .filter(|delay| delay.as_mins() < 2)
        };
        let delay = self.mpd.presentation_delay.or_else(for_segments).unwrap_or_default();
        self.edge().filter(|_| self.mpd.is_live).map(|edge| edge + -delay).unwrap_or(self.mpd.start)
    }

    /// Of each track, the first segment that is to be had and ends after the time that `after` gives for it.
    pub fn next_parts(&self, after: impl Fn(&str) -> MediaTime) -> Vec<Result<Part, String>> {
        let live_edge = self.edge().filter(|_| self.mpd.is_live);
        let oldest = live_edge.map_or(MediaTime::MIN, |edge| edge + -self.mpd.time_shift.unwrap_or(USUAL_TIME_SHIFT));
        let next = |track: &Track| {
            let from = after(&track.key).max(oldest);
            let segment = match track.index.as_ref().and_then(|index| self.indexes.get(index)) {
                Some(parts) => Ok(parts.get(parts.partition_point(|part| part.end <= from))?.clone()),
                None => track
                    .segments(from)
                    .take(4)
                    .find(|segment| segment.as_ref().map_or(true, |segment| segment.end > from))?,
            };
            let part = |DashSegment { resource, start, end }| Part {
                track: track.key.clone(),
                resource: Some(resource),
                init: track.init.clone(),
                start,
                end,
                placing: Placing::Origin(track.origin),
                is_discontinuous: false,
                is_encrypted: false,
            };
            Some(segment.map(part))
                .filter(|part| part.as_ref().map_or(true, |part| live_edge.is_none_or(|edge| part.end <= edge)))
        };
        self.mpd.tracks.iter().filter_map(next).collect()
    }

    async fn check_clock(&mut self, fetcher: &InputFetcher) {
        self.clock_checked = Instant::now();
        for timing in self.mpd.clocks.iter().filter(|_| self.mpd.is_live).take(3) {
            if let Some(offset) = fetcher.clock_offset(timing).await {
                self.clock_offset = offset;
                return;
            }
        }
    }

    async fn read_indexes(&mut self, fetcher: &InputFetcher) {
        let mut known = std::mem::take(&mut self.indexes);
        for (track, resource) in self.mpd.tracks.iter().filter_map(|track| Some((track, track.index.as_ref()?))) {
            let read = async {
                let bytes = fetcher.media(resource).await.map_err(|miss| miss.to_string())?;
                let parts = index(&bytes, resource.range.as_ref().map_or(0, |range| range.start))
                    .map_err(|fault| fault.to_string())?;
                let shift = track.origin - MediaTime::default();
                let segment = |(bytes, time): (_, std::ops::Range<MediaTime>)| DashSegment {
                    resource: Resource { url: resource.url.clone(), range: Some(bytes) },
                    start: time.start + shift,
                    end: time.end + shift,
                };
                Ok(parts.into_iter().map(segment).collect())
            };
            // Without its index, the file is read whole.
            match if let Some(parts) = known.remove(resource) { Ok(parts) } else { read.await } {
                Ok(parts) => drop(self.indexes.insert(resource.clone(), parts)),
                Err(fault) => self.mpd.found.faults.push(fault),
            }
        }
    }
}
