//! `internal` definition files: from memory, then from the database, then from their URL.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared, ready};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use semcast_io::locked;
use semcast_sdk::DefinitionInfo;
use semcast_sem::script::{About, Script, Scripts};
use semcast_sem::{Failure, Location, Reason, expiry};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::{Instant, timeout};
use tracing::{debug, warn};

use super::{Downloader, Quota};
use crate::store::definitions::{self as table, File};
use crate::store::{Store, StoreError};

const CACHE_BYTES: u64 = 8 << 20;
/// Reading a file from the database again marks it as in use there.
const CACHE_TIME: Duration = Duration::from_hours(1);
/// For the cache, and for files that waiting messages hold.
const MEMORY_BYTES: usize = 64 << 20;
/// For a file whose expiration date cannot be read.
const UNDATED_LIFE: Duration = Duration::from_hours(24);

pub struct Definitions {
    store: Store,
    scripts: Arc<Scripts>,
    downloader: Downloader,
    cache: Cache<Location, Arc<Definition>>,
    memory: Arc<Semaphore>,
    lookups: Mutex<Lookups>,
    changes: watch::Sender<()>,
}

pub(super) struct Definition {
    pub script: Script,
    pub program_id: Option<String>,
    pub schema_id: Option<String>,
    expires: Option<Timestamp>,
    memory: OwnedSemaphorePermit,
}

/// A definition on its way, shared by every message that named it meanwhile.
pub(super) type Lookup = Shared<BoxFuture<'static, Result<Arc<Definition>, Failure>>>;

#[derive(Default)]
struct Lookups {
    running: HashMap<Location, (Instant, Lookup)>,
    /// Rises when the owner changes files, so that an older lookup does not cache what was replaced.
    edition: u64,
}

#[derive(Debug, thiserror::Error)]
pub enum PreloadError {
    #[error(transparent)]
    Unfit(#[from] Failure),
    #[error("preloaded files are at their limit of {} files or {} MiB", table::MAX_FILES, table::MAX_BYTES >> 20)]
    Full,
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Definitions {
    pub(super) fn new(store: Store, scripts: Arc<Scripts>, downloader: Downloader) -> Self {
        let cache = Cache::builder()
            .max_capacity(CACHE_BYTES)
            .weigher(|_, definition: &Arc<Definition>| definition.memory.num_permits() as u32)
            .eviction_policy(EvictionPolicy::lru())
            .time_to_live(CACHE_TIME)
            .build();
        Self {
            store,
            scripts,
            downloader,
            cache,
            memory: Semaphore::new(MEMORY_BYTES).into(),
            lookups: Mutex::default(),
            changes: watch::Sender::new(()),
        }
    }

    pub async fn list(&self) -> Result<Vec<DefinitionInfo>, StoreError> {
        self.store.run(|db| table::list(db, Timestamp::now())).await
    }

    pub async fn preload(&self, name: &str, bytes: &[u8]) -> Result<DefinitionInfo, PreloadError> {
        let script = Script::decode(&[name, ""], bytes, None)?;
        let file = file(Location { name: name.into(), url: None }, &script, self.scripts.load(&script).await?);
        if let Some(expires) = file.expires.filter(|_| has_expired(file.expires)) {
            return Err(Reason::InvalidDefinition.because(format!("the file expired at {expires}")).into());
        }
        let info = self.store.run(move |db| table::preload(db, &file, Timestamp::now())).await?;
        self.forget();
        info.ok_or(PreloadError::Full)
    }

    pub async fn remove(&self, name: String, url: Option<String>) -> Result<Vec<DefinitionInfo>, StoreError> {
        let removed = self.store.run(move |db| table::remove(db, &name, url.as_deref())).await?;
        self.forget();
        Ok(removed)
    }

    /// Wakes when files are added or removed.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }

    /// The text of a kept file.
    pub async fn source_of(&self, location: Location) -> Result<Option<String>, StoreError> {
        Ok(self.store.run(move |db| table::find(db, &location, Timestamp::now())).await?.map(|file| file.source))
    }

    /// Drops expired files. Lookups skip them anyway; this frees their room.
    pub async fn sweep(&self) {
        for (location, _) in self.cache.iter().filter(|(_, definition)| has_expired(definition.expires)) {
            self.cache.invalidate(&*location);
        }
        self.cache.run_pending_tasks();
        match self.store.run(|db| table::sweep(db, Timestamp::now())).await {
            Ok(files) => debug!(files, "swept expired definitions"),
            Err(error) => warn!(%error, "expired definitions cannot be swept"),
        }
    }

    pub(super) fn in_memory(&self, location: &Location) -> Option<Arc<Definition>> {
        self.cache.get(location).filter(|definition| !has_expired(definition.expires))
    }

    /// Starts at once, and goes on whether or not anyone waits.
    pub(super) fn look_up(self: &Arc<Self>, location: &Location, quota: &Arc<Quota>) -> Lookup {
        if let Some(definition) = self.in_memory(location) {
            self.downloader.metrics.definition_reads.with_label_values(&["memory"]).inc();
            return ready(Ok(definition)).boxed().shared();
        }
        let mut lookups = locked(&self.lookups);
        // One that has missed a deadline may hang on a dead connection, so a new message tries again.
        if let Some((started, lookup)) = lookups.running.get(location)
            && started.elapsed() < self.downloader.deadline()
        {
            return lookup.clone();
        }
        let permit = match quota.task_permit() {
            Ok(permit) => permit,
            Err(failure) => return ready(Err(failure)).boxed().shared(),
        };
        let (this, key, quota) = (self.clone(), location.clone(), quota.clone());
        let (started, edition) = (Instant::now(), lookups.edition);
        let task = tokio::spawn(async move {
            let found = this.find(&key, &quota).await;
            let mut lookups = locked(&this.lookups);
            if lookups.running.get(&key).is_some_and(|(latest, _)| *latest == started) {
                lookups.running.remove(&key);
            }
            match &found {
                Ok(definition) if lookups.edition == edition && !has_expired(definition.expires) => {
                    this.cache.insert(key, definition.clone());
                    this.cache.run_pending_tasks();
                }
                _ => {}
            }
            drop(permit);
            found
        });
        let lookup = task.map(|ended| ended.unwrap_or_else(|_| Err(super::stopped()))).boxed().shared();
        lookups.running.insert(location.clone(), (started, lookup.clone()));
        lookup
    }

    async fn find(&self, location: &Location, quota: &Quota) -> Result<Arc<Definition>, Failure> {
        let wanted = location.clone();
        match self.store.run(move |db| table::find(db, &wanted, Timestamp::now())).await {
            Ok(Some(file)) => {
                self.downloader.metrics.definition_reads.with_label_values(&["disk"]).inc();
                let url = file.location.url.as_deref().unwrap_or_default();
                return self.hold(Script::new(&[&location.name, url], &file.source), &file);
            }
            Ok(None) => {}
            Err(error) => warn!(%error, "kept definitions cannot be read"),
        }
        let Some(url) = &location.url else {
            let detail = format!("no file is preloaded as {:?}, and the message has no sEM_source_url", location.name);
            return Err(Reason::DefinitionNotFound.because(detail));
        };
        let (script, slot) = self.downloader.download(&location.name, url, quota).await?;
        let turn = timeout(self.downloader.time_limit(), quota.worker.acquire()).await;
        let turn = turn.map_err(|_| self.downloader.too_late())?;
        let file = file(location.clone(), &script, self.scripts.load(&script).await?);
        drop((turn, slot));
        let definition = self.hold(script, &file)?;
        if has_expired(file.expires) {
            warn!(name = ?location.name, "the definition has expired; it is used and not kept");
        } else if let Err(error) = self.store.run(move |db| table::keep(db, &file, Timestamp::now())).await {
            warn!(name = ?location.name, %error, "the definition is kept in memory only");
        } else {
            self.changes.send_replace(());
        }
        Ok(definition)
    }

    fn hold(&self, script: Script, file: &File) -> Result<Arc<Definition>, Failure> {
        // Its name, URL and labels take room too.
        let bytes = script.source().len() as u32 + (8 << 10);
        let memory = self.memory.clone().try_acquire_many_owned(bytes).map_err(|_| {
            let limit = MEMORY_BYTES >> 20;
            Reason::TooManyWaiting.because(format!("waiting messages hold the limit of {limit} MiB of definitions"))
        })?;
        let About { program_id, schema_id, .. } = file.about.clone();
        Ok(Arc::new(Definition { script, program_id, schema_id, expires: file.expires, memory }))
    }

    fn forget(&self) {
        let mut lookups = locked(&self.lookups);
        lookups.edition += 1;
        lookups.running.clear();
        self.cache.invalidate_all();
        self.changes.send_replace(());
    }
}

fn file(location: Location, script: &Script, about: About) -> File {
    let name = &location.name;
    let expires = about.expiration_date.as_deref().map(|written| match expiry::parse(written, &TimeZone::system()) {
        Some(expiry) => {
            if expiry.ambiguous {
                warn!(?name, ?written, read_as = %expiry.at, "the expiration date could be day or month first");
            }
            expiry.at
        }
        None => {
            warn!(?name, ?written, "the expiration date cannot be read; the definition is kept for a day");
            Timestamp::now() + UNDATED_LIFE
        }
    });
    File { location, source: script.source().into(), about, expires }
}

fn has_expired(expires: Option<Timestamp>) -> bool {
    expires.is_some_and(|expires| expires <= Timestamp::now())
}
