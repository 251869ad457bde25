//! `semcast hybridcast`

use std::net::IpAddr;

use clap::{Args, Subcommand};
use semcast_sdk::hybridcast::{AitApp, Channel, CompanionApp, FollowedTv, HybridcastInfo, HybridcastTv, Tuning};

use super::remote::Remote;
use super::terminal::{plain, print, print_list};

#[derive(Args)]
#[command(after_help = "`semcast serve` takes --hybridcast-receiver and --hybridcast-companion to turn the roles on.")]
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
    /// Show both roles: approved and waiting addresses, and the TV (the default)
    Status,
    /// As a receiver: serve the companion apps at an address
    Approve {
        address: IpAddr,
        #[arg(long)]
        name: Option<String>,
    },
    /// As a receiver: stop serving an address, at once
    Revoke { address: IpAddr },
    /// As a companion: list the TVs on the network
    Search,
    /// As a companion: take messages from a TV, and send it replies
    Follow {
        /// Its name, id or address, or the URL of its device description
        tv: String,
    },
    /// As a companion: stop following the TV
    Forget,
    /// List the TV's channels
    Channels,
    /// Change the TV's channel
    Tune {
        /// Its name, its number, or NETWORK.STREAM.SERVICE
        channel: String,
    },
    /// Start an application on the TV
    Start {
        /// The XML AIT that lists it
        #[arg(value_name = "AIT_URL")]
        ait_uri: String,
        #[arg(long, value_name = "N")]
        org_id: u32,
        #[arg(long, value_name = "N")]
        app_id: u32,
        /// Change to this channel first
        #[arg(long)]
        channel: Option<String>,
    },
}

pub async fn run(Options { action, json, remote }: Options) -> anyhow::Result<()> {
    let client = remote.client().await?;
    match action.unwrap_or(Action::Status) {
        Action::Status => {
            let info = client.hybridcast().await?;
            print(&info, json, || status(&info))?;
        }
        Action::Approve { address, name } => {
            let approved = client.approve_companion(address, name.as_deref()).await?;
            print(&approved, json, || app(&approved))?;
        }
        Action::Revoke { address } => client.revoke_companion(address).await?,
        Action::Search => print_list(&client.search_tvs().await?, json, "No TV answers.", tv)?,
        Action::Follow { tv } => {
            let followed = client.follow_tv(&tv).await?;
            print(&followed, json, || following(&followed))?;
        }
        Action::Forget => client.forget_tv().await?,
        Action::Channels => print_list(&client.tv_channels().await?, json, "The TV lists no channel.", channel)?,
        Action::Tune { channel } => client.tune_tv(&Tuning { channel: Some(channel), app: None }).await?,
        Action::Start { ait_uri, org_id, app_id, channel } => {
            client.tune_tv(&Tuning { channel, app: Some(AitApp { ait_uri, org_id, app_id }) }).await?;
        }
    }
    Ok(())
}

fn status(info: &HybridcastInfo) -> String {
    let mut lines = Vec::new();
    match &info.receiver {
        None => lines.push("Receiver: off".into()),
        Some(receiver) => {
            lines.push(plain(&format!("Receiver: {}  {}", receiver.name, receiver.url)));
            lines.extend(receiver.apps.iter().map(|one| format!("  {}", app(one))));
            if receiver.apps.iter().any(|one| one.approved_at.is_none()) {
                lines.push("  `semcast hybridcast approve ADDRESS` serves one that waits.".into());
            }
        }
    }
    match &info.companion {
        None => lines.push("Companion: off".into()),
        Some(companion) => {
            let followed = companion.following.as_ref().map(following);
            let none = "no TV is chosen; `semcast hybridcast follow TV` chooses one";
            lines.push(format!("Companion: {}", followed.as_deref().unwrap_or(none)));
            lines.extend(companion.found.iter().map(|one| format!("  found  {}", tv(one))));
        }
    }
    lines.join("\n")
}

fn app(CompanionApp { address, name, approved_at, connections }: &CompanionApp) -> String {
    let state = match (approved_at, connections) {
        (None, _) => "waiting",
        (_, 0) => "away",
        _ => "connected",
    };
    plain(&format!("{address:<15}  {state:<9}  {name}"))
}

fn tv(HybridcastTv { name, model, url, .. }: &HybridcastTv) -> String {
    plain(&format!("{name}  {}  {url}", model.as_deref().unwrap_or("-")))
}

fn following(followed: &FollowedTv) -> String {
    let state = match (&followed.problem, &followed.channel) {
        (Some(problem), _) => format!("down: {problem}"),
        _ if !followed.connected => "connecting".into(),
        (_, Some(Channel { name, resource, .. })) => format!("connected, on {resource} {name}"),
        (_, None) => "connected".into(),
    };
    plain(&format!("{}  {state}", followed.tv.name))
}

fn channel(Channel { media, number, name, resource }: &Channel) -> String {
    plain(&format!("{media:<3}  {number:>4}  {:<17}  {name}", resource.to_string()))
}
