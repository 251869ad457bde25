//! Runs one source's triggers, tables and applications: the engine decides, and this fetches and tells.

mod content;
mod live;
mod runner;

use std::time::Duration;

pub use content::Content;
use runner::CueRunner;
use semcast_sdk::Backoff;
use semcast_sdk::data::App;
use semcast_signal::ait::{self, Application, Scope, Tags};
use semcast_signal::atsc::{MAX_TABLES, Tables, Trigger};
use semcast_signal::{AppSignal, MediaTime};
use semcast_timeline::interactive::{Arrival, Playback};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::Instant;
use url::Url;

use crate::pipeline::Lane;
use semcast_io::fetch::{FetchError, Fetcher, within};

/// For a table, an AIT or a content item.
const TIMEOUT: Duration = Duration::from_secs(10);
const AIT_RELOAD: Duration = Duration::from_mins(1);
const QUEUE: usize = 64;

#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// What this receiver can do, in the words that tables use.
    pub capabilities: Vec<String>,
    pub tags: Tags,
}

pub enum Command {
    Trigger(Trigger, Arrival),
    Signal(AppSignal),
    Programme(Option<u16>),
    Retuned,
    /// In a scan, the stream's clock. It is answered once all that is due has been told.
    Tick(Option<MediaTime>, oneshot::Sender<()>),
    /// The same for a decoded input: each activation fires at its own moment, which its event then names.
    RunTo(MediaTime, oneshot::Sender<()>),
    /// What recognition says of a moment, which in a scan is the last one run to. With `tables`, none are fetched.
    Playback {
        playback: Playback,
        at: Option<Instant>,
        tables: Option<Box<Tables>>,
    },
    /// A recognition server gives this source's live activations, and this fetcher may reach its host.
    ServedBy(Fetcher),
    /// Ends `replaces`, if `target` can be started. Answers whether it could.
    Start {
        target: Target,
        scope: Option<Scope>,
        replaces: Option<String>,
        done: oneshot::Sender<bool>,
    },
    Stop(String, oneshot::Sender<bool>),
}

pub enum Target {
    Listed(String),
    FromAit(Application),
}

/// The way to a source's director, which ends when the last of these is dropped.
#[derive(Clone)]
pub struct CueHandle {
    commands: mpsc::Sender<Command>,
    pub content: Content,
    /// Those that are not released.
    pub apps: watch::Receiver<Vec<App>>,
    fetcher: Fetcher,
    tags: Tags,
}

impl CueHandle {
    /// Without `is_real` it runs on ticks, and fetches nothing but tables.
    pub fn open(lane: Lane, fetcher: &Fetcher, settings: &Settings, is_real: bool) -> Self {
        let ((commands, queue), (listed, apps)) = (mpsc::channel(QUEUE), watch::channel(Vec::new()));
        let desk = Self { commands, content: Content::default(), apps, fetcher: fetcher.clone(), tags: settings.tags };
        tokio::spawn(CueRunner::new(lane, &desk, listed, settings, is_real).run(queue));
        desk
    }

    /// Waits for room.
    pub async fn send(&self, command: Command) {
        let _ = self.commands.send(command).await;
    }

    pub async fn ask<T>(&self, command: impl FnOnce(oneshot::Sender<T>) -> Command) -> Option<T> {
        let (answer, answered) = oneshot::channel();
        self.send(command(answer)).await;
        answered.await.ok()
    }

    /// From the carousel or a server.
    pub async fn read_ait(&self, url: &Url, fetcher: Option<&Fetcher>) -> anyhow::Result<Vec<Application>> {
        let bytes = match url.scheme() {
            "arib-dc" => {
                self.content
                    .get(url.path().trim_start_matches('/'))
                    .ok_or(anyhow::anyhow!("the carousel has no such file"))?
                    .bytes
            }
            _ => fetch(fetcher.unwrap_or(&self.fetcher), url.as_str()).await?.into(),
        };
        Ok(ait::parse_file(&bytes, Some(url), self.tags)?)
    }

    /// Keeps the applications of an AIT that the owner named.
    pub async fn follow_ait(self, url: Url) {
        let fetcher = self.fetcher.trusting(&url);
        let mut backoff = Backoff::new(Duration::from_secs(2), AIT_RELOAD);
        loop {
            let wait = match self.read_ait(&url, Some(&fetcher)).await {
                Ok(applications) => {
                    self.send(Command::Signal(AppSignal::Ait { table: url.as_str().into(), applications })).await;
                    backoff.reset();
                    AIT_RELOAD
                }
                Err(error) => {
                    tracing::warn!(error = ?error.to_string(), "the configured AIT cannot be read");
                    backoff.next_wait()
                }
            };
            tokio::time::sleep(wait).await;
        }
    }
}

async fn fetch(fetcher: &Fetcher, url: &str) -> Result<Vec<u8>, FetchError> {
    Ok(within(TIMEOUT, fetcher.get(url, MAX_TABLES)).await?.bytes)
}
