//! `semcast nearby`

use clap::Args;
use semcast_sdk::Nearby;

use super::terminal::{plain, print_list};

#[derive(Args)]
pub struct Options {
    /// Print JSON Lines on a terminal too
    #[arg(long)]
    json: bool,
}

pub async fn run(Options { json }: Options) -> anyhow::Result<()> {
    let advice = "No player answers. Switch it on, or add it by its address, as in `semcast sources add kodi://HOST`.";
    Ok(print_list(&semcast_gateway::find_nearby().await, json, advice, readable)?)
}

/// With the command that adds it. The input is quoted, since a server can claim any path.
fn readable(found: &Nearby) -> String {
    let text = |key: &str| found.body[key].as_str().unwrap_or_default().replace('\'', "%27");
    let tls = found.body.contains_key("tls").then(|| " tls=true".to_owned());
    let keys: String = tls.into_iter().chain(found.needs.iter().map(|key| format!(" {key}=-"))).collect();
    plain(&format!(
        "{:<13}  {}  semcast sources add '{}={}'{keys}",
        found.product,
        found.name,
        text("name"),
        text("input")
    ))
}
