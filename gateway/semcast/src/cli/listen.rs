//! `semcast listen`

use clap::Args;
use semcast_sdk::Sequence;
use serde_json::value::RawValue;

use super::FilterOptions;
use super::remote::Remote;
use super::terminal::{print, readable};

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    filter: FilterOptions,
    /// First replay what followed this sequence; 0 for all that is kept
    #[arg(long, value_name = "SEQUENCE")]
    after: Option<Sequence>,
    /// End after this many events
    #[arg(long, short = 'n', value_name = "N")]
    count: Option<u64>,
    /// Print JSON Lines on a terminal too
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

pub async fn run(Options { filter, after, count, json, remote }: Options) -> anyhow::Result<()> {
    let (filter, client) = (filter.given().unwrap_or_default(), remote.client().await?);
    let mut events = match after {
        Some(after) => client.resume(filter, after).await?,
        None => client.subscribe(filter).await?,
    };
    for _ in 0..count.unwrap_or(u64::MAX) {
        let (event, text) = events.next_with_json().await?;
        print(&RawValue::from_string(text)?, json, || readable(&event))?;
    }
    Ok(())
}
