//! The names of the films and sidecar files under one folder.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;

use semcast_film::name::{self, FileKind, Title};
use semcast_io::locked;

use super::read;
use super::subjects::SubjectBits;

/// Files and folders under one root.
pub const MAX_ENTRIES: usize = 1_000_000;
pub const MAX_DEPTH: usize = 32;
/// Some file systems keep times to two seconds, so a folder that changed this lately may change again unseen.
const COARSEST_TIME: Duration = Duration::from_secs(2);
/// What people take for a sheet.
const NOT_SHEETS: [&str; 6] = [".xlsx", ".xls", ".ods", ".numbers", ".csv.txt", ".csv.csv"];

pub struct Index {
    pub root: PathBuf,
    /// By their paths from the root.
    dirs: Mutex<BTreeMap<Box<str>, Dir>>,
    /// It rises with each change.
    version: AtomicU64,
    /// Why not all of it is indexed.
    pub trouble: Mutex<Option<String>>,
}

#[derive(Default)]
pub struct Dir {
    pub entries: Box<[Entry]>,
    /// Files beside a film that look like sheets, and are none.
    pub strays: Box<[Box<str>]>,
    subdirs: Box<[Box<str>]>,
    stamp: Stamp,
    is_seen: bool,
}

/// There may be a million, so it keeps digests in place of the keys.
pub struct Entry {
    pub name: Box<str>,
    pub kind: FileKind,
    /// Of its stem in lower case.
    pub stem: u64,
    /// Of its title's key, or of its folder's where its own name says nothing.
    pub title: u64,
    pub edition: u64,
    pub year: Option<u16>,
    pub episode: Option<(u16, u16)>,
    /// It is a sidecar with no film of its name beside it.
    pub is_loose: bool,
    pub is_faulty: bool,
    /// The bits of a sheet's subjects.
    subjects: u128,
    /// As it was when it was checked.
    stamp: Stamp,
}

/// It differs once a file or a folder has changed. The default is that of one that is not there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp(u64);

impl Stamp {
    pub fn of(path: &Path) -> Self {
        let stamp = |file: fs::Metadata| {
            let is_fresh = file.modified().is_ok_and(|at| at.elapsed().is_ok_and(|age| age < COARSEST_TIME));
            Self(digest((file.len(), file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec(), is_fresh)))
        };
        fs::metadata(path).map(stamp).unwrap_or_default()
    }
}

pub fn digest(key: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    key.hash(&mut hasher);
    hasher.finish()
}

impl Index {
    pub fn new(root: PathBuf) -> Self {
        Self { root, dirs: Mutex::default(), version: AtomicU64::new(0), trouble: Mutex::default() }
    }

    /// The indexer waits while this is held, so do not read the disk meanwhile.
    pub fn dirs(&self) -> MutexGuard<'_, BTreeMap<Box<str>, Dir>> {
        locked(&self.dirs)
    }

    pub fn version(&self) -> u64 {
        self.version.load(Ordering::Relaxed)
    }

    pub fn len(&self) -> usize {
        self.dirs().values().map(|dir| dir.entries.len()).sum()
    }

    /// Lists the folders that have changed, and checks the sidecars that have. It gives the bits of the sheets' subjects.
    pub fn update(&self, bits: &mut SubjectBits, is_unwanted: impl Fn() -> bool) -> u128 {
        let root = self.root.canonicalize().unwrap_or_else(|_| self.root.clone());
        let (mut waiting, mut count, mut trouble) = (vec![String::new()], 0, None);
        while let Some(path) = waiting.pop().filter(|_| !is_unwanted()) {
            if let Err(error) = self.list_if_changed(&root, &path) {
                trouble.get_or_insert(format!("{} cannot be read: {error}", self.root.join(&path).display()));
                continue;
            }
            self.check_sidecars(&root, &path, bits);
            let mut dirs = self.dirs();
            let Some(dir) = dirs.get_mut(&*path) else { continue };
            dir.is_seen = true;
            count += dir.entries.len() + dir.subdirs.len();
            if count > MAX_ENTRIES {
                trouble = Some(format!(
                    "it has more than the limit of {MAX_ENTRIES} files and folders, and the rest are left out"
                ));
                break;
            }
            if path.matches('/').count() < MAX_DEPTH {
                waiting.extend(dir.subdirs.iter().map(|name| format!("{path}{name}/")));
            }
        }
        let mut dirs = self.dirs();
        let before = dirs.len();
        dirs.retain(|_, dir| std::mem::take(&mut dir.is_seen));
        self.version.fetch_add((before - dirs.len()) as u64, Ordering::Relaxed);
        *locked(&self.trouble) = trouble;
        dirs.values().flat_map(|dir| &dir.entries).fold(0, |used, entry| used | entry.subjects)
    }

    pub fn list_if_changed(&self, root: &Path, path: &str) -> std::io::Result<()> {
        let stamp = Stamp::of(&root.join(path));
        if self.dirs().get(path).is_some_and(|dir| dir.stamp == stamp) {
            return Ok(());
        }
        let mut dir = Dir { stamp, ..Dir::list(&root.join(path), path)? };
        let mut dirs = self.dirs();
        let old = dirs.get(path).map_or(&[][..], |old| &old.entries);
        for entry in &mut dir.entries {
            if let Ok(same) = old.binary_search_by(|old| old.name.cmp(&entry.name)) {
                (entry.stamp, entry.is_faulty, entry.subjects) =
                    (old[same].stamp, old[same].is_faulty, old[same].subjects);
            }
        }
        dirs.insert(path.into(), dir);
        self.version.fetch_add(1, Ordering::Relaxed);
        Ok(())
    }

    /// A file that is edited in place leaves its folder's time as it was.
    fn check_sidecars(&self, root: &Path, path: &str, bits: &mut SubjectBits) {
        let is_checked = |entry: &Entry| match entry.kind {
            FileKind::Film => false,
            FileKind::Text | FileKind::Zip => !entry.is_loose,
            FileKind::Sheet | FileKind::Edl | FileKind::Offset => true,
        };
        let mut next = 0;
        loop {
            let found = self.dirs().get(path).and_then(|dir| {
                let (at, entry) = dir.entries.iter().enumerate().skip(next).find(|(_, entry)| is_checked(entry))?;
                Some((at, root.join(path).join(&*entry.name), entry.kind, entry.stamp))
            });
            let Some((at, file, kind, known)) = found else { return };
            next = at + 1;
            let stamp = Stamp::of(&file);
            if stamp != known {
                let reading = read::alone(&file, kind, root);
                let timed = reading.film.sheet.cues.iter().filter(|cue| cue.at.is_some());
                let subjects = timed.fold(0, |own, cue| own | bits.bit(cue.event()));
                if let Some(entry) = self.dirs().get_mut(path).and_then(|dir| dir.entries.get_mut(at)) {
                    (entry.stamp, entry.is_faulty, entry.subjects) = (stamp, !reading.faults.is_empty(), subjects);
                }
            }
        }
    }
}

impl Dir {
    /// A link to a folder is not followed: it leads to what is indexed anyway, or out of the library.
    pub fn list(folder: &Path, path: &str) -> std::io::Result<Self> {
        let (mut entries, mut subdirs, mut strays) = (Vec::new(), Vec::new(), Vec::new());
        let folder_title = Title::of_folders(path.split('/'));
        for file in fs::read_dir(folder)?.flatten().take(MAX_ENTRIES) {
            let Some(name) = file.file_name().into_string().ok().filter(|name| !name.starts_with('.')) else {
                continue;
            };
            if file.file_type().is_ok_and(|kind| kind.is_dir()) {
                subdirs.push(name.into());
            } else if NOT_SHEETS.iter().any(|end| name.to_ascii_lowercase().ends_with(end)) {
                strays.push(name.into());
            } else {
                entries.extend(Entry::new(name, &folder_title));
            }
        }
        entries.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        let films: HashSet<_> =
            entries.iter().filter(|entry| entry.kind == FileKind::Film).map(|film| film.stem).collect();
        entries.iter_mut().for_each(|entry| entry.is_loose = !films.contains(&entry.stem));
        strays.retain(|_| !films.is_empty());
        Ok(Self { entries: entries.into(), subdirs: subdirs.into(), strays: strays.into(), ..Self::default() })
    }

    pub fn films(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(|entry| entry.kind == FileKind::Film)
    }
}

impl Entry {
    fn new(name: String, folder_title: &Title) -> Option<Self> {
        let (stem, kind) = name::split(&name)?;
        let title = Title::of_file(stem, folder_title);
        Some(Self {
            kind,
            stem: digest(name::caseless(stem)),
            title: digest(&title.key),
            year: title.year,
            episode: title.episode,
            edition: digest(&title.edition),
            is_loose: false,
            is_faulty: false,
            subjects: 0,
            stamp: Stamp::default(),
            name: name.into(),
        })
    }

    pub fn stem(&self) -> &str {
        name::split(&self.name).map_or(&self.name, |(stem, _)| stem)
    }
}
