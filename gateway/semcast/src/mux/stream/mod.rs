//! Cues into DASH and HLS.

use semcast_signal::Carrier;

use super::Job;

/// Runs on a thread of its own. `carrier` is `Mpd`, `Emsg`, `Id3` or `Daterange`.
pub fn run(_job: &mut Job, _carrier: Carrier) -> anyhow::Result<()> {
    anyhow::bail!("not built yet")
}
