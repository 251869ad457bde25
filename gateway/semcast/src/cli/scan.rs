//! `semcast scan`

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::Args;
use indicatif::ProgressBar;
use semcast_gateway::scan::{Found, PositionTracker, Scan};
use semcast_gateway::{ScriptWorker, Settings, Spec, events, is_player_input};
use semcast_io::input::Input;
use semcast_sdk::Sequence;
use tokio::task::spawn_blocking;
use tokio_util::sync::CancellationToken;

use super::summary::{self, Tally};
use super::terminal::plain;
use super::{FetchOptions, SourceOptions, logging, stop_request};
use crate::progress;
use crate::report::{Ending, Report};

#[derive(Args)]
pub struct Options {
    /// A film or another file, - for standard input, or an http, https, udp or rtp URL
    #[arg(value_parser = signal_input)]
    input: Input,
    /// Also draw the events on a timeline, in a web page that needs nothing else
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    reading: SourceOptions,
    #[command(flatten)]
    fetch: FetchOptions,
}

fn signal_input(text: &str) -> Result<Input, String> {
    if is_player_input(text) && !Path::new(text).exists() {
        return Err(
            "a player cannot be scanned; follow it with `semcast serve --source`, or scan the film's file".into()
        );
    }
    text.parse()
}

pub async fn open(
    input: &Input,
    reading: &SourceOptions,
    fetch: FetchOptions,
    progress: &ProgressBar,
    tracker: &PositionTracker,
) -> anyhow::Result<(Scan, Found)> {
    let mut settings = Settings::default();
    fetch.apply(&mut settings);
    settings.library = reading.library()?;
    let (spec, worker) = (Spec::from_flags(reading.keys()?), ScriptWorker::this_program()?);
    Scan::open(input.clone(), &spec, &settings, worker, tracker.clone(), progress::of_scan(progress.clone())).await
}

pub async fn run(Options { input, report, reading, fetch }: Options) -> anyhow::Result<()> {
    let (progress, stop_request) = (ProgressBar::no_length(), stop_request()?);
    logging::for_scan(progress.clone());
    let report = report.map(|path| Report::create(path, &input)).transpose()?;
    let tracker = if report.is_some() { PositionTracker::on() } else { PositionTracker::default() };
    let (mut scan, finished) = open(&input, &reading, fetch, &progress, &tracker).await?;
    let (service, tally) = (reading.service, Tally::new(scan.is_recognised()));

    let (output_closed, shown) = (CancellationToken::new(), progress.clone());
    let on_close = output_closed.clone().drop_guard();
    let printer = spawn_blocking(move || print(finished, tally, report, &shown).inspect_err(|_| drop(on_close)));
    let (played, is_whole) = tokio::select! {
        played = scan.read() => (played, true),
        () = output_closed.cancelled() => (Ok(()), false),
        () = stop_request => (Ok(()), false),
    };
    scan.finish().await;
    let (found, faults) = (scan.summary(), scan.faults());
    let film = scan.film().cloned();
    drop(scan);
    let printed = printer.await?;
    progress.finish_and_clear();
    let (tally, report) = printed?;
    if played.is_ok() || found.is_some() || tally.messages() > 0 {
        let summary = summary::describe(found.as_ref(), film.as_ref(), service, &tally, &faults);
        let _ = write!(io::stderr(), "{summary}");
        if let Some(report) = report {
            let cut_short = played.as_ref().err().map(|why| format!("The input broke off: {why}."));
            let cut_short = cut_short.or((!is_whole).then(|| "The scan was stopped before the input's end.".into()));
            let ending = Ending {
                input: &input,
                found: found.as_ref(),
                played: tracker.played().or(film.and_then(|film| film.duration)),
                summary: &summary,
                cut_short,
            };
            let _ = writeln!(io::stderr(), "{}", plain(&report.finish(ending)?));
        }
    }
    played.with_context(|| format!("cannot read {input}"))
}

fn print(
    mut finished: Found,
    mut tally: Tally,
    mut report: Option<Report>,
    progress: &ProgressBar,
) -> anyhow::Result<(Tally, Option<Report>)> {
    let mut out = BufWriter::new(io::stdout());
    let mut sequences = (1..).map(Sequence);
    while let batch = finished.next_batch_blocking()
        && !batch.is_empty()
    {
        let printed = progress.suspend(|| {
            for ((event, _), sequence) in batch.iter().zip(&mut sequences) {
                writeln!(out, "{}", events::with_sequence(&events::to_json(event), sequence))?;
            }
            out.flush()
        });
        // A report is still wanted when the reader of the lines has had enough.
        if !printed.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::BrokenPipe && report.is_some()) {
            printed?;
        }
        for (event, position) in batch {
            tally.count(&event);
            report.iter_mut().try_for_each(|report| report.add(&event, position))?;
        }
    }
    Ok((tally, report))
}
