//! `semcast listen`

use clap::Args;
use semcast_sdk::{Filter, Sequence};

use super::remote::Remote;
use super::terminal::print_event;

#[derive(Args)]
pub struct Options {
    /// Only these event types, such as tv.sem,tv.programme
    #[arg(long = "type", value_name = "LIST")]
    kind: Vec<String>,
    /// Only these subjects, such as goal,foul
    #[arg(long, value_name = "LIST")]
    subject: Vec<String>,
    /// Only these sources
    #[arg(long, value_name = "LIST")]
    source: Vec<String>,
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

pub async fn run(Options { kind, subject, source, after, count, json, remote }: Options) -> anyhow::Result<()> {
    let filter = Filter::default().kind(&kind.join(",")).subject(&subject.join(",")).source(&source.join(","));
    let client = remote.client()?;
    let mut events = match after {
        Some(after) => client.resume(filter, after).await?,
        None => client.subscribe(filter).await?,
    };
    for _ in 0..count.unwrap_or(u64::MAX) {
        let (event, text) = events.next_with_json().await?;
        print_event(&event, &text, json)?;
    }
    Ok(())
}
