//! The command line.

mod acr;
mod backup;
mod check;
mod definitions;
mod demo;
mod devices;
mod doctor;
mod hybridcast;
mod listen;
mod logging;
mod mux;
mod nearby;
mod open_files;
mod origin;
mod pair;
mod reference;
mod registry;
mod remote;
mod restore;
mod scan;
mod send;
mod serve;
mod source_options;
mod summary;
pub mod terminal;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};
use semcast_gateway::{BindingSpec, ScriptWorker, SettingError, Settings};
use semcast_io::fetch::AllowedHost;
use semcast_io::setting::{FetchTimeout, Setting};
use semcast_sdk::Filter;
use source_options::SourceOptions;
use tokio::signal::unix::{SignalKind, signal};

/// Turns the event messages of a TV signal into events that any device understands.
#[derive(Parser)]
#[command(name = "semcast", version, after_help = "Start with: semcast demo")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Play a programme through the whole gateway, and print what a device receives
    Demo(demo::Options),
    /// Run the gateway
    Serve(serve::Options),
    /// Print an input's events, or a film's moments, as JSON Lines, as fast as it can be read
    Scan(scan::Options),
    /// Print a running gateway's events
    Listen(listen::Options),
    /// Send a message to a running gateway, as a TV's app would
    Send(send::Options),
    /// Show a code and a QR code with which a phone or a TV joins
    Pair(pair::Options),
    /// List, approve, change or revoke devices
    Devices(devices::Options),
    /// List, add, change or remove a running gateway's sources
    Sources(registry::SourcesOptions),
    /// Search the network for players: Kodi, Jellyfin, Plex, Cast and Home Assistant
    Nearby(nearby::Options),
    /// List, add, change or remove a running gateway's outlets: MQTT, webhooks and rosbridge
    Outlets(registry::OutletsOptions),
    /// List, preload or remove the definition files that a running gateway keeps
    Definitions(definitions::Options),
    /// Write all that a gateway keeps into one file, even while it runs
    Backup(backup::Options),
    /// Bring a backup back into a data folder
    Restore(restore::Options),
    /// Say why nothing arrives, and what to do about it
    Doctor(doctor::Options),
    /// Check a definition, EM, TPT, AMT, AIT, cue sheet or config file, and show the place of each fault
    Check(check::Options),
    /// Add a cue sheet's events to a transport stream, DASH or HLS
    Mux(Box<mux::Options>),
    /// Serve a folder's definitions and tables, and send live cues
    Origin(origin::Options),
    /// Index sound, and recognise clips of it
    Acr(acr::Options),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages into a folder
    Manual { folder: PathBuf },
    /// Approve Hybridcast Connect companion apps, or follow and control a TV
    Hybridcast(hybridcast::Options),
}

/// Where definitions come from.
#[derive(Args, Clone)]
struct FetchOptions {
    /// Let definitions come from this host though it is not public: NAME, NAME:PORT, ADDRESS or ADDRESS/PREFIX
    #[arg(long, value_name = "HOST", value_delimiter = ',')]
    allow_host: Vec<AllowedHost>,
    /// Fetch from no host but the sources and those of --allow-host
    #[arg(long)]
    offline: bool,
    /// How long a message waits for its definition [default: 2s]
    #[arg(long, value_name = "TIME", value_parser = FetchTimeout::parse)]
    fetch_timeout: Option<FetchTimeout>,
    /// Give plain messages of a scheme or a carrier to a definition of your own, as in id3=now-playing.js
    #[arg(long, value_name = "KEY=FILE")]
    bind: Vec<BindingSpec>,
}

#[derive(Args)]
struct FilterOptions {
    /// Only these event types, such as tv.sem,tv.programme
    #[arg(long = "type", value_name = "LIST")]
    kind: Vec<String>,
    /// Only these subjects, such as goal,foul
    #[arg(long, value_name = "LIST")]
    subject: Vec<String>,
    /// Only these sources
    #[arg(long, value_name = "LIST")]
    source: Vec<String>,
}

/// A mistake in the command line that its parser cannot see.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct WrongUsage(pub String);

pub fn run() -> ExitCode {
    let result = match ScriptWorker::serve_if_asked() {
        Some(served) => served.map_err(Into::into),
        None => Cli::parse().command.run(),
    };
    let Err(error) = result else { return ExitCode::SUCCESS };
    if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let lines: Vec<_> = format!("{error:#}").lines().map(terminal::plain).collect();
    let _ = writeln!(io::stderr(), "semcast: {}", lines.join("\n"));
    let is_wrong_flag = error.downcast_ref::<SettingError>().is_some_and(|error| error.is_wrong_usage);
    ExitCode::from(if error.is::<WrongUsage>() || is_wrong_flag { 2 } else { 1 })
}

impl Command {
    /// One thread is quicker from message to listener than several, and smaller.
    fn run(self) -> anyhow::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().max_blocking_threads(16).build()?;
        let result = runtime.block_on(async {
            match self {
                Self::Demo(options) => demo::run(options).await,
                Self::Serve(options) => serve::run(options).await,
                Self::Scan(options) => scan::run(options).await,
                Self::Listen(options) => listen::run(options).await,
                Self::Send(options) => send::run(options).await,
                Self::Pair(options) => pair::run(options).await,
                Self::Devices(options) => devices::run(options).await,
                Self::Sources(options) => registry::sources(options).await,
                Self::Outlets(options) => registry::outlets(options).await,
                Self::Nearby(options) => nearby::run(options).await,
                Self::Definitions(options) => definitions::run(options).await,
                Self::Backup(options) => backup::run(options),
                Self::Restore(options) => restore::run(options).await,
                Self::Doctor(options) => doctor::run(options).await,
                Self::Check(options) => check::run(options).await,
                Self::Mux(options) => mux::run(*options).await,
                Self::Origin(options) => origin::run(options).await,
                Self::Completions { shell } => reference::completions(shell),
                Self::Manual { folder } => reference::manual(&folder),
                Self::Acr(options) => acr::run(options).await,
                Self::Hybridcast(options) => hybridcast::run(options).await,
            }
        });
        // A name look-up that hangs must not keep the process.
        runtime.shutdown_background();
        result
    }
}

impl FilterOptions {
    fn given(self) -> Option<Filter> {
        let Self { kind, subject, source } = self;
        let is_given = [&kind, &subject, &source].iter().any(|list| !list.is_empty());
        is_given.then(|| Filter::default().kind(&kind.join(",")).subject(&subject.join(",")).source(&source.join(",")))
    }
}

impl FetchOptions {
    fn apply(self, settings: &mut Settings) {
        settings.guard.allowed.extend(self.allow_host);
        settings.bindings.extend(self.bind);
        settings.guard.offline |= self.offline;
        settings.fetch_timeout = self.fetch_timeout.map_or(settings.fetch_timeout, |timeout| timeout.0);
    }
}

/// Resolves on SIGTERM or Ctrl-C, from the moment of this call.
fn stop_request() -> io::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
