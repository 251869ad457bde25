//! `semcast doctor`

use clap::Args;

#[derive(Args)]
pub struct Options {}

pub async fn run(_: Options) -> anyhow::Result<()> {
    anyhow::bail!("this command is not built yet")
}
