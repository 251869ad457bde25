//! `semcast scan`

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use clap::Args;
use indicatif::ProgressBar;
use semcast_sdk::Sequence;
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;
use tokio_util::sync::CancellationToken;

use super::summary::{self, Tally};
use super::terminal::plain;
use super::{FetchOptions, SourceOptions, WrongUsage, logging, stop_request};
use crate::report::{Ending, Report};
use semcast_gateway::config::Settings;
use semcast_gateway::events;
use semcast_gateway::journal::Submission;
use semcast_gateway::pipeline::Lanes;
use semcast_gateway::pipeline::convert::{Converter, Downloader};
use semcast_gateway::position::PositionTracker;
use semcast_gateway::sources::{Clock, Player, SourceSpec};
use semcast_gateway::store::Store;
use semcast_io::fetch::Fetcher;
use semcast_io::input::Input;

/// Fewer than a source's fetches, so that no message spends its deadline waiting for a turn.
const READ_AHEAD: usize = 48;

#[derive(Args)]
pub struct Options {
    /// A file, - for standard input, or an http, https, udp or rtp URL
    input: Input,
    /// Also draw the events on a timeline, in a web page that needs nothing else
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    reading: SourceOptions,
    #[command(flatten)]
    fetch: FetchOptions,
}

/// A gateway's way from bytes to events, on a virtual clock and with nothing on disk.
pub struct Scan {
    pub player: Player,
    /// It closes once the player is dropped.
    pub finished: mpsc::Receiver<Submission>,
    /// The one that was asked for.
    pub service: Option<u16>,
    /// Empty, for whoever reads the events to fill.
    pub tally: Tally,
}

impl Scan {
    pub async fn open(
        input: &Input,
        reading: SourceOptions,
        fetch: FetchOptions,
        progress: &ProgressBar,
        tracker: &PositionTracker,
    ) -> anyhow::Result<Self> {
        let mut settings = Settings::default();
        fetch.apply(&mut settings);
        let fetcher = Fetcher::new(settings.guard);
        let metrics = semcast_gateway::metrics::Metrics::new();
        let downloader =
            Downloader { fetcher: fetcher.clone(), deadline: settings.fetch_timeout, metrics: metrics.clone() };
        let converter = Arc::new(Converter::new(Store::in_memory()?, downloader, &settings.bindings).await?);
        let (sink, finished) = mpsc::channel(READ_AHEAD);
        let (name, mut spec) = SourceSpec::name_all(vec![SourceSpec::of(input.clone())]).map_err(WrongUsage)?.remove(0);
        reading.apply(&mut spec)?;
        let mut lane = Lanes { converter, sink, metrics, stop: CancellationToken::new() }.open(&name, READ_AHEAD);
        lane.tracker = tracker.clone();
        let player = Player::new(lane, &spec, &fetcher, Clock::Virtual(progress.clone()));
        Ok(Self { player, finished, service: spec.service, tally: Tally::new(spec.recognition.is_on()) })
    }
}

pub async fn run(Options { input, report, reading, fetch }: Options) -> anyhow::Result<()> {
    let (progress, stop_request) = (ProgressBar::no_length(), stop_request()?);
    logging::for_scan(progress.clone());
    let report = report.map(|path| Report::create(path, &input)).transpose()?;
    let tracker = if report.is_some() { PositionTracker::on() } else { PositionTracker::default() };
    let Scan { mut player, finished, service, tally } = Scan::open(&input, reading, fetch, &progress, &tracker).await?;

    let (output_closed, shown) = (CancellationToken::new(), progress.clone());
    let on_close = output_closed.clone().drop_guard();
    let printer = spawn_blocking(move || print(finished, tally, report, &shown).inspect_err(|_| drop(on_close)));
    let (played, is_whole) = tokio::select! {
        played = player.play(&input) => (played, true),
        () = output_closed.cancelled() => (Ok(()), false),
        () = stop_request => (Ok(()), false),
    };
    player.finish().await;
    let (found, faults) = (player.summary(), player.faults.clone());
    drop(player);
    let printed = printer.await?;
    progress.finish_and_clear();
    let (tally, report) = printed?;
    if played.is_ok() || found.is_some() || tally.messages() > 0 {
        let summary = summary::describe(found.as_ref(), service, &tally, &faults);
        let _ = write!(io::stderr(), "{summary}");
        if let Some(report) = report {
            let cut_short = played.as_ref().err().map(|why| format!("The input broke off: {why}."));
            let cut_short = cut_short.or((!is_whole).then(|| "The scan was stopped before the input's end.".into()));
            let ending =
                Ending { input: &input, found: found.as_ref(), played: tracker.played(), summary: &summary, cut_short };
            let _ = writeln!(io::stderr(), "{}", plain(&report.finish(ending)?));
        }
    }
    played.with_context(|| format!("cannot read {input}"))
}

fn print(
    mut finished: mpsc::Receiver<Submission>,
    mut tally: Tally,
    mut report: Option<Report>,
    progress: &ProgressBar,
) -> anyhow::Result<(Tally, Option<Report>)> {
    let (mut out, mut batch) = (BufWriter::new(io::stdout()), Vec::new());
    let mut sequences = (1..).map(Sequence);
    while finished.blocking_recv_many(&mut batch, READ_AHEAD) > 0 {
        let printed = progress.suspend(|| {
            for (Submission { event, .. }, sequence) in batch.iter().zip(&mut sequences) {
                writeln!(out, "{}", events::with_sequence(&events::to_json(event), sequence))?;
            }
            out.flush()
        });
        // A report is still wanted when the reader of the lines has had enough.
        if !printed.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::BrokenPipe && report.is_some()) {
            printed?;
        }
        for Submission { event, position, .. } in batch.drain(..) {
            tally.count(&event);
            report.iter_mut().try_for_each(|report| report.add(&event, position))?;
        }
    }
    Ok((tally, report))
}
