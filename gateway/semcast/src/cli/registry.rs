//! `semcast sources` and `semcast outlets`

use std::io::{self, Write};
use std::time::Duration;

use clap::{Args, Subcommand};
use semcast_gateway::{is_player_input, split_named_input};
use semcast_io::input::Input;
use semcast_sdk::data::SourceState;
use semcast_sdk::{Client, Configured, OutletInfo, SetBy, SourceInfo};
use serde::Serialize;
use serde_json::{Map, Value};
use tokio::time::{Instant, sleep};

use super::remote::Remote;
use super::terminal::{plain, print_list};
use super::{FilterOptions, SourceOptions, WrongUsage};

const KEYS_HELP: &str = "KEY is a key of the config file's table, such as delay_ms=500 or headers.Authorization=…. \
                         KEY= removes it, and KEY=- reads it from standard input, which suits a password.";
const FIRST_TRY: Duration = Duration::from_secs(4);
/// The keys whose value is a path, which the gateway has to get whole.
const PATHS: [&str; 3] = ["acr_folder", "ca_file", "library"];

#[derive(Args)]
#[command(after_help = KEYS_HELP)]
pub struct SourcesOptions {
    #[command(subcommand)]
    action: Option<SourceAction>,
    /// Print JSON Lines on a terminal too
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Subcommand)]
enum SourceAction {
    /// List the sources and their health (the default)
    List,
    /// Follow an input from now on, and after every restart
    #[command(after_help = KEYS_HELP)]
    Add {
        /// A file, an http, https, udp or rtp URL, or a player such as kodi://HOST
        #[arg(value_name = "[NAME=]INPUT")]
        source: String,
        #[command(flatten)]
        keys: KeyOptions,
        #[command(flatten)]
        reading: SourceOptions,
    },
    /// Change a source. One from a flag or the config file takes only a new delay
    #[command(after_help = KEYS_HELP)]
    Set {
        name: String,
        /// Follow this input instead, which is a change of channel
        #[arg(long)]
        input: Option<String>,
        #[command(flatten)]
        keys: KeyOptions,
        #[command(flatten)]
        reading: SourceOptions,
    },
    /// Stop following a source that was added
    Remove { name: String },
}

#[derive(Args)]
#[command(after_help = KEYS_HELP)]
pub struct OutletsOptions {
    #[command(subcommand)]
    action: Option<OutletAction>,
    /// Print JSON Lines on a terminal too
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Subcommand)]
enum OutletAction {
    /// List the outlets and their health (the default)
    List,
    /// Send events there from now on, and after every restart
    #[command(after_help = KEYS_HELP)]
    Add {
        /// An mqtt[s]:// broker, an http[s]:// webhook, or a ws[s]:// rosbridge
        #[arg(value_name = "[NAME=]URL")]
        outlet: String,
        #[command(flatten)]
        keys: KeyOptions,
        #[command(flatten)]
        filter: FilterOptions,
    },
    /// Change an outlet. Any of --type, --subject and --source replaces its whole filter; '' clears it
    #[command(after_help = KEYS_HELP)]
    Set {
        name: String,
        #[command(flatten)]
        keys: KeyOptions,
        #[command(flatten)]
        filter: FilterOptions,
    },
    /// Stop sending to an outlet that was added
    Remove { name: String },
}

#[derive(Args)]
struct KeyOptions {
    #[arg(value_name = "KEY=VALUE")]
    pairs: Vec<String>,
    /// How long to hold its events back
    #[arg(long, value_name = "MS")]
    delay_ms: Option<u32>,
}

pub async fn sources(SourcesOptions { action, json, remote }: SourcesOptions) -> anyhow::Result<()> {
    let client = remote.client().await?;
    let source = match action.unwrap_or(SourceAction::List) {
        SourceAction::List => {
            let advice = "There is no source. `semcast sources add INPUT` adds one.";
            return Ok(print_list(&client.sources().await?, json, advice, readable_source)?);
        }
        SourceAction::Add { source, keys, reading } => {
            let (name, input) = split_named_input(&source);
            let mut given = reading.keys_with_library()?;
            given.extend(name.map(|name| ("name".into(), name.into())));
            given.insert("input".into(), whole_input(input)?.into());
            client.add_source(&keys.add_to(given)?).await?
        }
        SourceAction::Set { name, input, keys, reading } => {
            let mut given = reading.keys_with_library()?;
            given.extend(
                input.map(|input| whole_input(&input)).transpose()?.map(|input| ("input".into(), input.into())),
            );
            client.change_source(&name, &at_least_one(keys.add_to(given)?)?).await?
        }
        SourceAction::Remove { name } => return Ok(client.remove_source(&name).await?),
    };
    show(once_tried(&client, source).await, json, readable_source)
}

/// A player answers quickly, and the owner needs to see at once if it wants a token or a code.
async fn once_tried(client: &Client, mut source: Configured<SourceInfo>) -> Configured<SourceInfo> {
    let deadline = Instant::now() + FIRST_TRY;
    while is_player_input(&source.info.input) && source.info.state.is_none() && Instant::now() < deadline {
        sleep(FIRST_TRY / 40).await;
        let all = client.sources().await.unwrap_or_default();
        source = all.into_iter().find(|listed| listed.info.name == source.info.name).unwrap_or(source);
    }
    source
}

pub async fn outlets(OutletsOptions { action, json, remote }: OutletsOptions) -> anyhow::Result<()> {
    let client = remote.client().await?;
    let with_filter = |filter: FilterOptions| -> anyhow::Result<Map<String, Value>> {
        Ok(filter
            .given()
            .map(serde_json::to_value)
            .transpose()?
            .map(|filter| ("filter".into(), filter))
            .into_iter()
            .collect())
    };
    let outlet = match action.unwrap_or(OutletAction::List) {
        OutletAction::List => {
            let advice = "There is no outlet. `semcast outlets add URL` adds one.";
            return Ok(print_list(&client.outlets().await?, json, advice, readable_outlet)?);
        }
        OutletAction::Add { outlet, keys, filter } => {
            let (name, url) = split_named_input(&outlet);
            let mut given = with_filter(filter)?;
            given.extend(name.map(|name| ("name".into(), name.into())));
            given.extend(kind_of(url).map(|kind| ("kind".into(), kind.into())));
            given.insert("url".into(), url.into());
            let given = keys.add_to(given)?;
            if !given.contains_key("kind") {
                return Err(
                    WrongUsage("write the URL as mqtt://, http:// or ws://HOST:PORT, or add kind=KIND".into()).into()
                );
            }
            client.add_outlet(&given).await?
        }
        OutletAction::Set { name, keys, filter } => {
            client.change_outlet(&name, &at_least_one(keys.add_to(with_filter(filter)?)?)?).await?
        }
        OutletAction::Remove { name } => return Ok(client.remove_outlet(&name).await?),
    };
    show(outlet, json, readable_outlet)
}

impl KeyOptions {
    fn add_to(self, mut keys: Map<String, Value>) -> anyhow::Result<Map<String, Value>> {
        keys.extend(self.delay_ms.map(|delay_ms| ("delay_ms".into(), delay_ms.into())));
        for pair in self.pairs {
            let (key, written) =
                pair.split_once('=').ok_or_else(|| WrongUsage("write each setting as KEY=VALUE".into()))?;
            let value = match written {
                "" => Value::Null,
                "-" => {
                    let line = io::stdin().lines().next().transpose()?.filter(|line| !line.is_empty());
                    line.ok_or_else(|| WrongUsage(format!("standard input has no line for {key}")))?.into()
                }
                _ if key == "input" => whole_input(written)?.into(),
                _ if PATHS.contains(&key) => std::path::absolute(written)?.to_string_lossy().into(),
                _ => value_of(written),
            };
            match key.split_once('.') {
                Some((table, key)) => {
                    let table = keys.entry(table).or_insert(Map::new().into()).as_object_mut();
                    table
                        .ok_or_else(|| WrongUsage(format!("{key} is set inside what is no table")))?
                        .insert(key.into(), value);
                }
                None => _ = keys.insert(key.into(), value),
            }
        }
        Ok(keys)
    }
}

/// A whole number, `true`, `false` or a JSON object is taken as that. All else is text.
fn value_of(written: &str) -> Value {
    let value = serde_json::from_str(written).ok();
    value
        .filter(|value: &Value| {
            value.is_object() || ((value.is_u64() || value.is_boolean()) && *value.to_string() == *written)
        })
        .unwrap_or_else(|| written.into())
}

/// The gateway has a working folder of its own.
fn whole_input(input: &str) -> io::Result<String> {
    if let Some(socket) = input.strip_prefix("mpv:").filter(|socket| !socket.is_empty() && !socket.starts_with('/')) {
        return Ok(format!("mpv:{}", std::path::absolute(socket)?.display()));
    }
    match input.parse() {
        Ok(Input::File(path)) if !input.contains(':') || path.exists() => {
            Ok(std::path::absolute(path)?.to_string_lossy().into())
        }
        _ => Ok(input.into()),
    }
}

fn kind_of(url: &str) -> Option<&'static str> {
    match &*url.split_once("://")?.0.to_ascii_lowercase() {
        "mqtt" | "mqtts" => Some("mqtt"),
        "http" | "https" => Some("webhook"),
        "ws" | "wss" => Some("rosbridge"),
        _ => None,
    }
}

fn at_least_one(keys: Map<String, Value>) -> Result<Map<String, Value>, WrongUsage> {
    Some(keys).filter(|keys| !keys.is_empty()).ok_or_else(|| WrongUsage("say what to change, as KEY=VALUE".into()))
}

fn show<T: Serialize>(one: Configured<T>, json: bool, readable: fn(&Configured<T>) -> String) -> anyhow::Result<()> {
    for warning in &one.warnings {
        writeln!(io::stderr(), "warning: {}", plain(warning))?;
    }
    Ok(print_list(&[one], json, "", readable)?)
}

fn readable_source(source: &Configured<SourceInfo>) -> String {
    let SourceInfo { name, input, delay_ms, state, reason, detail, .. } = &source.info;
    let problem = detail.as_ref().or(reason.as_ref().filter(|reason| *reason != "connected"));
    row(name, *state, source.set_by, *delay_ms, input, problem)
}

fn readable_outlet(outlet: &Configured<OutletInfo>) -> String {
    let OutletInfo { name, target, delay_ms, state, problem, sent, dropped, .. } = &outlet.info;
    row(name, *state, outlet.set_by, *delay_ms, &format!("{target}  {sent} sent, {dropped} dropped"), problem.as_ref())
}

fn row(
    name: &str,
    state: Option<SourceState>,
    set_by: SetBy,
    delay_ms: u32,
    what: &str,
    problem: Option<&String>,
) -> String {
    let state = match state {
        Some(SourceState::Up) => "up",
        Some(SourceState::Down) => "down",
        None => "not yet up",
    };
    let set_by = match set_by {
        SetBy::Flag => "flag",
        SetBy::File => "config",
        SetBy::Api => "added",
        _ => "program",
    };
    let problem = problem.map(|problem| format!("  ({problem})")).unwrap_or_default();
    plain(&format!("{state:<10}  {set_by:<7}  {delay_ms:>6} ms  {name}  {what}{problem}"))
}
