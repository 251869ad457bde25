//! Adds a sheet's cues to media.

mod format;
mod live;
pub mod sidecars;
mod sink;
pub mod stream;
pub mod transport;
pub mod watermark;

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail};
use encoding_rs::Encoding;
pub use format::Format;
use indicatif::ProgressBar;
use jiff::SignedDuration;
use semcast_io::files::{Staging, first_bytes};
use semcast_studio::{MAX_SHEET, Sheet};
pub use sink::Output;

/// What every carrier works from.
pub struct Job {
    pub input: PathBuf,
    pub output: PathBuf,
    /// In the order in which they fire.
    pub cues: Vec<TimedCue>,
    /// The EM that has the definition fetched ahead.
    pub prefetch: Vec<u8>,
    pub progress: ProgressBar,
    /// Every file is written through this. The caller commits it.
    pub staging: Staging,
}

#[derive(Clone, Debug)]
pub struct TimedCue {
    /// From the first picture.
    pub at: SignedDuration,
    /// Of the sheet, for errors.
    pub line: usize,
    pub message: Vec<u8>,
}

pub fn read_sheet(path: &Path, encoding: Option<&'static Encoding>) -> anyhow::Result<Sheet> {
    let bytes = first_bytes(path, MAX_SHEET + 1).with_context(|| format!("cannot read {}", path.display()))?;
    Sheet::parse_file(&path.to_string_lossy(), &bytes, encoding)
        .map_err(|faults| anyhow!("the cue sheet has faults\n{}", faults.join("\n")))
}

/// Fails if a cue lies past the end. `length` counts from the first picture.
fn check_end(cues: &[TimedCue], length: SignedDuration) -> anyhow::Result<()> {
    let [first, rest @ ..] = &cues[cues.partition_point(|cue| cue.at <= length)..] else { return Ok(()) };
    let more = if rest.is_empty() { String::new() } else { format!(", as are {} more", rest.len()) };
    bail!("the cue on line {} of the sheet is {}{more}", first.line, past_the_end(first.at, length))
}

fn past_the_end(at: SignedDuration, length: SignedDuration) -> String {
    format!("at {:.3} s, past the end at {:.3} s", at.as_secs_f64(), length.as_secs_f64())
}
