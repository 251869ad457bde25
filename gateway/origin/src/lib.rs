//! The programme maker's server: definition files, tables, and live cues.
//!
//! Readers share one [`Snapshot`], which never changes. The operator's actions store a new one and then swap it in.

mod base;
mod cursor;
mod database;
mod document;
mod drafts;
mod feed;
mod files;
mod folder;
mod live;
mod operator;
mod programme;
mod publisher;
pub mod recognition;
mod revision;
mod routes;
mod snapshot;
mod table_event;
mod table_text;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
pub use base::Base;
use database::Database;
use drafts::Drafts;
use encoding_rs::Encoding;
use folder::Folder;
pub use live::Mode;
pub use programme::PublishedProgramme;
pub use routes::router;
use semcast_signal::atsc::Dialect;
pub use snapshot::{Cue, Snapshot};
use tokio::sync::{Mutex, watch};
use tokio_util::sync::CancellationToken;

use semcast_io::secret::{self, TokenHash};

pub const TOKEN_VARIABLE: &str = "SEMCAST_ORIGIN_TOKEN";

pub struct Settings {
    /// Where viewers reach the origin. Without it, each request's `Host` says.
    pub base: Option<Base>,
    pub mode: Mode,
    pub poll_period: Duration,
    /// How long a cache may keep a file.
    pub max_age: Duration,
    /// Of the tables that are made from sheets.
    pub dialect: Dialect,
    pub encoding: Option<&'static Encoding>,
    pub token: TokenHash,
}

pub struct Origin {
    settings: Settings,
    folder: Folder,
    snapshot: watch::Sender<Arc<Snapshot>>,
    /// Whoever changes the snapshot holds this.
    database: Mutex<Database>,
    drafts: Mutex<Drafts>,
    pub stop: CancellationToken,
}

type Shared = axum::extract::State<Arc<Origin>>;

impl Origin {
    /// Publishes what `folder` holds. `state` is a folder that is never served.
    pub async fn open(folder: &Path, state: &Path, settings: Settings) -> anyhow::Result<Arc<Self>> {
        let (database, snapshot) =
            Database::open(state).with_context(|| format!("cannot open the origin's state in {}", state.display()))?;
        let origin = Arc::new(Self {
            settings,
            folder: Folder::new(folder, state).with_context(|| format!("cannot read {}", folder.display()))?,
            snapshot: watch::Sender::new(snapshot.into()),
            database: database.into(),
            drafts: Mutex::default(),
            stop: CancellationToken::new(),
        });
        origin.review_all().await;
        tokio::spawn(origin.clone().watch_drafts());
        Ok(origin)
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.borrow().clone()
    }

    /// By the locator's path, whatever its host.
    pub async fn locate(self: &Arc<Self>, locator: &str) -> Option<Arc<PublishedProgramme>> {
        let path = &locator[locator.find('/')?..];
        let below_base = self.settings.base.as_ref().and_then(|base| path.strip_prefix(base.path()));
        self.programme(&folder::name_of(below_base.unwrap_or(path))?).await
    }

    /// One whose files have only just come is published on the way.
    async fn programme(self: &Arc<Self>, name: &str) -> Option<Arc<PublishedProgramme>> {
        if !self.snapshot().programmes.contains_key(name) {
            self.review(name).await;
        }
        self.snapshot().programmes.get(name).cloned()
    }

    /// Runs work that waits for the disk.
    async fn on_disk<T: Send + 'static>(self: &Arc<Self>, work: impl FnOnce(&Self) -> T + Send + 'static) -> T {
        let origin = self.clone();
        join(tokio::task::spawn_blocking(move || work(&origin))).await
    }
}

/// The operator's token, if the environment sets it.
pub fn given_token() -> anyhow::Result<Option<String>> {
    secret::from_environment(TOKEN_VARIABLE)
}

/// A task is only ever cancelled when the process ends.
async fn join<T>(task: tokio::task::JoinHandle<T>) -> T {
    match task.await.map_err(tokio::task::JoinError::try_into_panic) {
        Ok(value) => value,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        Err(Err(_)) => std::future::pending().await,
    }
}
