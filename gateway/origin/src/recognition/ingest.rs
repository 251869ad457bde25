//! Fingerprints live programmes as they go out.

use std::collections::{BTreeMap, VecDeque};
use std::str::FromStr;
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard};
use std::time::Duration;

use anyhow::{Context, ensure};
use jiff::{SignedDuration, Timestamp};
use semcast_acr::audio::{Extractor, Index, RATE, Reference, duration_of};
use semcast_io::locked;
use semcast_io::media::audio::{self, Sound};
use semcast_io::media::ffmpeg::Input;
use semcast_signal::atsc::Trigger;
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use crate::task::blocking;

/// How far behind the air a viewer may be.
const KEPT: SignedDuration = SignedDuration::from_mins(30);
const TRIM_EVERY: SignedDuration = SignedDuration::from_secs(30);
const MARK_EVERY: SignedDuration = SignedDuration::from_millis(250);
/// Samples that are added at a time.
const PIECE: usize = RATE as usize / 10;
const REDIAL: Duration = Duration::from_secs(2);

/// `LOCATOR=INPUT`
#[derive(Clone)]
pub struct Channel {
    locator: String,
    input: Input,
}

#[derive(Default)]
pub struct LiveIndex {
    index: RwLock<Index>,
    /// For each locator, where it was at some moments, oldest first.
    marks: Mutex<BTreeMap<String, VecDeque<(Timestamp, SignedDuration)>>>,
}

/// Outlives a connection, so that positions only ever rise.
struct Ingest {
    channel: Channel,
    live: Arc<LiveIndex>,
    extractor: Extractor,
    position: SignedDuration,
}

impl FromStr for Channel {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (locator, input) =
            text.split_once('=').filter(|(_, input)| !input.is_empty()).ok_or("write it as LOCATOR=INPUT")?;
        let locator = locator.trim_start_matches("http://").parse::<Trigger>().map_err(|fault| fault.what)?.locator;
        Ok(Self { locator, input: Input::parse(input) })
    }
}

impl LiveIndex {
    pub fn start(channels: Vec<Channel>, stop: &CancellationToken) -> anyhow::Result<Arc<Self>> {
        let mut index = Index::default();
        for Channel { locator, input } in &channels {
            ensure!(index.insert(Reference::new(locator)).is_none(), "--ingest names {locator} twice");
            if let Input::File(path) = input {
                path.metadata().with_context(|| format!("--ingest: cannot read {input}"))?;
            }
        }
        let live = Arc::new(Self { index: index.into(), ..Self::default() });
        for channel in channels {
            let ingest =
                Ingest { channel, live: live.clone(), extractor: Extractor::default(), position: SignedDuration::ZERO };
            tokio::spawn(stop.clone().run_until_cancelled_owned(ingest.run()));
        }
        Ok(live)
    }

    pub fn index(&self) -> RwLockReadGuard<'_, Index> {
        self.index.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// `None` for what is not ingested, and for a moment that is not kept.
    pub fn position_at(&self, locator: &str, moment: Timestamp) -> Option<SignedDuration> {
        let marks = locked(&self.marks);
        let marks = marks.get(locator)?;
        let (at, position) = marks[marks.partition_point(|&(at, _)| at <= moment).checked_sub(1)?];
        // Between marks it plays on, unless it has stalled.
        Some(position + at.duration_until(moment).min(2 * MARK_EVERY))
    }
}

impl Ingest {
    /// A file or a pipe is read once, and all else again whenever it ends.
    async fn run(mut self) {
        let (locator, mut failed_at) = (self.channel.locator.clone(), None);
        loop {
            let outcome = self.read().await;
            if failed_at.replace(self.position) != Some(self.position) {
                match outcome {
                    Ok(()) => info!(locator, "the ingest has ended"),
                    Err(error) => warn!(locator, error = ?error.to_string(), "the ingest is down"),
                }
            }
            if matches!(self.channel.input, Input::File(_) | Input::Stdin) {
                return;
            }
            sleep(REDIAL).await;
        }
    }

    async fn read(&mut self) -> Result<(), audio::Error> {
        let is_recorded = matches!(&self.channel.input, Input::File(path) if path.is_file());
        let (mut sound, mut start) = (Sound::open(&self.channel.input).await?, None);
        while let Some(samples) = sound.next().await? {
            let start = *start.get_or_insert_with(|| {
                info!(locator = self.channel.locator, "ingesting");
                Instant::now()
            });
            for piece in samples.chunks(if is_recorded { PIECE } else { usize::MAX }) {
                if is_recorded {
                    sleep_until(start + (self.position + duration_of(piece.len() as i64)).unsigned_abs()).await;
                }
                self.add(piece).await;
            }
        }
        Ok(())
    }

    async fn add(&mut self, samples: &[f32]) {
        self.position += duration_of(samples.len() as i64);
        self.mark(Timestamp::now());
        let (frames, live, locator) = (self.extractor.push(samples), self.live.clone(), self.channel.locator.clone());
        // It waits for the searches that are under way.
        let grow = move || {
            let mut index = live.index.write().unwrap_or_else(PoisonError::into_inner);
            let Some(programme) = index.get_mut(&locator) else { return };
            programme.extend(&frames);
            if programme.end() - programme.start() > KEPT + TRIM_EVERY {
                programme.keep_last(KEPT);
            }
        };
        blocking(grow).await;
    }

    fn mark(&self, now: Timestamp) {
        let mut marks = locked(&self.live.marks);
        let marks = marks.entry(self.channel.locator.clone()).or_default();
        if marks.back().is_none_or(|&(_, position)| self.position - position >= MARK_EVERY) {
            marks.push_back((now, self.position));
            while marks.pop_front_if(|(_, position)| self.position - *position > KEPT).is_some() {}
        }
    }
}
