//! Plays the cues of whatever a source says is on: "this content, at this position".

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::SignedDuration;
use semcast_film::Moments;
use semcast_film::name::FileKind;
use semcast_io::locked;
use semcast_sdk::data::Content;
use semcast_signal::MediaTime;
use semcast_signal::atsc::Tables;
use semcast_timeline::Playhead;
use semcast_timeline::interactive::Playback;
use tokio::task::spawn_blocking;
use tokio::time::Instant;
use tracing::warn;

use super::command::{Command, Cues};
use super::handle::CueHandle;
use super::sheets;
use crate::clock::Clock;
use crate::events;
use crate::library::{Library, Query, Reading, SourceLibrary};
use crate::pipeline::{Lane, SourceHealth};

/// A report holds until the next one.
const UNTIL_TOLD: SignedDuration = SignedDuration::from_hours(24 * 365);
/// Content that is joined this near to its start is watched from its start.
pub const NEAR_START: SignedDuration = SignedDuration::from_millis(500);
/// Starts the locator of a film that was indexed from a folder. The rest is the end of its path.
pub const LIBRARY_LOCATOR: &str = "library/";
/// The fastest that anything is taken to play.
pub const MAX_RATE: f64 = 16.0;

/// Gives `tv.content`, finds the content's cue sheet, tables and [moments](semcast_film::Moments), and fires them as the picture reaches them.
///
/// Recognition drives it, and so can any other source: tell it [where the content is](Self::playing) whenever that is
/// known, and [when it is over](Self::stopped). Clones share their state.
#[derive(Clone)]
pub struct ContentFollower {
    lane: Lane,
    health: SourceHealth,
    cues: CueHandle,
    library: SourceLibrary,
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
    pub(crate) fn new(
        lane: &Lane,
        health: &SourceHealth,
        cues: &CueHandle,
        library: &SourceLibrary,
        clock: &Clock,
    ) -> Self {
        let state = Arc::default();
        Self {
            lane: lane.clone(),
            health: health.clone(),
            cues: cues.clone(),
            library: library.clone(),
            clock: clock.clone(),
            state,
        }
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
            let cues = self.cues(locator).await;
            let seconds = Some(position.as_millis() as f64 / 1000.0);
            let content =
                Content { locator: Some(locator.into()), position: seconds, cause: cause.into(), watermark: None };
            self.announce(&content, None).await;
            let watched_from = if position < NEAR_START { SignedDuration::ZERO } else { position };
            let found = Playback::Found { locator: locator.into(), position: watched_from };
            self.drive(found, 1.0, Some(moment), Some(cues)).await;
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

    /// Reads what the folder and the library have for it.
    pub(crate) async fn cues(&self, locator: &str) -> Cues {
        let (folder, library) = (locked(&self.state).folder.clone(), self.library.get());
        if !self.clock.is_real() {
            library.refresh().await;
        }
        let own = locator.to_owned();
        let (cues, faults) = spawn_blocking(move || read_cues(&own, folder, library)).await.unwrap_or_default();
        faults.iter().for_each(|fault| self.health.fault("sidecar", fault));
        cues.tables.iter().flat_map(|tables| &tables.faults).for_each(|fault| self.health.fault("table", fault));
        cues
    }

    /// `input_time` is where in a scanned input it belongs.
    pub(crate) async fn announce(&self, content: &Content, input_time: Option<MediaTime>) {
        let mut event = events::content(self.lane.source(), content);
        locked(&self.state).is_on = events::is_on(&event) == Some(true);
        event.extensions.extend(input_time.map(|at| (events::INPUT_TIME.into(), at.to_string().into())));
        self.lane.announce(event).await;
    }

    /// For a source that judges by itself how long a position holds. `at` is the moment that it speaks of.
    pub(crate) async fn drive(&self, playback: Playback, rate: f64, at: Option<Instant>, cues: Option<Cues>) {
        self.cues.send(Command::Playback { playback, rate, at, cues: cues.unwrap_or_default().into() }).await;
    }
}

/// Without a folder, tables are left to be fetched. Content whose file is absent or bad gets empty ones. It also gives
/// the faults of the files beside the film.
fn read_cues(locator: &str, folder: Option<SheetFolder>, library: Library) -> (Cues, Vec<String>) {
    let library = folder.iter().fold(library, |library, folder| library.with(&folder.path));
    let mut files = library.find(&Query { path: Some(locator.into()), ..Query::default() });
    let folder = folder.map(|folder| (sheets::find(&folder.path, locator, folder.has_one_programme), folder));
    let own_file =
        folder.as_ref().and_then(|(file, _)| file.as_ref()).filter(|_| !locator.starts_with(LIBRARY_LOCATOR));
    // The tables fire the rows, and a second sheet would fire them again.
    if own_file.is_some() {
        files.all.retain(|(kind, _)| *kind != FileKind::Sheet);
    }
    let Reading { mut film, faults, .. } = files.read();
    let tables = match own_file.map(|file| sheets::read(file, locator, film.offsets.sheet)) {
        Some(Ok((tables, sheet))) => {
            (film.sheet, film.is_sheet_played) = (sheet, true);
            Some(tables)
        }
        Some(Err(error)) => Some(Tables { faults: vec![format!("{error:#}")], ..sheets::empty(locator) }),
        None if folder.is_some() || locator.starts_with(LIBRARY_LOCATOR) => Some(sheets::empty(locator)),
        None => None,
    };
    let moments = Moments::of(&film);
    if own_file.is_none() && tables.is_some() && moments.is_empty() {
        warn!(locator, "the folder has no cue sheet or tables of this name, so nothing will fire");
    }
    (Cues { tables, moments: Some(moments) }, faults)
}
