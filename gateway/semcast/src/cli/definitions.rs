//! `semcast definitions`

use std::path::PathBuf;

use clap::{Args, Subcommand};
use semcast_io::files::read_input;
use semcast_sdk::DefinitionInfo;
use semcast_sem::MAX_DEFINITION;

use super::WrongUsage;
use super::remote::Remote;
use super::terminal::{plain, print_list};

#[derive(Args)]
pub struct Options {
    #[command(subcommand)]
    action: Option<Action>,
    /// Print JSON Lines on a terminal too
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Subcommand)]
enum Action {
    /// List the kept files (the default)
    List,
    /// Keep a file of your own, which every message with its name then uses
    #[command(visible_alias = "add")]
    Preload {
        file: PathBuf,
        /// The sEM_source_file_name that it answers to [default: the file's name]
        #[arg(long)]
        name: Option<String>,
    },
    /// Remove the files of a name
    #[command(visible_alias = "rm")]
    Remove {
        name: String,
        /// Only the one fetched from this URL
        #[arg(long, value_name = "URL")]
        from: Option<String>,
    },
}

pub async fn run(Options { action, json, remote }: Options) -> anyhow::Result<()> {
    let client = remote.client().await?;
    let files = match action.unwrap_or(Action::List) {
        Action::List => client.definitions().await?,
        Action::Remove { name, from } => client.remove_definitions(&name, from.as_deref()).await?,
        Action::Preload { file, name } => {
            let own_name = file.file_name().filter(|name| *name != "-").map(|name| name.to_string_lossy().into());
            let name = name.or(own_name).ok_or_else(|| WrongUsage("standard input needs --name".into()))?;
            vec![client.preload_definition(&name, read_input(&file, MAX_DEFINITION)?).await?]
        }
    };
    Ok(print_list(&files, json, "No definition file is kept.", readable)?)
}

fn readable(DefinitionInfo { name, url, size, expires, .. }: &DefinitionInfo) -> String {
    let expiry = expires.map_or_else(|| "no expiry".into(), |at| format!("expires {at:.0}"));
    plain(&format!("{name}  {size} bytes  {expiry}  {}", url.as_deref().unwrap_or("preloaded")))
}
