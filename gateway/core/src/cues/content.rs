//! Plays the cues of whatever a source says is on: "this content, at this position".

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::SignedDuration;
use semcast_io::locked;
use semcast_sdk::data::Content;
use semcast_signal::MediaTime;
use semcast_signal::atsc::Tables;
use semcast_timeline::Playhead;
use semcast_timeline::interactive::Playback;
use tokio::task::spawn_blocking;
use tokio::time::Instant;
use tracing::warn;

use super::command::Command;
use super::handle::CueHandle;
use super::sheets;
use crate::clock::Clock;
use crate::events;
use crate::pipeline::{Lane, SourceHealth};

/// A report holds until the next one.
const UNTIL_TOLD: SignedDuration = SignedDuration::from_hours(24 * 365);
/// Content that is joined this near to its start is watched from its start.
pub const NEAR_START: SignedDuration = SignedDuration::from_millis(500);
/// The fastest that anything is taken to play.
pub const MAX_RATE: f64 = 16.0;

/// Gives `tv.content`, finds the content's cue sheet or tables, and fires their cues as the picture reaches them.
///
/// Recognition drives it, and so can any other source: tell it [where the content is](Self::playing) whenever that is
/// known, and [when it is over](Self::stopped). Clones share their state.
#[derive(Clone)]
pub struct ContentFollower {
    lane: Lane,
    health: SourceHealth,
    cues: CueHandle,
    clock: Clock,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    folder: Option<SheetFolder>,
    /// What was last reported, with its locator.
    playhead: Option<(String, Playhead)>,
    /// The last `tv.content` named something.
    is_on: bool,
}

#[derive(Clone)]
struct SheetFolder {
    path: PathBuf,
    /// Whether there is only one programme, with which the only sheet goes whatever its name.
    has_one_programme: bool,
}

impl ContentFollower {
    pub(crate) fn new(lane: &Lane, health: &SourceHealth, cues: &CueHandle, clock: &Clock) -> Self {
        let state = Arc::default();
        Self { lane: lane.clone(), health: health.clone(), cues: cues.clone(), clock: clock.clone(), state }
    }

    /// Looks for cues in this folder, where `films/heat` has `heat.csv`, `.tsv`, `.jsonl` or `.xml`. Without a folder,
    /// a locator is `HOST/PATH`, and its tables are fetched from there.
    pub fn use_folder(&self, path: impl Into<PathBuf>) {
        self.set_folder(Some(path.into()), false);
    }

    /// The content `locator` is at `position` now, and plays at `rate`, which is 0 in a pause and at most 16. Between
    /// reports it runs on. A report more than 2 s from where it should be is a seek, and what lies between is skipped.
    pub async fn playing(&self, locator: &str, position: Duration, rate: f64) {
        let moment = Instant::now();
        let now = self.clock.reading_at(moment);
        let rate = if rate > 0.0 { rate.min(MAX_RATE) } else { 0.0 };
        let position = SignedDuration::try_from(position).unwrap_or(UNTIL_TOLD).min(UNTIL_TOLD);
        let place = MediaTime::default() + position;
        let before = locked(&self.state).playhead.replace((locator.into(), Playhead::at(place, now, rate)));
        let cause = match before.filter(|(known, _)| known == locator) {
            None => Some("recognised"),
            Some((_, playhead)) => playhead.seek_to(place, now).map(|_| "seek"),
        };
        if let Some(cause) = cause {
            let tables = self.tables(locator).await;
            let seconds = Some(position.as_millis() as f64 / 1000.0);
            let content =
                Content { locator: Some(locator.into()), position: seconds, cause: cause.into(), watermark: None };
            self.announce(&content, None).await;
            let watched_from = if position < NEAR_START { SignedDuration::ZERO } else { position };
            let found = Playback::Found { locator: locator.into(), position: watched_from };
            self.drive(found, 1.0, Some(moment), tables).await;
        }
        let (lasts, rate) = if rate > 0.0 { (UNTIL_TOLD, rate) } else { (SignedDuration::ZERO, 1.0) };
        self.drive(Playback::Playing { position, lasts }, rate, Some(moment), None).await;
    }

    /// The content is over, and its applications end. It does nothing if none was on.
    pub async fn stopped(&self) {
        locked(&self.state).playhead = None;
        if locked(&self.state).is_on {
            self.cues.flush().await;
            self.announce(&Content { cause: "ended".into(), ..Content::default() }, None).await;
            self.drive(Playback::Left, 1.0, None, None).await;
        }
    }

    pub(crate) fn set_folder(&self, path: Option<PathBuf>, has_one_programme: bool) {
        locked(&self.state).folder = path.map(|path| SheetFolder { path, has_one_programme });
    }

    /// `None` where they are to be fetched. Content whose file is absent or bad gets empty ones.
    pub(crate) async fn tables(&self, locator: &str) -> Option<Tables> {
        let SheetFolder { path, has_one_programme } = locked(&self.state).folder.clone()?;
        let own = locator.to_owned();
        let read = spawn_blocking(move || sheets::read(&path, &own, has_one_programme)).await;
        let tables = match read.unwrap_or_else(|error| Err(error.into())) {
            Ok(Some(tables)) => tables,
            Ok(None) => {
                warn!(locator, "the folder has no cue sheet or tables of this name, so nothing will fire");
                sheets::empty(locator)
            }
            Err(error) => Tables { faults: vec![format!("{error:#}")], ..sheets::empty(locator) },
        };
        tables.faults.iter().for_each(|fault| self.health.fault("table", fault));
        Some(tables)
    }

    /// `input_time` is where in a scanned input it belongs.
    pub(crate) async fn announce(&self, content: &Content, input_time: Option<MediaTime>) {
        let mut event = events::content(self.lane.source(), content);
        locked(&self.state).is_on = events::is_on(&event) == Some(true);
        event.extensions.extend(input_time.map(|at| (events::INPUT_TIME.into(), at.to_string().into())));
        self.lane.announce(event).await;
    }

    /// For a source that judges by itself how long a position holds. `at` is the moment that it speaks of.
    pub(crate) async fn drive(&self, playback: Playback, rate: f64, at: Option<Instant>, tables: Option<Tables>) {
        self.cues.send(Command::Playback { playback, rate, at, tables: tables.map(Box::new) }).await;
    }
}
