//! Output files that appear whole or not at all, and never in the place of an input.

use std::collections::HashSet;
use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use tempfile::TempPath;
use tokio_util::sync::CancellationToken;

/// Dropping it removes what it has not committed.
#[derive(Default)]
pub struct Staging {
    /// By device and inode, which no link or other spelling of a path can hide.
    inputs: HashSet<(u64, u64)>,
    /// In the order in which they will appear.
    files: Vec<(TempPath, PathBuf)>,
    targets: HashSet<PathBuf>,
    made_folders: Vec<PathBuf>,
    /// Once it is cancelled, no further file is begun.
    pub stop: CancellationToken,
}

impl Staging {
    /// Marks a file as an input.
    pub fn protect(&mut self, path: &Path) {
        self.inputs.extend(identity(path));
    }

    /// The file that will become `target`, and its path until then, which has the same extension.
    pub fn create(&mut self, target: &Path) -> anyhow::Result<(File, PathBuf)> {
        self.begin(target).with_context(|| format!("cannot write {}", target.display()))
    }

    pub fn write(&mut self, target: &Path, bytes: &[u8]) -> anyhow::Result<()> {
        self.create(target)?.0.write_all(bytes).with_context(|| format!("cannot write {}", target.display()))
    }

    /// Gives the paths of the files that appeared.
    pub fn commit(&mut self) -> anyhow::Result<Vec<PathBuf>> {
        ensure!(!self.stop.is_cancelled(), "interrupted");
        for (staged, target) in &self.files {
            let ready = self.check(target).and_then(|()| Ok(File::open(staged)?.sync_data()?));
            ready.with_context(|| format!("cannot write {}", target.display()))?;
        }
        self.made_folders.clear();
        let persist = |(staged, target): (TempPath, PathBuf)| {
            staged.persist(&target).with_context(|| format!("cannot write {}", target.display()))?;
            Ok(target)
        };
        self.files.drain(..).map(persist).collect()
    }

    fn begin(&mut self, target: &Path) -> anyhow::Result<(File, PathBuf)> {
        ensure!(!self.stop.is_cancelled(), "interrupted");
        self.check(target)?;
        let whole = std::path::absolute(target)?;
        let folder = whole.parent().context("it is no file's name")?;
        let missing: Vec<_> = folder.ancestors().take_while(|folder| !folder.exists()).collect();
        self.made_folders.extend(missing.into_iter().rev().map(PathBuf::from));
        fs::create_dir_all(folder)?;
        let place = folder.canonicalize()?.join(whole.file_name().context("it is no file's name")?);
        ensure!(self.targets.insert(place), "two outputs have this name");
        let suffix = target.extension().map(|extension| format!(".{}", extension.display())).unwrap_or_default();
        let mut builder = tempfile::Builder::new();
        // The umask narrows this, as it does for any new file.
        builder.prefix(".semcast-").suffix(&suffix).permissions(Permissions::from_mode(0o666));
        let (file, staged) = builder.tempfile_in(folder)?.into_parts();
        let path = staged.to_path_buf();
        self.files.push((staged, target.into()));
        Ok((file, path))
    }

    fn check(&self, target: &Path) -> anyhow::Result<()> {
        ensure!(
            identity(target).is_none_or(|file| !self.inputs.contains(&file)),
            "it is an input, which is never overwritten"
        );
        ensure!(target.metadata().ok().is_none_or(|there| there.is_file()), "a folder or a device has that name");
        Ok(())
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        self.files.clear();
        self.made_folders.iter().rev().for_each(|folder| _ = fs::remove_dir(folder));
    }
}

fn identity(path: &Path) -> Option<(u64, u64)> {
    path.metadata().ok().map(|file| (file.dev(), file.ino()))
}
