//! The owner's folders of films, and the files beside each film.
//!
//! All that touches the disk here blocks, and is for a thread of its own.

mod find;
mod folder;
mod index;
mod problems;
mod read;
mod subjects;
#[cfg(test)]
mod tests;
mod wanted;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};

pub use find::Files;
use folder::Folder;
use futures_util::future::join_all;
pub use problems::misnamed_in;
pub use read::Reading;
use semcast_io::locked;
use semcast_sdk::LibraryInfo;
use subjects::Subjects;
use tokio::sync::watch;
pub use wanted::Query;

/// Of the gateway, or of one source. Each has a thread.
const MAX_FOLDERS: usize = 32;

/// All folders that the gateway and its sources use, each indexed once. Clones share them.
#[derive(Clone, Default)]
pub struct Libraries {
    folders: Arc<Mutex<BTreeMap<PathBuf, Weak<Folder>>>>,
    /// That of sources which name none.
    common: Arc<Mutex<Library>>,
    subjects: Subjects,
}

/// The folders in which one source's items are looked for. They are indexed for as long as it is held.
#[derive(Clone, Default)]
pub struct Library(Vec<Arc<Folder>>);

/// Says which library a source uses, as its settings and the gateway's change. Clones share that.
#[derive(Clone)]
pub struct SourceLibrary {
    libraries: Libraries,
    own: Arc<Mutex<Option<Library>>>,
}

impl Libraries {
    pub fn set_common(&self, folders: &[PathBuf]) {
        *locked(&self.common) = self.open(folders);
    }

    pub fn for_source(&self) -> SourceLibrary {
        SourceLibrary { libraries: self.clone(), own: Arc::default() }
    }

    /// The events that the library's sheets name.
    pub fn subjects(&self) -> watch::Receiver<BTreeSet<String>> {
        self.subjects.changes()
    }

    /// It reads the faulty files again, to say what is wrong with them.
    pub fn describe(&self) -> Vec<LibraryInfo> {
        let folders: Vec<_> = locked(&self.folders).values().filter_map(Weak::upgrade).collect();
        folders.iter().map(|folder| problems::describe(folder)).collect()
    }

    fn open(&self, paths: &[PathBuf]) -> Library {
        let mut folders = locked(&self.folders);
        folders.retain(|_, folder| folder.strong_count() > 0);
        let open = |path: PathBuf| {
            let folder = folders.get(&path).and_then(Weak::upgrade);
            let folder = folder.unwrap_or_else(|| Folder::indexed(path.clone(), self.subjects.clone()));
            folders.insert(path, Arc::downgrade(&folder));
            folder
        };
        let whole: BTreeSet<_> =
            paths.iter().map(|path| std::path::absolute(path).unwrap_or_else(|_| path.clone())).collect();
        Library(whole.into_iter().map(open).collect())
    }
}

impl SourceLibrary {
    /// With `None`, the source uses the gateway's.
    pub fn set(&self, folders: Option<&[PathBuf]>) {
        *locked(&self.own) = folders.map(|folders| self.libraries.open(folders));
    }

    pub fn get(&self) -> Library {
        locked(&self.own).clone().unwrap_or_else(|| locked(&self.libraries.common).clone())
    }
}

impl Library {
    /// With one more folder, which is not indexed, so that only a path finds anything in it.
    #[must_use]
    pub fn with(mut self, folder: &Path) -> Self {
        self.0.push(Folder::unindexed(folder.into()));
        self
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Resolves once each index is as new as it can quickly be made.
    pub async fn refresh(&self) {
        join_all(self.0.iter().map(|folder| folder.refresh())).await;
    }
}

/// A gateway starts without a folder that is missing, since a share may be mounted later.
pub fn check_count(folders: &[PathBuf]) -> anyhow::Result<()> {
    anyhow::ensure!(folders.len() <= MAX_FOLDERS, "the library has more than the limit of {MAX_FOLDERS} folders");
    Ok(())
}

/// Whether these can be the folders of a library, and are there.
pub fn check(folders: &[PathBuf]) -> anyhow::Result<()> {
    check_count(folders)?;
    let missing = folders.iter().find(|folder| !folder.is_dir());
    missing.map_or(Ok(()), |folder| Err(anyhow::anyhow!("the library {} is not a folder", folder.display())))
}

/// Indexes folders of films as a gateway would, and says what it finds wrong with their files.
pub async fn examine_library(folders: &[PathBuf]) -> anyhow::Result<Vec<LibraryInfo>> {
    check(folders)?;
    let libraries = Libraries::default();
    libraries.set_common(folders);
    libraries.for_source().get().refresh().await;
    Ok(tokio::task::spawn_blocking(move || libraries.describe()).await?)
}
