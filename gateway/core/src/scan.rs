//! A gateway's way from bytes to events, on a virtual clock and with nothing on disk.

use std::collections::BTreeMap;
use std::sync::Arc;

use semcast_io::fetch::Fetcher;
use semcast_io::input::{Input, Interruption};
use semcast_signal::{Follow, Summary};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use crate::clock::Clock;
pub use crate::clock::Progress;
use crate::config::Settings;
use crate::cues::{CueHandle, CueRouter};
use crate::events::{API_SOURCE, Draft, TEST_SOURCE, TV_SOURCE};
use crate::journal::Submission;
use crate::library::{self, Libraries};
use crate::metrics::Metrics;
use crate::pipeline::convert::{Converter, Downloader};
use crate::pipeline::{Lanes, Output, SourceHealth};
pub use crate::position::{Position, PositionTracker};
use crate::registry::{Keys, SettingError, Spec};
pub use crate::sources::FilmScan;
use crate::sources::{MediaSettings, MediaSource, SourceContext, SourceParts, default_name};
use crate::store::Store;
use crate::worker::ScriptWorker;

/// Fewer than a source's fetches, so that no message spends its deadline waiting for a turn.
const READ_AHEAD: usize = 48;

/// Reads one input as fast as it can be read.
pub struct Scan {
    source: MediaSource,
    context: SourceContext,
    film: Option<FilmScan>,
}

/// A scan's events, each with where in the input it happened. They end once the scan is dropped.
pub struct Found(mpsc::Receiver<Submission>);

impl Scan {
    /// `spec` has the keys that say how a `[[source]]` is read. Of the `settings`, only those for fetching, the
    /// bindings and the library count.
    pub async fn open(
        input: Input,
        spec: &Spec,
        settings: &Settings,
        worker: ScriptWorker,
        tracker: PositionTracker,
        progress: impl Fn(Progress) + Send + Sync + 'static,
    ) -> anyhow::Result<(Self, Found)> {
        let name = default_name(Ok(&input));
        let name = if [API_SOURCE, TV_SOURCE, TEST_SOURCE].contains(&&*name) { format!("{name}-2") } else { name };
        let mut media =
            MediaSettings::read_for(input, &mut Keys::new(spec)).map_err(|error| SettingError::of_key(spec, error))?;
        if media.follow == Follow::First {
            media.follow = Follow::All;
        }
        let source = MediaSource::new(media);
        source
            .check_catalogue()
            .and_then(|()| library::check(&settings.library))
            .map_err(|error| SettingError { is_wrong_usage: true, ..SettingError::new(error, None) })?;
        let (fetcher, metrics) = (Fetcher::new(settings.guard.clone()), Metrics::new());
        let downloader = Downloader::new(fetcher.clone(), settings.fetch_timeout, metrics.clone());
        let converter = Arc::new(Converter::new(Store::in_memory()?, downloader, worker.0));
        converter.bind(converter.load_bindings(&settings.bindings).await?);

        let (sink, found) = mpsc::channel(READ_AHEAD);
        let lanes = Lanes { converter, metrics };
        let (mut lane, task) = lanes.open(&name, READ_AHEAD, Output::plain(sink), CancellationToken::new());
        tokio::spawn(task);
        lane.tracker = tracker.clone();
        let (health, clock) = (SourceHealth::unannounced(lane.clone()), Clock::scanning(progress));
        let open_runner = {
            let (lane, health, fetcher, clock) = (lane.clone(), health.clone(), fetcher.clone(), clock.clone());
            move || {
                let (handle, runner) =
                    CueHandle::open(&lane, &health, &fetcher, &crate::cues::Settings::default(), &clock);
                tokio::spawn(runner);
                handle
            }
        };
        let libraries = Libraries::default();
        libraries.set_common(&settings.library);
        let (parts, _) = SourceParts::new(lane, health, &clock, &fetcher, open_runner(), libraries.for_source());
        let context = SourceContext::for_scan(parts, CueRouter::by_service(tracker, open_runner));
        Ok((Self { source, context, film: None }, Found(found)))
    }

    /// Reads to the input's end. Whether or not this is cut short, follow it with [`finish`](Self::finish).
    pub async fn read(&mut self) -> Result<(), Interruption> {
        let Input::File(path) = self.source.settings.input.clone() else {
            return self.source.read(&mut self.context).await;
        };
        if FilmScan::is_film(&path).await && !self.source.is_for_recognition().await {
            self.film = Some(FilmScan::read(&path, true, &self.context).await);
            return Ok(());
        }
        let read = self.source.read(&mut self.context).await;
        // A recording that carries cues may well lie beside the sheet that they were made from.
        let has_messages = self.summary().map_or(!self.context.parts.recent.is_empty(), |found| found.messages > 0);
        if !has_messages && !self.is_recognised() && FilmScan::has_film_name(&path) {
            self.source.finish(&mut self.context).await;
            self.film = Some(FilmScan::read(&path, false, &self.context).await)
                .filter(|film| film.moments > 0 || film.files.len() > 1);
        }
        read.or_else(|why| if self.film.is_some() && why.reason == "unrecognised" { Ok(()) } else { Err(why) })
    }

    /// `None` unless the input was read as a film.
    pub fn film(&self) -> Option<&FilmScan> {
        self.film.as_ref()
    }

    /// Fires what still waits for its time.
    pub async fn finish(&mut self) {
        self.source.finish(&mut self.context).await;
    }

    /// `None` if the input was no multiplex.
    pub fn summary(&self) -> Option<Summary> {
        self.source.summary()
    }

    /// The damage that was found, by kind.
    pub fn faults(&self) -> BTreeMap<String, u64> {
        self.context.parts.health.faults()
    }

    /// Whether its segments are encrypted whole.
    pub fn is_encrypted(&self) -> bool {
        self.context.parts.health.state().is_some_and(|state| state.reason == "encrypted")
    }

    /// Whether it is followed by its sound or picture.
    pub fn is_recognised(&self) -> bool {
        self.source.settings.is_recognised()
    }
}

impl Found {
    /// `None` at the end.
    pub async fn next(&mut self) -> Option<(Draft, Position)> {
        self.0.recv().await.map(|found| (found.event, found.position))
    }

    /// All that are ready, for a thread that runs no async code. It waits for the first, and gives none at the end.
    pub fn next_batch_blocking(&mut self) -> Vec<(Draft, Position)> {
        let mut batch = Vec::new();
        self.0.blocking_recv_many(&mut batch, READ_AHEAD);
        batch.into_iter().map(|found| (found.event, found.position)).collect()
    }
}
