//! Names the faulty and misnamed files of a folder.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use semcast_film::name::{self, FileKind};
use semcast_io::locked;
use semcast_sdk::LibraryInfo;

use super::folder::Folder;
use super::index::{Dir, Entry};
use super::read;

const MAX_NAMED: usize = 100;
/// In a folder of more films than this, only the first are offered as what a name may have meant.
const MAX_COMPARED: usize = 5000;
/// A name that starts with one of these is an id, and needs no film of its own name.
const PROVIDERS: [&str; 5] = ["tt", "imdb", "tmdb", "tvdb", "youtube"];

pub fn describe(folder: &Folder) -> LibraryInfo {
    let index = &folder.index;
    let mut info = LibraryInfo::default();
    (info.folder, info.indexed) = (index.root.display().to_string(), folder.is_indexed());
    info.problems.extend(locked(&index.trouble).clone());
    let (mut faulty, mut wrong_names): (Vec<(PathBuf, FileKind)>, _) = (Vec::new(), Vec::new());
    for (path, dir) in index.dirs().iter() {
        let whole = |name: &str| index.root.join(&**path).join(name);
        info.films += dir.films().count();
        info.sheets += dir.entries.iter().filter(|entry| entry.kind == FileKind::Sheet).count();
        let bad = dir.entries.iter().filter(|entry| entry.is_faulty).take(MAX_NAMED - faulty.len());
        faulty.extend(bad.map(|entry| (whole(&entry.name), entry.kind)));
        wrong_names.extend(misnamed(&whole(""), dir).take(MAX_NAMED - wrong_names.len()));
    }
    for (path, kind) in faulty {
        let faults = read::alone(&path, kind).faults;
        let more = faults.get(1..).filter(|more| !more.is_empty()).map(|more| format!(" (and {} more)", more.len()));
        info.problems.extend(faults.first().map(|first| first.clone() + &more.unwrap_or_default()));
    }
    info.problems.extend(wrong_names);
    info.problems.truncate(MAX_NAMED);
    info
}

/// The misnamed files of one folder, which need be in no library.
pub fn misnamed_in(folder: &Path) -> Vec<String> {
    Dir::list(folder, "").map(|dir| misnamed(folder, &dir).take(MAX_NAMED).collect()).unwrap_or_default()
}

fn misnamed<'a>(folder: &'a Path, dir: &'a Dir) -> impl Iterator<Item = String> + 'a {
    let lost = unclaimed(dir).map(|entry| {
        let path = folder.join(&*entry.name);
        format!("{} has the name of no film beside it; the nearest is {:?}", path.display(), nearest(dir, entry))
    });
    lost.chain(dir.strays.iter().map(|stray| {
        let path = folder.join(&**stray);
        format!("{} is not read; save it as CSV, with the film's name and .csv at its end", path.display())
    }))
}

/// The sidecars that no film beside them would find. A folder with no film is one of sheets for films elsewhere.
fn unclaimed(dir: &Dir) -> impl Iterator<Item = &Entry> {
    let titles: HashSet<_> = dir.films().map(|film| (film.title, film.episode)).collect();
    let is_id = |stem: &str| {
        let stem = stem.to_ascii_lowercase();
        PROVIDERS
            .iter()
            .filter_map(|provider| stem.strip_prefix(provider))
            .any(|rest| !rest.starts_with(char::is_alphabetic))
    };
    dir.entries.iter().filter(move |entry| {
        matches!(entry.kind, FileKind::Sheet | FileKind::Edl | FileKind::Offset)
            && entry.is_loose
            && !titles.is_empty()
            && !titles.contains(&(entry.title, entry.episode))
            && !is_id(entry.stem())
    })
}

fn nearest<'a>(dir: &'a Dir, entry: &Entry) -> &'a str {
    let stem = name::caseless(entry.stem());
    let distance = |film: &&Entry| strsim::levenshtein(&stem, &name::caseless(film.stem()));
    dir.films().take(MAX_COMPARED).min_by_key(distance).map_or("", |film| &film.name)
}
