//! Adds a sheet's cues to media.

mod live;
pub mod sidecars;
mod sink;
mod staging;
pub mod stream;
pub mod transport;
pub mod watermark;

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use encoding_rs::Encoding;
use indicatif::ProgressBar;
use jiff::SignedDuration;
use semcast_studio::{Fault, MAX_SHEET, Sheet};
pub use sink::Output;
pub use staging::Staging;

use crate::files::first_bytes;

/// What every carrier works from.
pub struct Job {
    pub input: PathBuf,
    pub output: PathBuf,
    /// In the order in which they fire.
    pub cues: Vec<Timed>,
    /// The EM that has the definition fetched ahead.
    pub prefetch: Vec<u8>,
    pub progress: ProgressBar,
    /// Every file is written through this. The caller commits it.
    pub staging: Staging,
}

#[derive(Clone, Debug)]
pub struct Timed {
    /// From the first picture.
    pub at: SignedDuration,
    /// Of the sheet, for errors.
    pub line: usize,
    pub message: Vec<u8>,
}

pub fn read_sheet(path: &Path, encoding: Option<&'static Encoding>) -> anyhow::Result<Sheet> {
    let bytes = first_bytes(path, MAX_SHEET + 1).with_context(|| format!("cannot read {}", path.display()))?;
    Sheet::parse(&bytes, encoding).map_err(|faults| {
        let line = |Fault { line, column, what }: &Fault| format!("\n{}:{line}:{column}: {what}", path.display());
        anyhow!("the cue sheet has faults{}", faults.iter().map(line).collect::<String>())
    })
}

/// Only a plain file is looked into, since a pipe gives its bytes once.
pub fn is_manifest(path: &Path) -> io::Result<bool> {
    let start = if path.metadata()?.is_file() { first_bytes(path, 64)? } else { Vec::new() };
    let letters: Vec<_> = start.into_iter().filter(u8::is_ascii_graphic).collect();
    Ok(letters.starts_with(b"#EXT") || letters.starts_with(b"<?xml") || letters.starts_with(b"<MPD"))
}
