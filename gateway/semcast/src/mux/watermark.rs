//! Cues into the picture, as a video watermark.

use super::Job;

#[derive(clap::Args)]
#[group(id = "watermark")]
pub struct Options {}

pub async fn run(_job: &mut Job, _options: &Options) -> anyhow::Result<()> {
    anyhow::bail!("not built yet")
}
