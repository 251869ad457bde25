//! `semcast acr add` for a folder of films.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::pin::pin;

use anyhow::{Context, bail, ensure};
use semcast_film::name::{self, FileKind};
use semcast_gateway::LIBRARY_LOCATOR;
use semcast_io::media::ffmpeg::Input;
use semcast_io::media::index;
use semcast_studio::check::counted;
use walkdir::WalkDir;

use super::super::stop_request;
use super::{keep, locator, note, read_programme};

const MAX_DEPTH: usize = 32;

/// Each film is kept as it is read, so a run that is stopped goes on where it was. `media` may also be one file.
pub async fn add(db: &Path, media: &Path) -> anyhow::Result<()> {
    let media = if media.is_dir() { media.canonicalize() } else { std::path::absolute(media) }
        .with_context(|| format!("cannot read {}", media.display()))?;
    // A locator starts with the folder that was named, or with the series if that is one of its seasons.
    let mut folders = media.ancestors().skip(usize::from(!media.is_dir()));
    let named = folders.find(|folder| !name::is_season(&folder.file_name().unwrap_or_default().to_string_lossy()));
    let top = named.and_then(Path::parent).unwrap_or(Path::new("/"));
    let known = Known::of(index::open_or_new(db)?.programmes().map(|programme| programme.locator()));
    let (mut stop_request, films) = (pin!(stop_request()?), films(&media));
    ensure!(!films.is_empty(), "{} holds no film", media.display());
    let (mut added, mut skipped, mut failed) = (0, 0, 0);
    for film in films {
        let path = film.strip_prefix(top).unwrap_or(&film).to_string_lossy();
        if known.has(&path) {
            skipped += 1;
            continue;
        }
        let read = async {
            let locator = locator(&format!("{LIBRARY_LOCATOR}{path}")).map_err(anyhow::Error::msg)?;
            read_programme(&locator, &Input::parse(&film)).await
        };
        let read = tokio::select! {
            biased;
            () = &mut stop_request => bail!("interrupted; the index has the films that were finished"),
            read = read => read,
        };
        match read {
            Ok(programme) => {
                keep(db, programme)?;
                added += 1;
            }
            Err(error) => {
                note(&format!("cannot add {}: {error:#}", film.display()));
                failed += 1;
            }
        }
    }
    note(&format!("added {}, and skipped {skipped} that the index has", counted(added, "film")));
    ensure!(failed == 0, "{} could not be added", counted(failed, "film"));
    Ok(())
}

/// A link to a folder is not followed, as in the library.
fn films(media: &Path) -> Vec<PathBuf> {
    let is_shown =
        |entry: &walkdir::DirEntry| entry.depth() == 0 || !entry.file_name().as_encoded_bytes().starts_with(b".");
    let is_film = |entry: &walkdir::DirEntry| {
        let name = entry.file_name().to_string_lossy();
        let is_known = name::split(&name).is_some_and(|(_, kind)| kind == FileKind::Film)
            || name.to_ascii_lowercase().ends_with(".wav");
        (is_known || entry.depth() == 0) && entry.path().is_file()
    };
    let entries = WalkDir::new(media).max_depth(MAX_DEPTH).sort_by_file_name().into_iter().filter_entry(is_shown);
    let readable = entries.filter_map(|entry| entry.inspect_err(|error| note(&error.to_string())).ok());
    readable.filter(is_film).map(walkdir::DirEntry::into_path).collect()
}

/// What an index has. A film that is in it twice would be told from itself by neither.
#[derive(Default)]
struct Known {
    paths: HashSet<String>,
    /// Each end of those paths that has a folder, for a film that was added with a folder further up.
    ends: HashSet<String>,
    /// The last parts of the locators that the owner chose.
    names: HashSet<String>,
}

impl Known {
    fn of<'a>(locators: impl Iterator<Item = &'a str>) -> Self {
        let mut known = Self::default();
        for locator in locators {
            match locator.strip_prefix(LIBRARY_LOCATOR) {
                Some(path) => {
                    known.ends.extend(ends(path).map(String::from));
                    known.paths.insert(path.into());
                }
                None => known.names.extend(locator.rsplit('/').next().map(name::caseless)),
            }
        }
        known
    }

    fn has(&self, path: &str) -> bool {
        let stem = Path::new(path).file_stem().unwrap_or_default().to_string_lossy();
        let is_named = !name::is_generic(&stem) && self.names.contains(&name::caseless(&stem));
        is_named || self.ends.contains(path) || ends(path).any(|end| self.paths.contains(end))
    }
}

fn ends(path: &str) -> impl Iterator<Item = &str> {
    std::iter::once(path).chain(
        path.match_indices('/')
            .map(|(at, _)| &path[at + 1..])
            .filter(|end| end.rsplit('/').skip(1).any(|folder| !name::is_season(folder))),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_film_is_known_whichever_folder_above_it_was_added() {
        let known = Known::of(
            ["library/films/SF/Alien.mkv", "home.example/heat", "tv.example/01", "library/Dark/Season 1/01.mkv"]
                .into_iter(),
        );
        assert!(
            ["films/SF/Alien.mkv", "SF/Alien.mkv", "mnt/films/SF/Alien.mkv", "films/Heat.mkv"]
                .iter()
                .all(|path| known.has(path))
        );
        assert!(
            !["films/Remakes/Alien.mkv", "films/Dark/01.mkv", "Lost/Season 1/01.mkv"]
                .iter()
                .any(|path| known.has(path))
        );
    }
}
