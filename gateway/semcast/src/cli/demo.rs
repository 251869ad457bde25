//! `semcast demo`

use std::io::{self, IsTerminal, Write};
use std::net::{Ipv4Addr, SocketAddr};

use clap::Args;
use semcast_sdk::{Client, Filter, kind};
use tracing::level_filters::LevelFilter;

use super::serve::given_token;
use super::{logging, stop_request, terminal};
use crate::demo::{Broadcaster, DemoKind};
use semcast_gateway::api::{PageOrigin, Pages};
use semcast_gateway::config::Settings;
use semcast_gateway::data_dir::DataDir;
use semcast_gateway::gateway::Gateway;
use semcast_gateway::sources::SourceSpec;
use semcast_io::input::Input;
use semcast_io::net;
use semcast_io::secret;
use semcast_io::setting::Setting;

#[derive(Args)]
pub struct Options {
    #[arg(value_enum, default_value_t)]
    programme: DemoKind,
    /// Let other devices on the network connect
    #[arg(long)]
    lan: bool,
    /// The address to serve on [default: a free port]
    #[arg(long, value_name = "ADDR", value_parser = SocketAddr::parse)]
    listen: Option<SocketAddr>,
    /// Play it again and again, as it does on a terminal
    #[arg(long = "loop")]
    repeat: bool,
    /// Send and answer no multicast, with --lan too
    #[arg(long)]
    no_discovery: bool,
    /// Let web pages of this origin use the gateway
    #[arg(long, value_name = "ORIGIN")]
    allow_origin: Vec<PageOrigin>,
    /// Print events as JSON Lines
    #[arg(long)]
    json: bool,
}

pub async fn run(options: Options) -> anyhow::Result<()> {
    let (_log, stop_request) = (logging::for_gateway(LevelFilter::WARN), stop_request()?);
    let scratch = tempfile::Builder::new().prefix("semcast-demo-").tempdir()?;
    let usual = (if options.lan { Ipv4Addr::UNSPECIFIED } else { Ipv4Addr::LOCALHOST }, 0).into();
    let broadcaster = Broadcaster::start(net::as_seen_from_lan(options.listen.unwrap_or(usual)).ip()).await?;
    let settings = Settings {
        listen: options.listen.unwrap_or(usual),
        guard: broadcaster.guard(),
        discovery: options.lan && !options.no_discovery,
        pages: Pages { origins: options.allow_origin, names: Vec::new() },
        ..Settings::default()
    };
    let (folder, token) =
        (DataDir::new(Some(scratch.path().into()))?, given_token()?.unwrap_or_else(secret::new_token));
    let gateway = Gateway::start(&settings, &folder, folder.claim()?, &token, []).await?;
    let url = gateway.local_url();
    let mut events = Client::new(&url, &token)?.subscribe(Filter::default()).await?;

    writeln!(io::stderr(), "A programme is on air, and the gateway at {url} is watching it.")?;
    // A token that was made for this run opens nothing else, so it may go into a pipe.
    let sign_in = if given_token()?.is_none() { format!("#token={token}") } else { String::new() };
    writeln!(io::stderr(), "The console: http://{}/{sign_in}", net::as_seen_from_lan(gateway.address))?;
    if matches!(options.programme, DemoKind::Quiz) {
        writeln!(io::stderr(), "The stage: http://{}/stage{sign_in}", net::as_seen_from_lan(gateway.address))?;
    }
    writeln!(io::stderr(), "This is what a device receives over its WebSocket:\n")?;
    let show = async {
        for round in (0..).take(if options.repeat || io::stdout().is_terminal() { usize::MAX } else { 1 }) {
            let recording = scratch.path().join("programme.ts");
            std::fs::write(&recording, broadcaster.record(options.programme, round)?)?;
            gateway.follow("demo", SourceSpec::of(Input::File(recording))).await?;
            loop {
                let (event, json) = events.next_with_json().await?;
                writeln!(io::stdout(), "{}", if options.json { json } else { terminal::readable(&event) })?;
                if event.kind == kind::SOURCE && event.data["state"] == "down" {
                    break;
                }
            }
        }
        anyhow::Ok(())
    };
    let shown = tokio::select! {
        shown = show => shown,
        () = stop_request => Ok(()),
    };
    gateway.stop().await;
    shown
}
