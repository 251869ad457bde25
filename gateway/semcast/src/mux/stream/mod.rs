//! Cues into DASH and HLS.
//!
//! The manifest is read and the start of each segment looked at, which settles what goes where. Then the files are
//! written one by one, and last the manifests, whose byte ranges depend on them.

mod dash;
mod hls;
mod inputs;
mod insertions;
mod outputs;
mod survey;

use anyhow::Context;
use inputs::Inputs;
use jiff::SignedDuration;
use outputs::Outputs;
use semcast_signal::Carrier;
use semcast_studio::stream::{ScheduledEm, schedule};

use super::{Job, TimedCue};

/// Between prefetches in segments. A player that joins has one within this time.
const PREFETCH_IN_SEGMENTS: SignedDuration = SignedDuration::from_secs(10);
/// Whoever joins reads the whole manifest, so fewer will do there.
const PREFETCH_IN_MANIFESTS: SignedDuration = SignedDuration::from_secs(60);

/// Runs on a thread of its own. `carrier` is `Mpd`, `Emsg`, `Id3` or `DateRange`.
pub fn run(job: &mut Job, carrier: Carrier) -> anyhow::Result<()> {
    let Job { input, output, cues, prefetch, progress, staging } = job;
    let is_in_band = matches!(carrier, Carrier::Emsg | Carrier::Id3);
    let texts = cues.iter().map(|cue| Ok((cue.at, str::from_utf8(&cue.message)?)));
    let every = if is_in_band { PREFETCH_IN_SEGMENTS } else { PREFETCH_IN_MANIFESTS };
    let entries = schedule(&texts.collect::<anyhow::Result<Vec<_>>>()?, str::from_utf8(prefetch)?, every);
    let plan = Plan { cues, entries: &entries, is_in_band };

    let mut inputs =
        Inputs::new(input, staging.stop.clone()).with_context(|| format!("cannot read {}", input.display()))?;
    let text = inputs.text(&inputs.url.clone())?;
    let mut outputs = Outputs::new(output, staging, progress)?;
    let done = match carrier {
        Carrier::Id3 | Carrier::DateRange => hls::run(text, &plan, &mut inputs, &mut outputs),
        _ => dash::run(text, &plan, &mut inputs, &mut outputs),
    };
    done.with_context(|| format!("cannot add cues to {}", input.display()))
}

/// What is to be sent.
struct Plan<'a> {
    cues: &'a [TimedCue],
    entries: &'a [ScheduledEm<'a>],
    /// In the segments, and not in the manifest.
    is_in_band: bool,
}
