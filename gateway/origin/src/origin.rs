//! The parts of a running origin, as its routes share them.

use std::path::Path;
use std::sync::Arc;

use anyhow::Context;
use tokio_util::sync::CancellationToken;

use super::database::Database;
use super::drafts::Drafts;
use super::folder::{Folder, name_of};
use super::programme::PublishedProgramme;
use super::publisher::Publisher;
use super::settings::Settings;
use super::snapshot::Snapshot;

pub struct Origin {
    pub(crate) settings: Arc<Settings>,
    pub(crate) folder: Arc<Folder>,
    pub(crate) publisher: Arc<Publisher>,
    pub(crate) drafts: Arc<Drafts>,
    pub stop: CancellationToken,
}

impl Origin {
    /// Publishes what `folder` holds. `state` is a folder that is never served.
    pub async fn open(folder: &Path, state: &Path, settings: Settings) -> anyhow::Result<Arc<Self>> {
        let (database, snapshot) =
            Database::open(state).with_context(|| format!("cannot open the origin's state in {}", state.display()))?;
        let settings = Arc::new(settings);
        let folder = Arc::new(Folder::new(folder, state).with_context(|| format!("cannot read {}", folder.display()))?);
        let publisher = Arc::new(Publisher::new(database, snapshot));
        let drafts = Arc::new(Drafts::new(settings.clone(), folder.clone(), publisher.clone()));
        let stop = CancellationToken::new();
        drafts.review_all().await;
        tokio::spawn(drafts.clone().watch(stop.clone()));
        Ok(Arc::new(Self { settings, folder, publisher, drafts, stop }))
    }

    pub(crate) fn snapshot(&self) -> Arc<Snapshot> {
        self.publisher.snapshot()
    }

    /// By the locator's path, whatever its host.
    pub(crate) async fn locate(&self, locator: &str) -> Option<Arc<PublishedProgramme>> {
        let path = &locator[locator.find('/')?..];
        let below_base = self.settings.base.as_ref().and_then(|base| path.strip_prefix(base.path()));
        self.programme(&name_of(below_base.unwrap_or(path))?).await
    }

    /// One whose files have only just come is published on the way.
    pub(crate) async fn programme(&self, name: &str) -> Option<Arc<PublishedProgramme>> {
        if !self.snapshot().programmes.contains_key(name) {
            self.drafts.review(name).await;
        }
        self.snapshot().programmes.get(name).cloned()
    }
}
