//! `semcast send`

use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use semcast_io::files::read_input;
use semcast_sdk::MessageBody;
use semcast_sem::MAX_PRIVATE_DATA;

use super::remote::Remote;
use super::terminal::{print, readable};

#[derive(Args)]
#[command(
    group(ArgGroup::new("message").required(true)),
    after_help = r#"Example: semcast send '{"is_transposable": true, "sEM": {"event": "goal"}}'"#
)]
pub struct Options {
    /// The message's private data, or - to read it from standard input
    #[arg(group = "message")]
    private_data: Option<String>,
    /// Send this file's bytes as the private data
    #[arg(long, group = "message")]
    file: Option<PathBuf>,
    /// The event's scheme attribute
    #[arg(long)]
    scheme: Option<String>,
    /// Print the event as JSON on a terminal too
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

pub async fn run(Options { private_data, file, scheme, json, remote }: Options) -> anyhow::Result<()> {
    let bytes = match (private_data, file) {
        (Some(text), _) if text != "-" => text.into_bytes(),
        (_, file) => read_input(file.as_deref().unwrap_or(Path::new("-")), MAX_PRIVATE_DATA)?,
    };
    let mut body = MessageBody::bytes(&bytes);
    body.scheme = scheme;
    if let Some(event) = remote.client().await?.send(&body).await? {
        print(&event, json, || readable(&event))?;
    }
    Ok(())
}
