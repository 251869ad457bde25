//! The way to a source's cue runner.

use std::time::Duration;

use semcast_io::fetch::Fetcher;
use semcast_sdk::Backoff;
use semcast_sdk::data::App;
use semcast_signal::AppSignal;
use semcast_signal::ait::{self, Application, Tags};
use tokio::sync::{mpsc, oneshot, watch};
use tracing::warn;
use url::Url;

use super::app_files::AppFiles;
use super::command::{CONFIGURED_AIT, Command};
use super::runner::{CueRunner, Parts, fetch};
use crate::clock::Clock;
use crate::pipeline::{Lane, SourceHealth};

const AIT_RELOAD: Duration = Duration::from_mins(1);
const QUEUE: usize = 64;

/// How applications are run.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    /// What this receiver can do, in the words that tables use.
    pub capabilities: Vec<String>,
    /// The descriptor tags that a broadcaster has chosen for time scopes.
    pub tags: Tags,
}

#[derive(Clone)]
pub struct CueHandle {
    commands: mpsc::Sender<Command>,
    pub files: AppFiles,
    /// Those that are not released, with no regard to the source's delay.
    pub apps: watch::Receiver<Vec<App>>,
    pub tags: Tags,
    fetcher: Fetcher,
}

impl CueHandle {
    /// Also gives the runner's task, which ends when the last handle is dropped.
    pub fn open(
        lane: &Lane,
        health: &SourceHealth,
        fetcher: &Fetcher,
        settings: &Settings,
        clock: &Clock,
    ) -> (Self, impl Future<Output = ()> + use<>) {
        let (commands, queue) = mpsc::channel(QUEUE);
        let (listed, apps) = watch::channel(Vec::new());
        let files = AppFiles::default();
        let parts = Parts {
            lane: lane.clone(),
            health: health.clone(),
            fetcher: fetcher.clone(),
            files: files.clone(),
            clock: clock.clone(),
            listed,
            commands: commands.downgrade(),
        };
        let runner = CueRunner::new(parts, settings.capabilities.clone());
        (Self { commands, files, apps, tags: settings.tags, fetcher: fetcher.clone() }, runner.run(queue))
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

    /// Resolves once all that was sent before, and all that is due, is in the lane.
    pub async fn flush(&self) {
        self.ask(|done| Command::Tick(None, done)).await;
    }

    /// From the carousel or a server.
    pub async fn read_ait(&self, url: &Url, fetcher: Option<&Fetcher>) -> anyhow::Result<Vec<Application>> {
        let bytes = match url.scheme() {
            "arib-dc" => {
                let file = self.files.get(url.path().trim_start_matches('/'));
                file.ok_or(anyhow::anyhow!("the carousel has no such file"))?.bytes
            }
            _ => fetch(fetcher.unwrap_or(&self.fetcher), url.as_str()).await?.into(),
        };
        Ok(ait::parse_file(&bytes, Some(url), self.tags)?)
    }

    /// Keeps the applications of an AIT that the owner named.
    pub async fn follow_ait(&self, url: &Url) {
        let fetcher = self.fetcher.trusting(url);
        let mut backoff = Backoff::new(Duration::from_secs(2), AIT_RELOAD);
        loop {
            let wait = match self.read_ait(url, Some(&fetcher)).await {
                Ok(applications) => {
                    self.set_configured_ait("url", applications).await;
                    backoff.reset();
                    AIT_RELOAD
                }
                Err(error) => {
                    warn!(error = ?error.to_string(), "the configured AIT cannot be read");
                    backoff.next_wait()
                }
            };
            tokio::time::sleep(wait).await;
        }
    }

    /// `name` tells the owner's AITs of one source apart.
    pub async fn set_configured_ait(&self, name: &str, applications: Vec<Application>) {
        self.send(Command::Signal(AppSignal::Ait { table: format!("{CONFIGURED_AIT} {name}"), applications })).await;
    }
}
