//! `semcast devices`

use anyhow::bail;
use clap::{Args, Subcommand};
use semcast_sdk::{Client, Device, DeviceChange, DeviceInfo, DeviceState, DeviceUpdate, Role};

use super::FilterOptions;
use super::remote::Remote;
use super::terminal::{self, plain, print, print_list};

#[derive(Args)]
#[command(after_help = "DEVICE is an id, or a name that only one device has.")]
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
    /// List paired and waiting devices (the default)
    List,
    /// Let the gateway push events to a device that it has found
    Approve { device: String },
    /// Approve the device at a ws:// or wss:// URL
    Add {
        #[arg(value_name = "URL")]
        at: String,
        #[arg(long)]
        name: Option<String>,
    },
    /// Change a device. Any of --type, --subject and --source replaces its whole filter; '' clears it
    Set {
        device: String,
        #[arg(long)]
        name: Option<String>,
        /// How long to hold its events back
        #[arg(long, value_name = "MS")]
        delay_ms: Option<u32>,
        /// Whether what a TV reports as playing is looked up in the library
        #[arg(long, value_name = "true|false")]
        library: Option<bool>,
        #[command(flatten)]
        filter: FilterOptions,
    },
    /// Send an event to this device alone
    Test {
        device: String,
        #[arg(long, default_value = "test")]
        subject: String,
    },
    /// End its access, at once
    #[command(visible_alias = "remove")]
    Revoke { device: String },
}

pub async fn run(Options { action, json, remote }: Options) -> anyhow::Result<()> {
    let client = remote.client().await?;
    let devices = match action.unwrap_or(Action::List) {
        Action::List => client.device_infos().await?,
        Action::Approve { device } => {
            vec![DeviceInfo::new(client.approve_device(&id_of(&client, &device).await?).await?, false)]
        }
        Action::Add { at, name } => vec![DeviceInfo::new(client.add_device(&at, name.as_deref()).await?, false)],
        Action::Set { device, name, delay_ms, library, filter } => {
            let mut update = DeviceUpdate::from(DeviceChange { name, delay_ms, filter: filter.given() });
            update.library = library;
            vec![client.update_device(&id_of(&client, &device).await?, &update).await?]
        }
        Action::Test { device, subject } => {
            let event = client.test_device(&id_of(&client, &device).await?, &subject).await?;
            return Ok(print(&event, json, || terminal::readable(&event))?);
        }
        Action::Revoke { device } => return Ok(client.revoke_device(&id_of(&client, &device).await?).await?),
    };
    Ok(print_list(&devices, json, "No device is paired or waiting. `semcast pair` adds one.", readable)?)
}

async fn id_of(client: &Client, wanted: &str) -> anyhow::Result<String> {
    let devices = client.devices().await?;
    // A device chooses its name, so an id always comes first.
    if devices.iter().any(|device| device.id == wanted) {
        return Ok(wanted.into());
    }
    match devices.iter().filter(|device| device.name.to_lowercase() == wanted.to_lowercase()).collect::<Vec<_>>()[..] {
        [device] => Ok(device.id.clone()),
        [] => bail!("no device is called {wanted:?}"),
        _ => bail!("several devices are called {wanted:?}; use an id"),
    }
}

fn readable(DeviceInfo { device, library, .. }: &DeviceInfo) -> String {
    let Device { id, name, delay_ms, url, problem, .. } = device;
    let role = if device.role == Role::Tv { "tv" } else { "device" };
    let state = match device.state {
        DeviceState::Waiting => "waiting",
        DeviceState::Paired if device.connected => "connected",
        DeviceState::Paired => "away",
    };
    let filter = Some(semcast_gateway::events::to_json(&device.filter)).filter(|filter| filter != "{}");
    let library = library.then(|| "may use the library".into());
    let notes: Vec<_> = [&library, &filter, url, problem].into_iter().flatten().map(String::as_str).collect();
    plain(&format!("{id}  {role:<6}  {state:<9}  {delay_ms:>6} ms  {name}  {}", notes.join("  ")))
}
