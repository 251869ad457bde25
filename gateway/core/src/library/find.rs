//! Finds a playing item's files. What a player says is only ever compared with what the library holds.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;
use semcast_film::name::{self, FileKind};

use super::Library;
use super::folder::Folder;
use super::index::{Entry, MAX_DEPTH, Stamp};
use super::wanted::{Fit, Query, Wanted, is_told_apart, stem_of};

/// Of those that fit equally well, no more than this are looked at.
const MAX_CANDIDATES: usize = 64;

/// An item's files. The default is none.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Files {
    /// By kind, so the film is the first.
    pub all: Vec<(FileKind, PathBuf)>,
    /// They were found by an id or a title, so they may be those of another cut.
    pub is_guess: bool,
    /// Why something that seemed to fit was not taken.
    pub problems: Vec<String>,
    /// What they were found from. Once any of that changes, they have to be found again.
    stamps: Vec<(PathBuf, Stamp)>,
    versions: Vec<(PathBuf, u64)>,
}

/// The files in one folder that have one stem.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Group {
    folder: PathBuf,
    stem: String,
}

impl Library {
    pub fn find(&self, query: &Query) -> Files {
        let mut files = Files { versions: self.versions(), ..Files::default() };
        let roots = self.roots();
        let spellings = query.path.as_deref().map(spellings).unwrap_or_default();
        let mut wanted = Wanted::new(query, spellings.last().map_or(&[][..], Vec::as_slice));
        let is_at_path = spellings.iter().any(|parts| find_by_path(parts, &roots, &mut files));
        if query.is_music {
            // A film's soundtrack has the film's name.
            let is_other =
                |film: &Path| query.path.as_deref().map(Path::new).and_then(Path::extension) != film.extension();
            if files.of_kind(FileKind::Film).any(is_other) {
                files.all.clear();
            }
            return files;
        }
        if files.of_kind(FileKind::Film).next().is_none()
            && let Some((fit, groups)) = self.best(&wanted, |entry| entry.kind == FileKind::Film)
        {
            if are_one_film(&groups, &roots) {
                files.is_guess = !is_at_path && !matches!(fit, Fit::Name(_));
                groups.iter().for_each(|group| files.add(&group.folder, &group.stem, Some(&roots)));
                wanted.take_stem(&groups[0].stem);
            } else {
                files.problems.push(too_many(&groups));
            }
        }
        self.add_loose(&wanted, &roots, &mut files);
        files
    }

    /// The files of a film that the owner has named, wherever it is.
    pub fn find_beside(&self, film: &Path) -> Files {
        let name = film.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let folder = film.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        let mut files = Files { all: vec![(FileKind::Film, film.into())], ..Files::default() };
        files.add(folder, &name::caseless(stem_of(&name)), None);
        let mut library = self.clone();
        if !folder.canonicalize().is_ok_and(|real| is_inside(&real, &self.roots())) {
            library.0.push(Folder::listed(folder.into()));
        }
        let above = std::path::absolute(film)
            .ok()
            .and_then(|whole| Some(whole.parent()?.file_name()?.to_string_lossy().into_owned()));
        let path: Vec<_> = above.into_iter().chain([name]).collect();
        library.add_loose(&Wanted::new(&Query::default(), &path), &library.roots(), &mut files);
        files
    }

    /// Whether finding them again would give the same.
    pub fn is_current(&self, files: &Files) -> bool {
        files.versions == self.versions() && files.stamps.iter().all(|(path, stamp)| Stamp::of(path) == *stamp)
    }

    fn versions(&self) -> Vec<(PathBuf, u64)> {
        self.0.iter().map(|folder| (folder.index.root.clone(), folder.index.version())).collect()
    }

    fn roots(&self) -> Vec<PathBuf> {
        self.0.iter().filter_map(|folder| folder.index.root.canonicalize().ok()).collect()
    }

    /// Adds the kinds of file that the item lacks, from those that have no film beside them.
    fn add_loose(&self, wanted: &Wanted<'_>, roots: &[PathBuf], files: &mut Files) {
        for kind in [FileKind::Sheet, FileKind::Edl, FileKind::Text, FileKind::Zip, FileKind::Offset] {
            if files.all.iter().any(|(own, _)| *own == kind) {
                continue;
            }
            let Some((fit, groups)) = self.best(wanted, |entry| entry.is_loose && entry.kind == kind) else { continue };
            match &groups[..] {
                [group] => {
                    files.is_guess |= files.all.is_empty() && !matches!(fit, Fit::Name(_));
                    files.add(&group.folder, &group.stem, Some(roots));
                }
                _ => files.problems.push(too_many(&groups)),
            }
        }
    }

    /// The groups that fit best.
    fn best(&self, wanted: &Wanted<'_>, is_considered: impl Fn(&Entry) -> bool) -> Option<(Fit, Vec<Group>)> {
        let mut best: Option<(Fit, BTreeSet<Group>)> = None;
        for folder in &self.0 {
            for (path, dir) in folder.index.dirs().iter() {
                for entry in dir.entries.iter().filter(|entry| is_considered(entry)) {
                    let Some(fit) = wanted.fit(path, dir, entry) else { continue };
                    best.take_if(|(known, _)| *known < fit);
                    let (known, groups) = best.get_or_insert((fit, BTreeSet::new()));
                    if *known == fit && groups.len() < MAX_CANDIDATES {
                        let stem = name::caseless(entry.stem());
                        groups.insert(Group { folder: folder.index.root.join(&**path), stem });
                    }
                }
            }
        }
        best.map(|(fit, groups)| (fit, groups.into_iter().collect()))
    }
}

impl Files {
    pub fn of_kind(&self, wanted: FileKind) -> impl Iterator<Item = &Path> {
        self.all.iter().filter(move |(kind, _)| *kind == wanted).map(|(_, path)| path.as_path())
    }

    /// Adds a group's files, of the kinds that it does not have yet. With `roots`, only those that lie inside them.
    fn add(&mut self, folder: &Path, stem: &str, roots: Option<&[PathBuf]>) {
        self.stamps.push((folder.into(), Stamp::of(folder)));
        let had: Vec<_> = self.all.iter().map(|(kind, _)| *kind).collect();
        for file in fs::read_dir(folder).into_iter().flatten().flatten() {
            let name = file.file_name();
            let Some((own, kind)) = name.to_str().and_then(name::split) else { continue };
            if had.contains(&kind) || name::caseless(own) != stem {
                continue;
            }
            let path = file.path();
            self.stamps.push((path.clone(), Stamp::of(&path)));
            match path.canonicalize() {
                Ok(real) if roots.is_some_and(|roots| !is_inside(&real, roots)) => {
                    self.problems.push(format!("{} leads out of the library, so it is not read", path.display()));
                }
                Ok(real) if real.is_file() => self.all.push((kind, path)),
                _ => {}
            }
        }
        self.all.sort();
    }
}

/// Tries ever shorter ends of the path under each root. This needs no index.
fn find_by_path(parts: &[String], roots: &[PathBuf], files: &mut Files) -> bool {
    let Some((name, folders)) = parts.split_last() else { return false };
    let stem = name::caseless(stem_of(name));
    let ends = (0..=folders.len()).flat_map(|skip| {
        let fitting = roots.iter().filter(move |root| is_told_apart(name, folders, skip, root));
        fitting.map(move |root| root.join(folders[skip..].join("/")))
    });
    ends.filter(|folder| folder.canonicalize().is_ok_and(|real| is_inside(&real, roots))).any(|folder| {
        files.add(&folder, &stem, Some(roots));
        !files.all.is_empty()
    })
}

/// The parts of a path as it is written, and of a URL also with its escapes undone. Nothing is left that could lead
/// upwards, or into what is hidden.
fn spellings(path: &str) -> Vec<Vec<String>> {
    let parts = |path: &str| {
        let parts = path.rsplit(['/', '\\']).filter(|part| !part.is_empty()).take_while(|part| !part.starts_with('.'));
        let mut parts: Vec<_> = parts.take(MAX_DEPTH).map(String::from).collect();
        parts.reverse();
        parts
    };
    let is_web = path.get(..4).is_some_and(|scheme| scheme.eq_ignore_ascii_case("http")) && path.contains("://");
    let path = if is_web { path.split(['?', '#', '|']).next().unwrap_or_default() } else { path };
    let mut all = vec![parts(path)];
    if path.contains("://") {
        all.push(parts(&percent_decode_str(path).decode_utf8_lossy()));
    }
    all.dedup();
    all
}

/// A link and the film that it leads to are one.
fn are_one_film(groups: &[Group], roots: &[PathBuf]) -> bool {
    let real = |group: &Group| {
        let mut files = Files::default();
        files.add(&group.folder, &group.stem, Some(roots));
        files.of_kind(FileKind::Film).next()?.canonicalize().ok()
    };
    groups.len() == 1
        || real(&groups[0]).is_some_and(|first| groups[1..].iter().all(|other| real(other).as_ref() == Some(&first)))
}

fn is_inside(real: &Path, roots: &[PathBuf]) -> bool {
    roots.iter().any(|root| real.starts_with(root))
}

fn too_many(groups: &[Group]) -> String {
    let names: Vec<_> =
        groups.iter().take(2).map(|group| group.folder.join(&group.stem).display().to_string()).collect();
    format!("{} fit equally well, so neither is taken", names.join(" and "))
}
