//! `semcast serve`

use std::io::{self, IsTerminal, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use clap::Args;
use tracing::info;
use tracing::level_filters::LevelFilter;

use super::{FetchOptions, SourceOptions, WrongUsage, logging, stop_request};
use semcast_gateway::api::PageOrigin;
use semcast_gateway::cluster;
use semcast_gateway::config::Settings;
use semcast_gateway::data_dir::DataDir;
use semcast_gateway::gateway::Gateway;
use semcast_gateway::hybridcast;
use semcast_gateway::outlets::MqttTable;
use semcast_gateway::sources::SourceSpec;
use semcast_io::input::Input;
use semcast_io::net::{self, tls};
use semcast_io::secret;
use semcast_io::setting::Setting;

const TOKEN_VARIABLE: &str = "SEMCAST_ADMIN_TOKEN";

#[derive(Args)]
#[command(after_help = "SEMCAST_ADMIN_TOKEN sets the owner's token. Without it, one is made in the data folder.")]
pub struct Options {
    /// The address to serve on [default: 0.0.0.0:8244]
    #[arg(long, value_name = "ADDR", value_parser = SocketAddr::parse)]
    listen: Option<SocketAddr>,
    /// Where to keep definitions and events [default: ~/.local/share/semcast]
    #[arg(long, value_name = "DIR", env = "SEMCAST_DATA_DIR")]
    data_dir: Option<PathBuf>,
    /// A TOML file of settings, which flags override or add to
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// A file, - for standard input, or an http, https, udp or rtp URL
    #[arg(long, value_name = "[NAME=]INPUT", allow_hyphen_values = true)]
    source: Vec<SourceSpec>,
    #[command(flatten)]
    reading: SourceOptions,
    #[command(flatten)]
    fetch: FetchOptions,
    /// Publish events, and a Home Assistant device, at mqtt[s]://[USER:PASSWORD@]HOST[:PORT]
    #[arg(long, value_name = "URL", env = "SEMCAST_MQTT", hide_env_values = true)]
    mqtt: Vec<String>,
    #[command(flatten)]
    cluster: cluster::Flags,
    #[command(flatten)]
    hybridcast: hybridcast::Flags,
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
    let (_log, stop_request) = (logging::for_gateway(LevelFilter::INFO), stop_request()?);
    let settings = options.into_settings()?;
    let sources = SourceSpec::name_all(settings.sources.clone()).map_err(WrongUsage)?;
    for (name, spec) in &sources {
        if settings.hybridcast.companion && name == hybridcast::NAME {
            return Err(WrongUsage(format!("the source name {name:?} is that of the followed TV")).into());
        }
        if let Input::File(path) = &spec.input {
            let metadata = path.metadata().with_context(|| format!("source {name}: cannot read {}", spec.input))?;
            ensure!(!metadata.is_dir(), "source {name}: {} is a folder", spec.input);
        }
    }
    let folder = DataDir::new(settings.data_dir.clone())?;
    let claim = folder.claim()?;
    let token = owner_token(&folder)?;
    let gateway = Gateway::start(&settings, &folder, claim, &token, sources).await?;
    if io::stderr().is_terminal() && given_token()?.is_none() {
        writeln!(
            io::stderr(),
            "The console, signed in: http://{}/#token={token}",
            net::as_seen_from_lan(gateway.address)
        )?;
    }
    info!(data_dir = %folder.path().display(), "listening on http://{}", gateway.address);
    stop_request.await;
    info!("stopping");
    gateway.stop().await;
    Ok(())
}

impl Options {
    fn into_settings(self) -> anyhow::Result<Settings> {
        let mut settings = self.config.as_deref().map(Settings::read).transpose()?.unwrap_or_default();
        settings.listen = self.listen.unwrap_or(settings.listen);
        settings.max_connections = super::open_files::connection_limit();
        settings.data_dir = self.data_dir.or(settings.data_dir);
        settings.sources.extend(self.source);
        settings.sources.iter_mut().try_for_each(|source| self.reading.apply(source))?;
        for url in self.mqtt {
            let outlet = MqttTable::at(url).check(Path::new(""));
            settings.outlets.push(outlet.map_err(|error| WrongUsage(format!("--mqtt: {error}")))?);
        }
        settings.pages.origins.extend(self.allow_origin);
        settings.pages.names.extend(self.server_name);
        settings.tls = self.tls_cert.zip(self.tls_key).map(|(cert, key)| tls::Files { cert, key }).or(settings.tls);
        settings.discovery &= !self.no_discovery;
        self.cluster.apply(&mut settings.cluster).map_err(WrongUsage)?;
        self.hybridcast.apply(&mut settings.hybridcast, settings.discovery).map_err(WrongUsage)?;
        self.fetch.apply(&mut settings);
        Ok(settings)
    }
}

/// The owner's token, if the environment sets it.
pub fn given_token() -> anyhow::Result<Option<String>> {
    secret::from_environment(TOKEN_VARIABLE)
}

fn owner_token(folder: &DataDir) -> anyhow::Result<String> {
    if let Some(token) = given_token()? {
        return Ok(token);
    }
    let token = folder.owner_token_or_new()?;
    info!("the owner's token is in {}", folder.owner_token_path().display());
    Ok(token)
}
