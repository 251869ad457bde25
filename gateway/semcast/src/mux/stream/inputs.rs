//! The files of the presentation that is read.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, ensure};
use semcast_io::fetch::without_secrets;
use semcast_io::files::first_bytes;
use semcast_sem::text;
use semcast_signal::manifest::MAX_MANIFEST;
use tokio_util::sync::CancellationToken;
use url::Url;

/// Segments of a presentation: a day of two-second ones, in twenty Representations.
pub const MAX_SEGMENTS: usize = 1_000_000;

pub struct Inputs {
    /// The manifest's.
    pub url: Url,
    /// Without links.
    pub folder: PathBuf,
    /// The media in the order in which it was first named, and the manifests.
    pub files: Vec<Input>,
    /// The first file that is needed and cannot be had.
    pub absent: Option<Absent>,
    by_name: HashMap<PathBuf, usize>,
    /// The paths of second copies, each with the file that it is made from.
    copies: HashMap<PathBuf, PathBuf>,
    stop: CancellationToken,
}

pub struct Input {
    /// Inside the folder, with no `..` in it.
    pub name: PathBuf,
    pub size: u64,
    pub is_manifest: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum Absent {
    #[error("{0} is remote, and only local files are read")]
    Remote(String),
    #[error("{0:?} is outside the manifest's folder")]
    Outside(PathBuf),
    #[error("cannot read {0:?}: {1}")]
    Unreadable(PathBuf, io::Error),
}

impl Inputs {
    pub fn new(manifest: &Path, stop: CancellationToken) -> anyhow::Result<Self> {
        ensure!(manifest.metadata()?.is_file(), "it is not a file");
        let whole = std::path::absolute(manifest)?;
        let (folder, name) = whole.parent().zip(whole.file_name()).context("it is not a file")?;
        let (folder, name) = (folder.canonicalize()?, PathBuf::from(name));
        let url = Url::from_file_path(folder.join(&name)).ok().context("it is not a file")?;
        let files = vec![Input { name: name.clone(), size: manifest.metadata()?.len(), is_manifest: true }];
        Ok(Self { url, folder, files, absent: None, by_name: [(name, 0)].into(), copies: HashMap::new(), stop })
    }

    /// Makes a file part of the presentation, and gives its index.
    pub fn add(&mut self, url: &Url) -> Result<usize, Absent> {
        if let Some(known) = self.find(url) {
            return Ok(known);
        }
        let path = local_path(url).ok_or_else(|| Absent::Remote(without_secrets(url.as_str())))?;
        let source = self.copies.get(&path).unwrap_or(&path);
        let found = source.canonicalize().and_then(|real| Ok((real.metadata()?, real)));
        let (metadata, real) = found.map_err(|error| Absent::Unreadable(source.clone(), error))?;
        let is_plain = |name: &&Path| name.components().all(|part| matches!(part, Component::Normal(_)));
        let name = path.strip_prefix(&self.folder).ok().filter(is_plain).filter(|_| real.starts_with(&self.folder));
        let name = name.ok_or(Absent::Outside(source.clone()))?;
        if !metadata.is_file() {
            return Err(Absent::Unreadable(path, io::Error::other("it is not a file")));
        }
        self.by_name.insert(name.into(), self.files.len());
        self.files.push(Input { name: name.into(), size: metadata.len(), is_manifest: false });
        Ok(self.files.len() - 1)
    }

    /// For a file without which the presentation does not play. A remote one stays where it is.
    pub fn need(&mut self, url: &Url) {
        match self.add(url) {
            Ok(_) | Err(Absent::Remote(_)) => {}
            Err(absent) => _ = self.absent.get_or_insert(absent),
        }
    }

    /// Has `copy` read as `original`. Media that is played twice needs a copy for each playing's cues.
    pub fn add_copy(&mut self, copy: &Url, original: &Url) -> anyhow::Result<()> {
        if let Some((copy, original)) =
            local_path(copy).zip(local_path(original)).filter(|(copy, original)| copy != original)
        {
            ensure!(
                !copy.exists(),
                "{original:?} is played more than once, and the name {copy:?} for its copy is taken"
            );
            self.copies.insert(copy, original);
        }
        Ok(())
    }

    pub fn find(&self, url: &Url) -> Option<usize> {
        self.by_name.get(local_path(url)?.strip_prefix(&self.folder).ok()?).copied()
    }

    pub fn path(&self, file: usize) -> PathBuf {
        let path = self.folder.join(&self.files[file].name);
        self.copies.get(&path).cloned().unwrap_or(path)
    }

    pub fn open(&self, file: usize) -> anyhow::Result<File> {
        ensure!(!self.stop.is_cancelled(), "interrupted");
        Ok(File::open(self.path(file)).map_err(|error| Absent::Unreadable(self.path(file), error))?)
    }

    /// Reads a manifest.
    pub fn text(&mut self, url: &Url) -> anyhow::Result<String> {
        let file = self.add(url)?;
        self.files[file].is_manifest = true;
        let path = self.path(file);
        let bytes = first_bytes(&path, MAX_MANIFEST + 1).map_err(|error| Absent::Unreadable(path.clone(), error))?;
        ensure!(
            bytes.len() <= MAX_MANIFEST,
            "{path:?} is no manifest, or is over the limit of {} MiB",
            MAX_MANIFEST >> 20
        );
        let start = String::from_utf8_lossy(&bytes[..bytes.len().min(100)]);
        let declared = start.split_once("encoding=").and_then(|(_, rest)| rest.split(['"', '\'']).nth(1));
        Ok(text::decode(&bytes, declared).with_context(|| format!("{path:?} is not the text of a manifest"))?.into())
    }
}

fn local_path(url: &Url) -> Option<PathBuf> {
    url.to_file_path().ok().filter(|_| url.scheme() == "file")
}
