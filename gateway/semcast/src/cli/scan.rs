//! `semcast scan`

use std::io::{self, BufWriter, Write};
use std::sync::Arc;

use anyhow::Context;
use clap::Args;
use indicatif::ProgressBar;
use semcast_sdk::Sequence;
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;
use tokio_util::sync::CancellationToken;

use super::summary::{self, Tally};
use super::{FetchOptions, SourceOptions, WrongUsage, logging, stop_request};
use crate::config::Settings;
use crate::convert::{Converter, Downloader};
use crate::events;
use crate::fetch::Fetcher;
use crate::journal::Submission;
use crate::lane::Lanes;
use crate::sources::{Clock, Input, Player, SourceSpec};
use crate::store::Store;

/// Fewer than a source's fetches, so that no message spends its deadline waiting for a turn.
const READ_AHEAD: usize = 48;

#[derive(Args)]
pub struct Options {
    /// A file, - for standard input, or an http, https, udp or rtp URL
    input: Input,
    #[command(flatten)]
    reading: SourceOptions,
    #[command(flatten)]
    fetch: FetchOptions,
}

pub async fn run(Options { input, reading, fetch }: Options) -> anyhow::Result<()> {
    let (progress, mut settings) = (ProgressBar::no_length(), Settings::default());
    logging::for_scan(progress.clone());
    fetch.apply(&mut settings);
    let fetcher = Fetcher::new(settings.guard);
    let downloader = Downloader { fetcher: fetcher.clone(), deadline: settings.fetch_timeout };
    let converter = Arc::new(Converter::new(Store::in_memory()?, downloader, &settings.bindings).await?);
    let (sink, finished) = mpsc::channel(READ_AHEAD);
    let (name, mut spec) = SourceSpec::name_all(vec![SourceSpec::of(input.clone())]).map_err(WrongUsage)?.remove(0);
    reading.apply(&mut spec)?;
    let lane = Lanes { converter, sink, stop: CancellationToken::new() }.open(&name, READ_AHEAD);
    let mut player = Player::new(lane, &spec, &fetcher, Clock::Virtual(progress.clone()));

    let (output_closed, shown) = (CancellationToken::new(), progress.clone());
    let on_close = output_closed.clone().drop_guard();
    let printer = spawn_blocking(move || print(finished, &shown).inspect_err(|_| drop(on_close)));
    let played = tokio::select! {
        played = player.play(&input) => played,
        () = output_closed.cancelled() => Ok(()),
        () = stop_request()? => Ok(()),
    };
    player.finish().await;
    let (found, faults) = (player.summary(), player.faults.clone());
    drop(player);
    let tally = printer.await?;
    progress.finish_and_clear();
    let tally = tally?;
    if played.is_ok() || found.is_some() {
        let _ = write!(io::stderr(), "{}", summary::describe(found.as_ref(), spec.service, &tally, &faults));
    }
    played.with_context(|| format!("cannot read {input}"))
}

fn print(mut finished: mpsc::Receiver<Submission>, progress: &ProgressBar) -> io::Result<Tally> {
    let (mut out, mut tally, mut batch) = (BufWriter::new(io::stdout()), Tally::default(), Vec::new());
    let mut sequences = (1..).map(Sequence);
    while finished.blocking_recv_many(&mut batch, READ_AHEAD) > 0 {
        progress.suspend(|| {
            for (Submission { event, .. }, sequence) in batch.drain(..).zip(&mut sequences) {
                writeln!(out, "{}", events::with_sequence(&events::to_json(&event), sequence))?;
                tally.count(&event);
            }
            out.flush()
        })?;
    }
    Ok(tally)
}
