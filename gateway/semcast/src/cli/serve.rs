//! `semcast serve`

use std::io::{self, IsTerminal, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::pin::pin;

use anyhow::{bail, ensure};
use clap::Args;
use semcast_gateway::data_dir::DataDir;
use semcast_gateway::{Gateway, PageOrigin, ScriptWorker, Settings, Spec, TlsFiles, split_named_input};
use semcast_io::setting::{DEFAULT_PORT, Setting};
use semcast_io::{net, secret};
use serde_json::{Map, Value};
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;
use tracing::{error, info, warn};

use super::{FetchOptions, SourceOptions, WrongUsage, logging, open_files, stop_request};

const TOKEN_VARIABLE: &str = "SEMCAST_ADMIN_TOKEN";

#[derive(Args, Clone)]
#[command(after_help = "SEMCAST_ADMIN_TOKEN sets the owner's token. Without it, one is made in the data folder.")]
pub struct Options {
    /// The address to serve on [default: 0.0.0.0:8244]
    #[arg(long, value_name = "ADDR", value_parser = SocketAddr::parse)]
    listen: Option<SocketAddr>,
    /// Where to keep definitions and events [default: ~/.local/share/semcast]
    #[arg(long, value_name = "DIR", env = "SEMCAST_DATA_DIR")]
    data_dir: Option<PathBuf>,
    /// A TOML file of settings, which flags override or add to. SIGHUP reads it again
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// A file, - for standard input, an http, https, udp or rtp URL, or a player: kodi://HOST, mpv:SOCKET,
    /// jellyfin://HOST, plex://HOST, cast://HOST or homeassistant://HOST/ENTITY
    #[arg(long, value_name = "[NAME=]INPUT", allow_hyphen_values = true, value_parser = source)]
    source: Vec<Spec>,
    #[command(flatten)]
    reading: SourceOptions,
    #[command(flatten)]
    fetch: FetchOptions,
    /// Publish events, and a Home Assistant device, at mqtt[s]://[USER:PASSWORD@]HOST[:PORT]
    #[arg(long, value_name = "URL", env = "SEMCAST_MQTT", hide_env_values = true)]
    mqtt: Vec<String>,
    /// Share events and devices with other gateways, at nats://[USER:PASSWORD@]HOST[:PORT] or tls://…; commas part
    /// several servers
    #[arg(long, value_name = "URL", env = "SEMCAST_NATS", hide_env_values = true)]
    nats: Option<String>,
    /// Be a Hybridcast Connect TV to companion apps, at the addresses that the owner approves
    #[arg(long)]
    hybridcast_receiver: bool,
    /// Look for Hybridcast Connect TVs, and follow the one that the owner chooses
    #[arg(long)]
    hybridcast_companion: bool,
    /// Follow this Hybridcast Connect TV: its name, id or address, or the URL of its device description
    #[arg(long, value_name = "TV")]
    hybridcast_tv: Option<String>,
    /// Let web pages of this origin use the gateway, such as https://tv.example
    #[arg(long, value_name = "ORIGIN")]
    allow_origin: Vec<PageOrigin>,
    /// A public DNS name by which browsers reach the gateway
    #[arg(long, value_name = "NAME")]
    server_name: Vec<String>,
    /// Also speak TLS on the same port, with this PEM certificate chain
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its PEM private key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Send and answer no multicast
    #[arg(long)]
    no_discovery: bool,
}

pub async fn run(options: Options) -> anyhow::Result<()> {
    let _log = logging::for_gateway(LevelFilter::INFO);
    let mut stop_request = pin!(stop_request()?);
    let mut hangups = signal(SignalKind::hangup())?;
    let mut settings = options.settings()?;
    if let Some(missing) = options.reading.library()?.iter().find(|folder| !folder.is_dir()) {
        bail!(WrongUsage(format!("--library: {} is not a folder", missing.display())));
    }
    settings.max_connections = open_files::connection_limit();
    let folder = settings.data_dir.clone().unwrap_or_default();
    let given = given_token()?;
    let mut builder = Gateway::builder(ScriptWorker::this_program()?).settings(settings);
    if let Some(token) = &given {
        builder = builder.owner_token(token);
    }
    let gateway = builder.start().await?;
    if let Some((address, token)) = gateway.address().zip(gateway.owner_token()) {
        if io::stderr().is_terminal() && given.is_none() {
            writeln!(io::stderr(), "The console, signed in: http://{}/#token={token}", net::as_seen_from_lan(address))?;
        }
        info!(data_dir = %folder.display(), "listening on http://{address}");
    }
    loop {
        let hangup = async {
            hangups.recv().await;
            reload(&gateway, &options).await;
        };
        tokio::select! {
            () = &mut stop_request => break,
            () = hangup => {}
        }
    }
    info!("stopping");
    gateway.stop().await;
    Ok(())
}

async fn reload(gateway: &Gateway, options: &Options) {
    let reloaded = async {
        // A pipe that has been read would now read as an empty file, which removes every source.
        let is_pipe = options.config.as_ref().is_some_and(|path| path.exists() && !path.is_file());
        ensure!(!is_pipe, "the config file is a pipe or a device, which cannot be read again");
        gateway.reload(options.settings()?).await
    };
    match reloaded.await {
        Ok(unapplied) if unapplied.is_empty() => info!("reloaded the settings"),
        Ok(unapplied) => warn!("reloaded the settings, but a change to {} needs a restart", unapplied.join(", ")),
        Err(error) => error!(problem = ?format!("{error:#}"), "the settings stay as they were"),
    }
}

impl Options {
    /// The config file as it is now, with the flags on top.
    fn settings(&self) -> anyhow::Result<Settings> {
        let mut settings = self.config.as_deref().map(Settings::read).transpose()?.unwrap_or_default();
        let flags = self.clone();
        settings.listen = flags.listen.or(settings.listen).or(Some((Ipv4Addr::UNSPECIFIED, DEFAULT_PORT).into()));
        settings.data_dir = Some(DataDir::new(flags.data_dir.or(settings.data_dir))?.path().into());
        settings.sources.extend(flags.source);
        flags.reading.apply(&mut settings.sources)?;
        settings.library.extend(flags.reading.library()?);
        let broker = |url: String| {
            Spec::from_flags(Map::from_iter([("kind".into(), "mqtt".into()), ("url".into(), url.into())]))
        };
        settings.outlets.extend(flags.mqtt.into_iter().map(broker));
        settings.pages.origins.extend(flags.allow_origin);
        settings.pages.names.extend(flags.server_name);
        settings.tls = flags.tls_cert.zip(flags.tls_key).map(|(cert, key)| TlsFiles { cert, key }).or(settings.tls);
        settings.discovery &= !flags.no_discovery;
        if let Some(urls) = flags.nats.filter(|urls| !urls.trim().is_empty()) {
            settings.cluster.point_at(&urls).map_err(|why| WrongUsage(format!("--nats: {why}")))?;
        }
        settings.hybridcast.receiver |= flags.hybridcast_receiver;
        settings.hybridcast.companion |= flags.hybridcast_companion;
        if let Some(tv) = flags.hybridcast_tv {
            settings.hybridcast.follow_tv(&tv).map_err(|why| WrongUsage(format!("--hybridcast-tv: {why}")))?;
        }
        settings.hybridcast.check(settings.discovery).map_err(WrongUsage)?;
        flags.fetch.apply(&mut settings);
        Ok(settings)
    }
}

fn source(text: &str) -> Result<Spec, String> {
    let (name, input) = split_named_input(text);
    let name = name.map(|name| ("name".into(), name.into()));
    Ok(Spec::from_flags(name.into_iter().chain([("input".into(), Value::from(input))]).collect()))
}

/// The owner's token, if the environment sets it.
pub fn given_token() -> anyhow::Result<Option<String>> {
    secret::from_environment(TOKEN_VARIABLE)
}
