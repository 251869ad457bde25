//! The fingerprint index on disk.

use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter};
use std::path::{Path, PathBuf};

use anyhow::Context;
use semcast_acr::audio::Index;

/// Blocks while it reads. It needs no lock, since an index is only ever replaced whole.
pub fn open(path: &Path) -> anyhow::Result<Index> {
    let read = || anyhow::Ok(Index::read(BufReader::new(File::open(path)?))?);
    read().with_context(|| format!("cannot read the index {}", path.display()))
}

/// As `open`, but where there is no file yet, or an empty one, the index is empty.
pub fn open_or_new(path: &Path) -> anyhow::Result<Index> {
    match fs::metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Index::default()),
        Ok(file) if file.is_file() && file.len() == 0 => Ok(Index::default()),
        _ => open(path),
    }
}

/// Reads, changes and replaces an index, one process at a time. Stopped at any point, it leaves the old or the new.
pub fn update<T>(path: &Path, change: impl FnOnce(&mut Index) -> anyhow::Result<T>) -> anyhow::Result<T> {
    let cannot_write = || format!("cannot write the index {}", path.display());
    // The file behind a link is replaced, not the link.
    let real = fs::canonicalize(path).or_else(|_| std::path::absolute(path)).with_context(cannot_write)?;
    // The folder is locked since it stays while the file is replaced, and so no lock file is left in it.
    let folder = File::open(real.parent().unwrap_or(&real)).with_context(cannot_write)?;
    folder.lock().with_context(cannot_write)?;
    let mut index = open_or_new(path)?;
    let outcome = change(&mut index)?;
    let draft = draft_of(&real);
    let replaced = write(&index, &draft, &real).and_then(|()| fs::rename(&draft, &real));
    replaced
        .inspect_err(|_| drop(fs::remove_file(&draft)))
        .and_then(|()| folder.sync_all())
        .with_context(cannot_write)?;
    Ok(outcome)
}

/// Always the same name, so that what a killed writer left is cleared by the next.
fn draft_of(path: &Path) -> PathBuf {
    let mut name = std::ffi::OsString::from(".");
    name.extend([path.file_name().unwrap_or_default(), ".new".as_ref()]);
    path.with_file_name(name)
}

fn write(index: &Index, draft: &Path, old: &Path) -> io::Result<()> {
    let _ = fs::remove_file(draft);
    let file = File::create_new(draft)?;
    if let Ok(old) = fs::metadata(old) {
        file.set_permissions(old.permissions())?;
    }
    index.write(BufWriter::new(&file))?;
    file.sync_all()
}
