//! A folder of indexes and watermark codes, kept up with as its files change.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use anyhow::{Context, anyhow, ensure};
use semcast_acr::audio::Index;
use tokio::task::spawn_blocking;
use tokio_util::task::AbortOnDropHandle;
use tracing::{info, warn};

use super::codes::{self, Codes};
use crate::{locked, media};

const LOOK_EVERY: Duration = Duration::from_secs(2);
const MAX_CODES: u64 = 4 << 20;
/// A folder may hold thousands of these, and none is worth opening.
const SEGMENTS: [&str; 5] = ["ts", "m4s", "mp4", "aac", "vtt"];
/// A file with one of these names is an index even if its start is damaged.
const INDEXES: [&str; 3] = ["acr", "idx", "index"];

pub struct Library {
    pub folder: PathBuf,
    contents: Arc<Mutex<Arc<Contents>>>,
    _watcher: AbortOnDropHandle<()>,
}

#[derive(Default)]
pub struct Contents {
    pub indexes: Vec<Index>,
    pub codes: Codes,
}

/// Each file that counts, with its length and the time of its last change.
type Listing = Vec<(PathBuf, u64, Option<SystemTime>)>;

impl Library {
    pub async fn open(folder: &Path) -> anyhow::Result<Self> {
        let (folder, read) = (folder.to_owned(), folder.to_owned());
        let (listing, contents) = spawn_blocking(move || {
            let listing = list(&read)?;
            Contents::read(&listing).map(|contents| (listing, contents))
        })
        .await??;
        let contents = Arc::new(Mutex::new(Arc::new(contents)));
        let watcher = AbortOnDropHandle::new(tokio::spawn(watch(folder.clone(), listing, contents.clone())));
        Ok(Self { folder, contents, _watcher: watcher })
    }

    pub fn contents(&self) -> Arc<Contents> {
        locked(&self.contents).clone()
    }
}

impl Contents {
    /// Each once.
    pub fn locators(&self) -> std::collections::BTreeSet<&str> {
        let indexed = self.indexes.iter().flat_map(Index::programmes).map(|programme| programme.locator());
        indexed.chain(self.codes.locators()).collect()
    }

    fn read(listing: &Listing) -> anyhow::Result<Self> {
        let mut contents = Self::default();
        for (path, length, _) in listing {
            if is_codes(path) {
                let read = || {
                    ensure!(*length <= MAX_CODES, "it is over the limit of {} MiB", MAX_CODES >> 20);
                    Codes::parse(&fs::read(path)?).map_err(|fault| anyhow!(fault))
                };
                contents.codes = read().with_context(|| format!("cannot read {}", path.display()))?;
            } else {
                contents.indexes.push(media::index::open(path)?);
            }
        }
        Ok(contents)
    }
}

/// After a bad change, the last good contents stays.
async fn watch(folder: PathBuf, mut known: Listing, contents: Arc<Mutex<Arc<Contents>>>) {
    loop {
        tokio::time::sleep(LOOK_EVERY).await;
        let (folder, before) = (folder.clone(), known.clone());
        let changed = spawn_blocking(move || {
            let listing = list(&folder).ok().filter(|listing| *listing != before)?;
            Some((Contents::read(&listing), listing))
        });
        let Ok(Some((read, listing))) = changed.await else { continue };
        known = listing;
        match read {
            Ok(read) => {
                info!(programmes = read.locators().len(), "the recognition folder has changed");
                *locked(&contents) = read.into();
            }
            Err(error) => warn!(error = ?format!("{error:#}"), "the recognition folder stays as it was"),
        }
    }
}

fn list(folder: &Path) -> anyhow::Result<Listing> {
    let entries = fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?;
    let describe = |path: PathBuf| {
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        if path.file_name()?.as_encoded_bytes().starts_with(b".") || SEGMENTS.contains(&&*extension) {
            return None;
        }
        let file = fs::metadata(&path).ok().filter(fs::Metadata::is_file)?;
        (is_codes(&path) || INDEXES.contains(&&*extension) || starts_as_index(&path))
            .then(|| (path, file.len(), file.modified().ok()))
    };
    let mut listing: Listing = entries.flatten().filter_map(|entry| describe(entry.path())).collect();
    listing.sort();
    Ok(listing)
}

fn is_codes(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.eq_ignore_ascii_case(codes::FILE))
}

fn starts_as_index(path: &Path) -> bool {
    let mut start = vec![0; Index::MAGIC.len()];
    File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == Index::MAGIC
}
