//! `semcast origin`

use std::io::{self, IsTerminal, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, ensure};
use clap::Args;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use encoding_rs::Encoding;
use semcast_gateway::data_dir::DataDir;
use semcast_io::net::{self, tls};
use semcast_io::secret::TokenHash;
use semcast_origin::{self as origin, Base, Mode, Origin, Settings, given_token, recognition};
use semcast_signal::atsc::Dialect;
use semcast_studio::parse_encoding;
use semcast_studio::tables::parse_dialect;
use tokio_util::task::TaskTracker;
use tracing::info;
use tracing::level_filters::LevelFilter;

use super::{WrongUsage, logging, open_files, stop_request};

/// Its dot keeps it from being served.
const STATE: &str = ".semcast";
const MAX_POLL_PERIOD: Duration = Duration::from_mins(1);
/// For downloads that are under way when it stops.
const LAST_ANSWERS: Duration = Duration::from_secs(2);

#[derive(Args)]
#[command(after_help = "SEMCAST_ORIGIN_TOKEN sets the operator's token. Without it, one is made in the data folder.")]
pub struct Options {
    /// The folder to serve. quiz.csv, or quiz.tpt.xml with quiz.amt.xml, makes the locator HOST/quiz
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The address to serve on
    #[arg(long, value_name = "ADDR", default_value = "0.0.0.0:8245")]
    listen: SocketAddr,
    /// Where viewers reach it, as through a CDN [default: the host that each request names]
    #[arg(long, value_name = "URL")]
    public_url: Option<Base>,
    /// How receivers get live cues
    #[arg(long, value_name = "MODE", default_value = "long", value_parser = live_mode())]
    live_mode: Mode,
    /// How often receivers ask in the short mode, from 1s to 60s
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = poll_period)]
    poll_period: Duration,
    /// How long a cache may keep a file of the folder
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = seconds)]
    max_age: Duration,
    /// The dialect of tables that are made from a cue sheet
    #[arg(long, value_name = "application|tdo", default_value = "tdo", value_parser = parse_dialect)]
    dialect: Dialect,
    /// The cue sheets' encoding, such as shift_jis [default: told from each]
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
    /// Where to keep the token, versions and cues [default: DIR/.semcast]
    #[arg(long, value_name = "FOLDER")]
    data_dir: Option<PathBuf>,
    /// Also speak TLS on the same port, with this PEM certificate chain
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// Its PEM private key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Fingerprint a live programme as it goes out, so that receivers can recognise it
    #[arg(long, value_name = "LOCATOR=INPUT")]
    ingest: Vec<recognition::Channel>,
    /// Time recognised activations from the frame (d=), and not on the media clock (t=)
    #[arg(long)]
    relative_activations: bool,
}

pub async fn run(options: Options) -> anyhow::Result<()> {
    let (_log, stop_request) = (logging::for_gateway(LevelFilter::INFO), stop_request()?);
    let folder = options.folder.canonicalize().with_context(|| format!("cannot read {}", options.folder.display()))?;
    ensure!(folder.is_dir(), "{} is not a folder", options.folder.display());
    let is_served = |path: &PathBuf| path.canonicalize().is_ok_and(|path| path.starts_with(&folder));
    if options.tls_key.as_ref().is_some_and(is_served) {
        return Err(WrongUsage("--tls-key is inside the folder that is served; keep it elsewhere".into()).into());
    }
    if options.data_dir.as_ref().is_some_and(|path| path.canonicalize().is_ok_and(|path| path == folder)) {
        return Err(WrongUsage("--data-dir is the folder that is served; choose another".into()).into());
    }
    let files = options.tls_cert.zip(options.tls_key).map(|(cert, key)| tls::Files { cert, key });
    let tls = tls::Acceptor::read(files.as_ref())?;
    let listener = net::bind(options.listen).with_context(|| format!("cannot listen on {}", options.listen))?;
    let state = DataDir::new(Some(options.data_dir.unwrap_or_else(|| folder.join(STATE))))?;
    let _claim = state.claim().context("the origin needs a data folder of its own, which --data-dir can name")?;
    let (given, address) = (given_token()?, listener.local_addr()?);
    let token = given.clone().map_or_else(|| state.owner_token_or_new(), Ok)?;
    let settings = Settings {
        base: options.public_url,
        mode: options.live_mode,
        poll_period: options.poll_period,
        max_age: options.max_age,
        dialect: options.dialect,
        encoding: options.encoding,
        token: TokenHash::of(&token),
    };
    let (origin, connections) = (Origin::open(&folder, state.path(), settings).await?, TaskTracker::new());
    let recognition =
        recognition::Settings { ingest: options.ingest, relative_activations: options.relative_activations };
    let extra = recognition::router(&origin, &folder, recognition).await?;
    let router = origin::router(origin.clone(), extra);
    let server = net::Server { router, tls, limits: net::LimitCounts::default(), stop: origin.stop.clone() };
    tokio::spawn(server.serve(listener, open_files::connection_limit(), connections.clone()));
    let url = format!("http://{}", net::as_seen_from_lan(address));
    state.set_address(&url)?;
    if given.is_none() {
        info!("the operator's token is in {}", state.owner_token_path().display());
        if io::stderr().is_terminal() {
            writeln!(io::stderr(), "The operator's page, signed in: {url}/#token={token}")?;
        }
    }
    info!(folder = %folder.display(), "listening on http://{address}");
    stop_request.await;
    info!("stopping");
    origin.stop.cancel();
    connections.close();
    let _ = tokio::time::timeout(LAST_ANSWERS, connections.wait()).await;
    Ok(())
}

fn live_mode() -> impl TypedValueParser<Value = Mode> {
    let modes = [
        PossibleValue::new("short").help("Receivers ask every --poll-period"),
        PossibleValue::new("long").help("A request is held until there is a cue"),
        PossibleValue::new("stream").help("A reply stays open"),
    ];
    PossibleValuesParser::new(modes).try_map(|mode| mode.parse::<Mode>())
}

/// A bare number is seconds, which is all that the headers can say.
fn seconds(text: &str) -> Result<Duration, String> {
    let time = text.trim().parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text));
    time.ok().filter(|time| time.subsec_nanos() == 0).ok_or_else(|| "it is whole seconds, such as 5s or 2m".into())
}

fn poll_period(text: &str) -> Result<Duration, String> {
    let period = Some(seconds(text)?).filter(|period| !period.is_zero() && *period <= MAX_POLL_PERIOD);
    period.ok_or_else(|| format!("it is from 1 to {} seconds", MAX_POLL_PERIOD.as_secs()))
}
