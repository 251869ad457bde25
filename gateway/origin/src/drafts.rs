//! Notices the files of programmes. A new programme is published at once; a change waits for the operator.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use semcast_io::http::ApiError;
use serde::Serialize;
use tokio::sync::Mutex;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::folder::{Folder, ProgrammeFiles};
use super::publisher::{Change, MAX_PROGRAMMES, Publisher, no_such_programme};
use super::revision::Revision;
use super::settings::Settings;
use super::task::blocking;

const LOOK_EVERY: Duration = Duration::from_secs(2);
/// Faulty ones count too, and a folder may hold any number of CSV files that are no sheets.
const MAX_DRAFTS: usize = 4 * MAX_PROGRAMMES;

pub struct Drafts {
    settings: Arc<Settings>,
    folder: Arc<Folder>,
    publisher: Arc<Publisher>,
    by_name: Mutex<BTreeMap<String, Draft>>,
}

/// How a programme's files stand to what is published.
#[derive(Clone)]
pub struct Draft {
    stamp: String,
    pub files: DraftState,
    pub faults: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum DraftState {
    Published,
    Changed,
    Faulty,
    Removed,
}

impl Drafts {
    pub fn new(settings: Arc<Settings>, folder: Arc<Folder>, publisher: Arc<Publisher>) -> Self {
        Self { settings, folder, publisher, by_name: Mutex::default() }
    }

    pub async fn watch(self: Arc<Self>, stop: CancellationToken) {
        while stop.run_until_cancelled(tokio::time::sleep(LOOK_EVERY)).await.is_some() {
            for name in self.publisher.snapshot().programmes.keys() {
                self.review(name).await;
            }
        }
    }

    pub async fn review_all(&self) -> BTreeMap<String, Draft> {
        let folder = self.folder.clone();
        let mut names = blocking(move || folder.programmes()).await;
        names.truncate(MAX_DRAFTS);
        names.extend(self.by_name.lock().await.keys().cloned());
        names.sort();
        names.dedup();
        for name in names {
            self.review(&name).await;
        }
        self.by_name.lock().await.clone()
    }

    /// Reads the files only if they have changed since the last look.
    pub async fn review(&self, name: &str) {
        let sources = self.find_files(name).await;
        let stamp = sources.stamp();
        let mut drafts = self.by_name.lock().await;
        let published =
            self.publisher.snapshot().programmes.get(name).map(|programme| programme.revision.digest.clone());
        if sources.is_empty() && published.is_none() {
            drafts.remove(name);
            return;
        }
        if drafts.get(name).map_or(drafts.len() >= MAX_DRAFTS, |draft| draft.stamp == stamp) {
            return;
        }
        let (files, faults) = if sources.is_empty() {
            (DraftState::Removed, Vec::new())
        } else {
            match (self.read(sources).await, published) {
                (Err(faults), _) => (DraftState::Faulty, faults),
                (Ok(revision), Some(digest)) if revision.digest == digest => (DraftState::Published, revision.faults),
                (Ok(revision), Some(_)) => (DraftState::Changed, revision.faults),
                (Ok(revision), None) => match self.publish_revision(name, revision, false).await {
                    Ok(faults) => (DraftState::Published, faults),
                    // With no stamp, it is tried again.
                    Err(error) => {
                        let draft =
                            Draft { stamp: String::new(), files: DraftState::Faulty, faults: vec![error.0.detail] };
                        drafts.insert(name.into(), draft);
                        return;
                    }
                },
            }
        };
        faults.iter().for_each(|fault| warn!(programme = ?name, ?fault, "a programme's files have a fault"));
        if matches!(files, DraftState::Changed | DraftState::Removed) {
            warn!(programme = ?name, "its files have changed; viewers get the old tables until it is published");
        }
        drafts.insert(name.into(), Draft { stamp, files, faults });
    }

    /// Makes a new version of what the files say now, or withdraws a programme whose files are gone.
    pub async fn publish(&self, name: &str) -> Result<(), ApiError> {
        let mut drafts = self.by_name.lock().await;
        let sources = self.find_files(name).await;
        if sources.is_empty() {
            drafts.remove(name).ok_or_else(no_such_programme)?;
            return self.publisher.change(Change::Withdraw(name.into())).await.map(drop);
        }
        let stamp = sources.stamp();
        let revision = self.read(sources).await;
        let unfit = |faults: Vec<_>| ApiError::new(StatusCode::UNPROCESSABLE_ENTITY, "faulty_files", faults.join("\n"));
        let faults = self.publish_revision(name, revision.map_err(unfit)?, true).await?;
        drafts.insert(name.into(), Draft { stamp, files: DraftState::Published, faults });
        Ok(())
    }

    async fn find_files(&self, name: &str) -> ProgrammeFiles {
        let folder = self.folder.clone();
        let name = name.to_owned();
        blocking(move || folder.sources(&name)).await
    }

    async fn read(&self, files: ProgrammeFiles) -> Result<Revision, Vec<String>> {
        let settings = self.settings.clone();
        blocking(move || Revision::read(&files, &settings)).await
    }

    /// Gives the faults that did not stop it.
    async fn publish_revision(&self, name: &str, revision: Revision, is_forced: bool) -> Result<Vec<String>, ApiError> {
        let faults = revision.faults.clone();
        self.publisher.change(Change::Publish { programme: name.into(), revision: revision.into(), is_forced }).await?;
        let version = self.publisher.snapshot().programmes.get(name).map(|programme| programme.version);
        info!(programme = ?name, version, "published");
        Ok(faults)
    }
}
