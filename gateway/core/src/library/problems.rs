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
/// Films that are compared with a wrong name, to find what it may have meant.
const MAX_COMPARED: usize = 64;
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
    let root = index.root.canonicalize().unwrap_or_default();
    for (path, kind) in faulty {
        let faults = read::alone(&path, kind, &root).faults;
        let more = faults.get(1..).filter(|more| !more.is_empty()).map(|more| format!(" (and {} more)", more.len()));
        info.problems.extend(faults.first().map(|first| first.clone() + &more.unwrap_or_default()));
    }
    info.problems.extend(wrong_names.into_iter().map(Misnamed::in_words));
    info.problems.truncate(MAX_NAMED);
    info
}

/// The misnamed files of one folder, which need be in no library.
pub fn misnamed_in(folder: &Path) -> Vec<String> {
    Dir::list(folder, "")
        .map(|dir| misnamed(folder, &dir).take(MAX_NAMED).map(Misnamed::in_words).collect())
        .unwrap_or_default()
}

/// It is taken out of the index, so that the index is not held while names are compared.
struct Misnamed {
    path: PathBuf,
    /// The films beside it whose names sort near its own. A file that is no sheet at all has none.
    films: Vec<Box<str>>,
}

fn misnamed<'a>(folder: &'a Path, dir: &'a Dir) -> impl Iterator<Item = Misnamed> + 'a {
    let lost = unclaimed(dir).map(|entry| {
        let before = dir.films().take_while(|film| film.name < entry.name).count();
        let films = dir.films().skip(before.saturating_sub(MAX_COMPARED / 2)).take(MAX_COMPARED);
        Misnamed { path: folder.join(&*entry.name), films: films.map(|film| film.name.clone()).collect() }
    });
    lost.chain(dir.strays.iter().map(|stray| Misnamed { path: folder.join(&**stray), films: Vec::new() }))
}

impl Misnamed {
    fn in_words(self) -> String {
        let stem = |file: &str| name::caseless(name::split(file).map_or(file, |(stem, _)| stem));
        let (path, own) = (self.path.display(), stem(&self.path.file_name().unwrap_or_default().to_string_lossy()));
        match self.films.iter().min_by_key(|film| strsim::levenshtein(&own, &stem(film))) {
            Some(nearest) => format!("{path} has the name of no film beside it; the nearest is {nearest:?}"),
            None => format!("{path} is not read; save it as CSV, with the film's name and .csv at its end"),
        }
    }
}

/// The sidecars that no film beside them would find. A folder with no film is one of sheets for films elsewhere.
fn unclaimed(dir: &Dir) -> impl Iterator<Item = &Entry> {
    let titles: HashSet<_> = dir.films().map(|film| (film.title, film.episode, film.edition)).collect();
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
            && !titles.contains(&(entry.title, entry.episode, entry.edition))
            && !is_id(entry.stem())
    })
}
