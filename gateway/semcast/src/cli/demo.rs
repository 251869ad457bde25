//! `semcast demo`

use std::io::{self, IsTerminal, Write};
use std::net::{Ipv4Addr, SocketAddr};

use anyhow::Context;
use clap::Args;
use semcast_gateway::{Gateway, PageOrigin, ScriptWorker, Settings};
use semcast_io::setting::Setting;
use semcast_io::{net, secret};
use semcast_sdk::{Client, Filter, kind};
use serde_json::json;
use tracing::level_filters::LevelFilter;

use super::serve::given_token;
use super::{logging, stop_request, terminal};
use crate::demo::{Broadcaster, DemoKind};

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
    let mut settings = Settings::default();
    settings.listen = Some(options.listen.unwrap_or(usual));
    settings.max_connections = super::open_files::connection_limit();
    settings.data_dir = Some(scratch.path().into());
    settings.guard = broadcaster.guard();
    settings.discovery = options.lan && !options.no_discovery;
    settings.pages.origins = options.allow_origin;
    let token = given_token()?.unwrap_or_else(secret::new_token);
    let gateway =
        Gateway::builder(ScriptWorker::this_program()?).settings(settings).owner_token(&token).start().await?;
    let (url, address) = gateway.local_url().zip(gateway.address()).context("the gateway does not listen")?;
    let mut events = Client::new(&url, &token)?.subscribe(Filter::default()).await?;
    writeln!(io::stderr(), "A programme is on air, and the gateway at {url} is watching it.")?;
    // A token that was made for this run opens nothing else, so it may go into a pipe.
    let sign_in = if given_token()?.is_none() { format!("#token={token}") } else { String::new() };
    writeln!(io::stderr(), "The console: http://{}/{sign_in}", net::as_seen_from_lan(address))?;
    if matches!(options.programme, DemoKind::Quiz) {
        writeln!(io::stderr(), "The stage: http://{}/stage{sign_in}", net::as_seen_from_lan(address))?;
    }
    writeln!(io::stderr(), "This is what a device receives over its WebSocket:\n")?;
    let show = async {
        for round in (0..).take(if options.repeat || io::stdout().is_terminal() { usize::MAX } else { 1 }) {
            // Another file is another channel, so each round starts afresh.
            let recording = scratch.path().join(format!("programme-{}.ts", round % 2));
            std::fs::write(&recording, broadcaster.record(options.programme, round)?)?;
            let source = json!({"name": "demo", "input": recording});
            if round == 0 {
                gateway.add_source(source).await?
            } else {
                gateway.change_source("demo", source).await?
            };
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
