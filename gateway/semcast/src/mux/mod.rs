//! Adds a sheet's cues to media.

mod staging;
pub mod stream;
pub mod watermark;

use std::path::PathBuf;

use indicatif::ProgressBar;
use jiff::SignedDuration;
pub use staging::Staging;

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
