//! Judges how well a name in the library fits a playing item. Firing another film's cues is worse than firing none.

use std::collections::BTreeMap;
use std::path::Path;

use semcast_film::name::{self, FileKind, Title};

use super::index::{Dir, Entry, digest};

/// What is known of an item that could lead to its files.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Query {
    /// A path or a URL, as the player knows it.
    pub path: Option<String>,
    /// For an episode, that of its series.
    pub title: Option<String>,
    pub year: Option<u16>,
    pub episode: Option<(u16, u16)>,
    /// An episode's ids are numbered apart from those of films.
    pub is_episode: bool,
    /// It is found by its path alone.
    pub is_music: bool,
    pub ids: BTreeMap<String, String>,
}

/// How an entry fits. A greater one is better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    Title {
        has_year: bool,
        is_same_edition: bool,
    },
    Id,
    /// With this many of the folders above it.
    Name(usize),
}

/// A query, in the forms that entries are compared with.
pub struct Wanted<'a> {
    query: &'a Query,
    folders: Vec<String>,
    /// Its digest, and whether any film could have it.
    stem: Option<(u64, bool)>,
    /// As the path gives it.
    year: Option<u16>,
    /// Each with the digests of its key and its edition.
    titles: Vec<(u64, u64, Title)>,
}

impl<'a> Wanted<'a> {
    pub fn new(query: &'a Query, path: &[String]) -> Self {
        let (stem, folders) = path.split_last().map(|(name, folders)| (stem_of(name), folders)).unzip();
        let folders = folders.unwrap_or_default();
        let named = stem.map(|stem| Title::of_file(stem, &Title::of_folders(folders.iter().map(String::as_str))));
        let year = named.as_ref().and_then(|named| named.year);
        let mut titles = Vec::new();
        if let Some(title) = &query.title {
            titles.push(Title { key: Title::key_of(title), ..Title::default() });
            // Some players give a file's name as the title. More words after its year are likely a video about the film.
            titles.extend(Some(Title::of_name(stem_of(title))).filter(|named| named.edition.is_empty()));
        }
        let edition = named.as_ref().map(|named| named.edition.clone()).unwrap_or_default();
        let filled = |title: Title| Title {
            year: title.year.or(query.year).or(year),
            episode: title.episode.or(query.episode),
            edition: edition.clone(),
            key: title.key,
        };
        // A name such as `01` in a series' folder says nothing of which episode it is.
        let named = named
            .filter(|named| named.episode.is_some() || named.year.is_some() || !stem.is_some_and(name::is_generic));
        let titles = titles.into_iter().chain(named).map(filled);
        let titles = titles.filter(|title| !title.key.is_empty() && (title.episode.is_some() || !query.is_episode));
        Self {
            query,
            folders: folders.iter().map(|folder| name::caseless(folder)).collect(),
            stem: stem.map(|stem| (digest(name::caseless(stem)), name::is_generic(stem))),
            year,
            titles: titles.map(|title| (digest(&title.key), digest(&title.edition), title)).collect(),
        }
    }

    /// The film has been found under this stem, so files with the same one are its own.
    pub fn take_stem(&mut self, stem: &str) {
        self.stem = Some((digest(stem), name::is_generic(stem)));
    }

    /// `path` is that of the entry's folder, from its root.
    pub fn fit(&self, path: &str, dir: &Dir, entry: &Entry) -> Option<Fit> {
        self.by_name(path, entry)
            .or_else(|| self.has_id(path, dir, entry).then_some(Fit::Id))
            .or_else(|| self.by_title(entry))
    }

    fn by_name(&self, path: &str, entry: &Entry) -> Option<Fit> {
        let (_, is_generic) = self.stem.filter(|(stem, _)| *stem == entry.stem)?;
        let pairs = path.split_terminator('/').rev().zip(self.folders.iter().rev());
        let shared: Vec<_> =
            pairs.take_while(|(own, told)| name::caseless(own) == **told).map(|(own, _)| own).collect();
        let is_named = !is_generic || shared.iter().any(|folder| !name::is_season(folder));
        (is_named && same_year(self.year, entry.year) != Some(false)).then_some(Fit::Name(shared.len()))
    }

    fn has_id(&self, path: &str, dir: &Dir, entry: &Entry) -> bool {
        let counts = |provider: &str| self.query.is_episode == entry.episode.is_some() || provider == "imdb";
        self.query.ids.iter().filter(|(provider, _)| counts(provider)).any(|(provider, id)| {
            let in_folder = || path.rsplit('/').nth(1).is_some_and(|own| name::has_id(own, provider, id));
            name::has_id(&entry.name, provider, id)
                || (in_folder() && dir.films().nth(1).is_none() && entry.episode.is_none())
        })
    }

    fn by_title(&self, entry: &Entry) -> Option<Fit> {
        let fit = |(_, edition, title): &(_, u64, Title)| {
            // An episode's year is its own, and a file's is that of the series.
            let year = same_year(title.year, entry.year).filter(|_| title.episode.is_none());
            let is_same_edition = *edition == entry.edition;
            // A film of another edition is checked by its length, and a file with no film cannot be.
            let may_differ = entry.kind == FileKind::Film && title.edition.is_empty();
            (year != Some(false) && (is_same_edition || may_differ))
                .then_some(Fit::Title { has_year: year.is_some(), is_same_edition })
        };
        self.titles
            .iter()
            .filter(|(key, _, title)| (*key, title.episode) == (entry.title, entry.episode))
            .filter_map(fit)
            .max()
    }
}

/// Catalogues differ by a year. `None` unless both are known.
fn same_year(one: Option<u16>, other: Option<u16>) -> Option<bool> {
    Some(one?.abs_diff(other?) <= 1)
}

/// Whether a path still says which film it is, once its first `skip` folders are replaced by `root`.
pub fn is_told_apart(file: &str, folders: &[String], skip: usize, root: &Path) -> bool {
    let (dropped, kept) = folders.split_at(skip);
    let Some(last) = dropped.last().filter(|_| name::is_generic(stem_of(file))) else { return true };
    let is_root = root.file_name().is_some_and(|own| name::caseless(&own.to_string_lossy()) == name::caseless(last));
    // What stands above a season is a series. Above a bare file it may be the share itself, unless it has a year or an id.
    let names_film = !kept.is_empty()
        || (name::is_season(last) && last.contains(char::is_alphabetic))
        || Title::of_name(last).year.is_some()
        || last.contains(['[', '{']);
    kept.iter().any(|folder| !name::is_season(folder)) || is_root || !names_film
}

/// A player may play a kind of file that the library does not index, such as `.strm` or `.flac`.
pub fn stem_of(name: &str) -> &str {
    let is_extension = |end: &str| {
        (3..=4).contains(&end.len())
            && end.starts_with(|one: char| one.is_ascii_lowercase())
            && end.bytes().all(|one| one.is_ascii_alphanumeric())
    };
    let other = || name.rsplit_once('.').filter(|(_, end)| is_extension(end)).map(|(stem, _)| stem);
    name::split(name).map(|(stem, _)| stem).or_else(other).unwrap_or(name)
}
