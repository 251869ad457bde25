//! An HLS presentation, across its reloads.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use semcast_io::input::{InputFetcher, Interruption};
use semcast_signal::hls::{Media, Playlist, Window};
use semcast_signal::manifest::Found;
use semcast_signal::{Carrier, MediaTime};
use tokio::time::Instant;
use url::Url;

use super::part::{Part, Placing, Reloaded, unreadable};

pub struct Hls {
    /// The variant, and then its audio if that is apart.
    main: Rendition,
    audio: Option<Rendition>,
    /// Where to choose again when the variant's URL stops working.
    multivariant: Option<Url>,
    has_grown: bool,
    last_grown: Instant,
}

struct Rendition {
    url: Url,
    window: Window,
    media: Media,
}

impl Hls {
    pub const TRACKS: [&str; 2] = ["main", "audio"];

    pub async fn open(text: &str, from: &Url, fetcher: &InputFetcher) -> Result<Self, Interruption> {
        let own = fetcher.url().unwrap_or_else(|| from.clone());
        let urls = match Playlist::parse(text, from).map_err(unreadable)? {
            Playlist::Media(media) => {
                let main = Rendition::new(own, *media, MediaTime::default());
                return Ok(Self { main, audio: None, multivariant: None, has_grown: true, last_grown: Instant::now() });
            }
            Playlist::Multivariant(urls) => urls,
        };
        let (mut main, mut audio) =
            (Rendition::new(urls[0].clone(), load(&urls[0], fetcher).await?, MediaTime::default()), None);
        if let Some(url) = urls.get(1) {
            match load(url, fetcher).await {
                Ok(media) => {
                    // Sequence numbers do not align between renditions, but their live ends do.
                    let start =
                        if media.is_over { main.media.start } else { main.media.end + (media.start - media.end) };
                    audio = Some(Rendition::new(url.clone(), media, start));
                }
                Err(fault) => main.media.faults.push(fault.detail),
            }
        }
        Ok(Self { main, audio, multivariant: Some(own), has_grown: true, last_grown: Instant::now() })
    }

    pub async fn reload(&mut self, fetcher: &InputFetcher) -> Result<Reloaded, Interruption> {
        self.has_grown = false;
        let grown = self.main.reload(fetcher).await;
        if let (Err(_), Some(url)) = (&grown, &self.multivariant)
            && let Ok((text, from)) = fetcher.manifest(url).await
            && let Ok(Playlist::Multivariant(urls)) = Playlist::parse(&text, &from)
        {
            std::iter::once(&mut self.main)
                .chain(&mut self.audio)
                .zip(urls)
                .for_each(|(rendition, url)| rendition.url = url);
        }
        self.has_grown = grown?;
        if self.has_grown {
            self.last_grown = Instant::now();
        }
        if let Some(audio) = &mut self.audio
            && let Err(fault) = audio.reload(fetcher).await
        {
            self.main.media.faults.push(fault.detail);
        }
        Ok(if self.has_grown { Reloaded::Grown } else { Reloaded::Changed })
    }

    pub fn reload_after(&self) -> Option<Duration> {
        self.is_live().then(|| self.main.media.target.unsigned_abs() / if self.has_grown { 1 } else { 2 })
    }

    /// When a live playlist last had new segments, and how long that usually takes.
    pub fn last_growth(&self) -> Option<(Instant, Duration)> {
        self.is_live().then(|| (self.last_grown, self.main.media.target.unsigned_abs()))
    }

    pub fn is_live(&self) -> bool {
        !self.main.media.is_over
    }

    pub fn messages(&self, joining: bool) -> Found {
        let mut found = self.main.media.messages(joining);
        if let Some(audio) = &self.audio {
            // Cue tags stand in every rendition; a date range has an id, and so comes once anyway.
            let known: std::collections::HashSet<_> =
                found.messages.iter().map(|timed| timed.message.identity).collect();
            let more = audio.media.messages(false).messages.into_iter();
            found.messages.extend(
                more.filter(|timed| timed.message.carrier != Carrier::Cue && !known.contains(&timed.message.identity)),
            );
        }
        found
    }

    pub fn edge(&self) -> MediaTime {
        self.main.media.end
    }

    /// A date and its time, from which a player's date can be placed.
    pub fn anchor(&self) -> Option<(Timestamp, MediaTime)> {
        self.main.media.segments.last().and_then(|segment| Some((segment.date?, segment.start)))
    }

    /// Where a player that tunes in now shows it.
    pub fn on_screen(&self) -> MediaTime {
        let media = &self.main.media;
        if self.is_live() { (media.end + -self.hold_back()).max(media.start) } else { media.start }
    }

    pub fn hold_back(&self) -> SignedDuration {
        self.main.media.hold_back.unwrap_or(self.main.media.target * 3)
    }

    /// Of each rendition, the first segment that ends after the time that `after` gives for it.
    pub fn next_parts(&self, after: impl Fn(&str) -> MediaTime) -> Vec<Result<Part, String>> {
        let next = |(track, rendition): (&str, Option<&Rendition>)| {
            let (segments, from) = (&rendition?.media.segments, after(track));
            let segment = segments.get(segments.partition_point(|segment| segment.end <= from))?.clone();
            Some(Ok(Part {
                track: track.into(),
                resource: segment.resource,
                init: segment.init,
                start: segment.start,
                end: segment.end,
                placing: Placing::Anchored(rendition?.media.epoch),
                is_discontinuous: segment.is_discontinuous,
                is_encrypted: segment.is_encrypted,
            }))
        };
        Self::TRACKS.into_iter().zip([Some(&self.main), self.audio.as_ref()]).filter_map(next).collect()
    }
}

impl Rendition {
    fn new(url: Url, mut media: Media, start: MediaTime) -> Self {
        let mut window = Window::starting_at(start);
        window.place(&mut media);
        Self { url, window, media }
    }

    async fn reload(&mut self, fetcher: &InputFetcher) -> Result<bool, Interruption> {
        let mut media = load(&self.url, fetcher).await?;
        let has_grown = self.window.place(&mut media);
        if has_grown.is_some() {
            self.media = media;
        }
        Ok(has_grown == Some(true))
    }
}

async fn load(url: &Url, fetcher: &InputFetcher) -> Result<Media, Interruption> {
    let (text, from) = fetcher.manifest(url).await?;
    match Playlist::parse(&text, &from).map_err(unreadable)? {
        Playlist::Media(media) => Ok(*media),
        Playlist::Multivariant(_) => Err(unreadable("a variant is itself a multivariant playlist")),
    }
}
