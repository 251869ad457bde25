//! Where each file goes, and the writing of it.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, ensure};
use indicatif::ProgressBar;
use semcast_io::files::Staging;
use semcast_signal::manifest::MAX_MANIFEST;
use semcast_studio::stream::Shifts;
use tokio_util::sync::CancellationToken;
use tracing::warn;
use url::Url;

use super::Inputs;
use super::inputs::Absent;
use super::insertions::Insertions;
use crate::progress;

const BUFFER: usize = 256 << 10;

pub struct Outputs<'a> {
    /// Without links.
    folder: PathBuf,
    manifest: PathBuf,
    /// Empty, unless the files cannot keep their names. It then ends in a slash.
    pub subfolder: String,
    /// The media stays where it is, and serves both manifests.
    pub shares_media: bool,
    /// Of each input.
    shifts: Vec<Shifts>,
    staging: &'a mut Staging,
    progress: &'a ProgressBar,
}

impl<'a> Outputs<'a> {
    pub fn new(manifest: &Path, staging: &'a mut Staging, progress: &'a ProgressBar) -> anyhow::Result<Self> {
        let whole = std::path::absolute(manifest)?;
        let parts = whole.parent().zip(whole.file_name()).filter(|_| !whole.is_dir());
        let (folder, name) =
            parts.with_context(|| format!("{} is a folder; name the new manifest", manifest.display()))?;
        let folder = resolved(folder);
        let manifest = folder.join(name);
        Ok(Self {
            folder,
            manifest,
            subfolder: String::new(),
            shares_media: false,
            shifts: Vec::new(),
            staging,
            progress,
        })
    }

    /// Settles where the files go, once all of them are known.
    pub fn arrange(&mut self, inputs: &mut Inputs, insertions: &Insertions<'_>) -> anyhow::Result<()> {
        self.shares_media = insertions.is_empty() && self.folder == inputs.folder;
        let has_media = inputs.files.iter().any(|file| !file.is_manifest);
        match inputs.absent.take() {
            Some(Absent::Outside(_)) if self.shares_media => {}
            Some(absent @ Absent::Unreadable(..)) if self.shares_media || !has_media => {
                warn!("{absent}; no media is copied")
            }
            absent => absent.map_or(Ok(()), Err)?,
        }
        let paths = || (0..inputs.files.len()).map(|file| inputs.path(file));
        paths().for_each(|path| self.staging.protect(&path));
        let taken: HashSet<_> = paths().filter_map(|path| identity(&path)).collect();
        let is_input = |path: &Path| identity(path).is_some_and(|file| taken.contains(&file));
        ensure!(!is_input(&self.manifest), "{} is an input, which is never overwritten", self.manifest.display());

        let stem = self.manifest.file_stem().unwrap_or_default().to_string_lossy();
        let stem = stem.replace(|one: char| !one.is_ascii_alphanumeric() && one != '-', "_");
        for subfolder in [String::new(), format!("{stem}-media/"), format!("{stem}-media-2/")] {
            self.subfolder = subfolder;
            let mut targets = (1..inputs.files.len()).filter_map(|file| self.target(inputs, file));
            let stays_inside =
                |target: &Path| target.parent().is_some_and(|folder| resolved(folder).starts_with(&self.folder));
            if targets.all(|target| target != self.manifest && !is_input(&target) && stays_inside(&target)) {
                return Ok(());
            }
        }
        anyhow::bail!(
            "the segments' names are taken by inputs or links in {}; choose another folder",
            self.folder.display()
        )
    }

    /// Where an input is to be found in the end.
    pub fn url_of(&self, inputs: &Inputs, file: usize) -> anyhow::Result<Url> {
        let path = self.target(inputs, file).unwrap_or_else(|| inputs.path(file));
        Url::from_file_path(path).ok().context("a path is not absolute")
    }

    pub fn write_media(&mut self, inputs: &Inputs, mut insertions: Insertions<'_>) -> anyhow::Result<()> {
        let is_written = |file: &super::inputs::Input| !file.is_manifest && !self.shares_media;
        let size = inputs.files.iter().filter(|file| is_written(file)).map(|file| file.size).sum();
        progress::in_bytes(self.progress, Some(size));
        let mut done = 0;
        for (index, file) in inputs.files.iter().enumerate() {
            let mut shifts = Shifts::default();
            if let Some(target) = self.target(inputs, index).filter(|_| !file.is_manifest) {
                let watched = ProgressWriter {
                    file: self.staging.create(&target)?.0,
                    progress: self.progress,
                    stop: &self.staging.stop,
                };
                let mut out = BufWriter::with_capacity(BUFFER, watched);
                shifts = insertions
                    .write(index, &inputs.open(index)?, file.size, &mut out)
                    .with_context(|| format!("{:?}", file.name))?;
                out.flush().with_context(|| format!("cannot write {}", target.display()))?;
                done += file.size;
                self.progress.set_position(done);
            }
            self.shifts.push(shifts);
        }
        Ok(())
    }

    /// `None` for a file whose bytes are where they were.
    pub fn shifts(&self, inputs: &Inputs, url: &Url) -> Option<&Shifts> {
        self.shifts.get(inputs.find(url)?).filter(|shifts| !shifts.is_empty())
    }

    pub fn write_manifest(&mut self, inputs: &Inputs, file: usize, text: &str) -> anyhow::Result<()> {
        let limit = MAX_MANIFEST >> 20;
        ensure!(
            text.len() <= MAX_MANIFEST,
            "with the cues a manifest would be over the limit of {limit} MiB; use emsg or id3"
        );
        self.staging.write(&self.target(inputs, file).context("a manifest has no place")?, text.as_bytes())
    }

    /// `None` for a file that stays where it is.
    fn target(&self, inputs: &Inputs, file: usize) -> Option<PathBuf> {
        let input = &inputs.files[file];
        match file {
            0 => Some(self.manifest.clone()),
            _ => (input.is_manifest || !self.shares_media).then(|| self.folder.join(&self.subfolder).join(&input.name)),
        }
    }
}

/// Shows progress, and stops when asked, even within one large file.
struct ProgressWriter<'a> {
    file: File,
    progress: &'a ProgressBar,
    stop: &'a CancellationToken,
}

impl Write for ProgressWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.stop.is_cancelled() {
            return Err(io::Error::other("interrupted"));
        }
        self.file.write(bytes).inspect(|&size| self.progress.inc(size as u64))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// An absolute path without links or `..`, of which the end need not exist.
fn resolved(path: &Path) -> PathBuf {
    path.components().fold(PathBuf::new(), |mut path, part| {
        match part {
            Component::ParentDir => _ = path.pop(),
            _ => path.push(part),
        }
        if path.is_symlink() { path.canonicalize().unwrap_or(path) } else { path }
    })
}

fn identity(path: &Path) -> Option<(u64, u64)> {
    path.metadata().ok().map(|file| (file.dev(), file.ino()))
}
