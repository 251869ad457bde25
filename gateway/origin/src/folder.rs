//! The folder that is served. Every path that comes from outside goes through here.

use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;
use semcast_io::files::first_bytes;

const TPT: &str = "tpt.xml";
const AMT: &str = "amt.xml";
const SHEETS: [&str; 3] = ["csv", "tsv", "jsonl"];
/// What a sheet is saved from.
const SPREADSHEETS: [&str; 5] = ["xlsx", "xlsm", "xls", "ods", "numbers"];
const MAX_NAME: usize = 1024;
/// For the search for programmes. One that it does not reach is still found when it is asked for.
const MAX_DEPTH: usize = 8;
const MAX_ENTRIES: usize = 100_000;

pub struct Folder {
    root: PathBuf,
    state: PathBuf,
}

pub struct FoundFile {
    /// As it was asked for. Links on the way to it are resolved in `path`.
    pub name: String,
    pub path: PathBuf,
    metadata: Metadata,
}

/// The files of one programme.
pub struct ProgrammeFiles {
    pub tpt: Option<FoundFile>,
    pub amt: Option<FoundFile>,
    pub sheets: Vec<FoundFile>,
}

/// What a URL's path names, unless it is hidden or tries to leave the folder.
pub fn name_of(path: &str) -> Option<String> {
    let name = percent_decode_str(path.strip_prefix('/')?).decode_utf8().ok()?;
    is_plain(&name).then(|| name.into())
}

fn is_plain(name: &str) -> bool {
    let is_odd = |character: char| character.is_control() || character == '\\';
    name.len() <= MAX_NAME
        && !name.contains(is_odd)
        && name.split('/').all(|part| !part.is_empty() && !part.starts_with('.'))
}

/// A sheet tells the whole programme ahead, and so does its backup, such as `quiz.csv~` or `quiz.csv.bak`.
fn is_sheet(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let mut endings = name.split('.').skip(1).map(|ending| ending.trim_end_matches(['~', '#']));
    endings.any(|ending| SHEETS.contains(&ending) || SPREADSHEETS.contains(&ending))
}

impl Folder {
    pub fn new(root: &Path, state: &Path) -> io::Result<Self> {
        Ok(Self { root: root.canonicalize()?, state: state.canonicalize()? })
    }

    /// A file that anyone may have.
    pub fn public(&self, name: &str) -> Option<FoundFile> {
        self.find(name).filter(|found| !is_sheet(Path::new(name)) && !is_sheet(&found.path))
    }

    pub fn sources(&self, programme: &str) -> ProgrammeFiles {
        let find = |ending: &str| {
            let spellings = [ending.into(), ending.to_uppercase()];
            spellings.iter().find_map(|ending| self.find(&format!("{programme}.{ending}")))
        };
        ProgrammeFiles { tpt: find(TPT), amt: find(AMT), sheets: SHEETS.into_iter().filter_map(find).collect() }
    }

    /// The names that have a table or a sheet, those nearest the top first.
    pub fn programmes(&self) -> Vec<String> {
        let (mut names, mut level, mut budget) = (Vec::new(), vec![String::new()], MAX_ENTRIES);
        for _ in 0..MAX_DEPTH {
            for prefix in std::mem::take(&mut level) {
                for entry in fs::read_dir(self.root.join(&prefix)).into_iter().flatten().flatten().take(budget) {
                    budget -= 1;
                    let Some(name) = entry.file_name().to_str().map(|name| format!("{prefix}{name}")) else { continue };
                    if is_plain(&name) && entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                        level.push(name + "/");
                        continue;
                    }
                    let stem = |ending: &str| {
                        name.strip_suffix(ending).or(name.strip_suffix(&ending.to_uppercase()))?.strip_suffix('.')
                    };
                    names.extend(SHEETS.into_iter().chain([TPT]).find_map(stem).map(String::from));
                }
            }
        }
        names
    }

    /// The name and the place that its links lead to are held to the same rules.
    fn find(&self, name: &str) -> Option<FoundFile> {
        let path = is_plain(name).then(|| self.root.join(name))?.canonicalize().ok()?;
        let is_inside = is_plain(path.strip_prefix(&self.root).ok()?.to_str()?);
        let is_state = self.state.starts_with(&self.root) && path.starts_with(&self.state);
        let metadata = path.metadata().ok().filter(|metadata| metadata.is_file() && is_inside && !is_state)?;
        Some(FoundFile { name: name.into(), path, metadata })
    }
}

impl FoundFile {
    /// Changes with the content, even where a copy keeps the old file's time and size.
    pub fn stamp(&self) -> String {
        format!("{:x}-{:x}.{:x}", self.metadata.len(), self.metadata.ctime(), self.metadata.ctime_nsec())
    }

    pub fn read(&self, limit: usize) -> Result<Vec<u8>, String> {
        match first_bytes(&self.path, limit + 1) {
            Ok(bytes) if bytes.len() <= limit => Ok(bytes),
            Ok(_) => Err(format!("{}: it is over the limit of {} MiB", self.name, limit >> 20)),
            Err(error) => Err(format!("{}: {error}", self.name)),
        }
    }
}

impl ProgrammeFiles {
    pub fn is_empty(&self) -> bool {
        self.tpt.is_none() && self.sheets.is_empty()
    }

    pub fn stamp(&self) -> String {
        self.tpt.iter().chain(&self.amt).chain(&self.sheets).map(|found| found.name.clone() + &found.stamp()).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use proptest::prelude::*;

    use super::*;

    #[test]
    fn no_path_gives_anything_but_the_public_file() {
        let top = tempfile::tempdir().unwrap();
        let root = top.path().join("www");
        for folder in ["sub", "state", ".git"] {
            fs::create_dir_all(root.join(folder)).unwrap();
        }
        for secret in ["../key", "state/key", ".git/key", ".key", "show.CSV", "show.csv~"] {
            fs::write(root.join(secret), "secret").unwrap();
        }
        fs::write(root.join("sub/key"), "public").unwrap();
        for (link, to) in [("up", ".."), ("git", ".git"), ("key", "show.CSV"), ("own", "state"), ("alias", "sub")] {
            symlink(to, root.join(link)).unwrap();
        }
        let folder = Folder::new(&root, &root.join("state")).unwrap();
        let get = |path: &str| Some(folder.public(&name_of(path)?)?.read(99).unwrap());
        assert_eq!((get("/alias/%6bey").unwrap(), folder.programmes()), (b"public".into(), vec!["show".into()]));
        let way = r"(/(\.\.|%2e%2e|\.|sub|state|\.git|up|git|own|alias|www|%00|)(%2f|%5c)?){0,3}/(key|\.key|show\.CSV|show\.csv~)";
        proptest!(ProptestConfig::with_cases(2000), |(path in way)| {
            prop_assert!(get(&path).is_none_or(|bytes| bytes == b"public"));
        });
    }
}
