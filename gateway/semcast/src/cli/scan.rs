//! `semcast scan`

use std::io::{self, BufWriter, Write};
use std::sync::Arc;

use anyhow::Context;
use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use semcast_sdk::Sequence;
use semcast_signal::Follow;
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;
use tokio_util::sync::CancellationToken;

use super::summary::{self, Tally};
use super::{FetchOptions, WrongUsage, logging, stop_request};
use crate::config::Settings;
use crate::convert::{Converter, Downloader};
use crate::events;
use crate::fetch::Fetcher;
use crate::journal::Submission;
use crate::lane::Lanes;
use crate::sources::{self, Clock, Connection, Input, Player, SourceSpec};
use crate::store::Store;

/// Fewer than a source's fetches, so that no message spends its deadline waiting for a turn.
const READ_AHEAD: usize = 48;

#[derive(Args)]
pub struct Options {
    /// A file, - for standard input, or an http, https, udp or rtp URL
    input: Input,
    /// Only this service of a multiplex
    #[arg(long, value_name = "N")]
    service: Option<u16>,
    #[command(flatten)]
    fetch: FetchOptions,
}

pub async fn run(Options { input, service, fetch }: Options) -> anyhow::Result<()> {
    let (progress, mut settings) = (ProgressBar::no_length(), Settings::default());
    logging::for_scan(progress.clone());
    fetch.apply(&mut settings);
    let fetcher = Fetcher::new(settings.guard);
    let downloader = Downloader { fetcher: fetcher.clone(), deadline: settings.fetch_timeout };
    let converter = Arc::new(Converter::new(Store::in_memory()?, downloader)?);
    let (sink, finished) = mpsc::channel(READ_AHEAD);
    let named = SourceSpec::new(None, input.clone()).and_then(|spec| SourceSpec::name_all(vec![spec]));
    let name = named.map_err(WrongUsage)?.remove(0).0;
    let lane = Lanes { converter, sink, stop: CancellationToken::new() }.open(&name, READ_AHEAD);
    let mut player = Player::new(lane, service.map_or(Follow::All, Follow::Only), Clock::Virtual(progress.clone()));

    let (output_closed, shown) = (CancellationToken::new(), progress.clone());
    let on_close = output_closed.clone().drop_guard();
    let printer = spawn_blocking(move || print(finished, &shown).inspect_err(|_| drop(on_close)));
    let play = async {
        let connection = Connection::open(&input, &sources::fetcher_for(&input, &fetcher)).await?;
        show_progress(&progress, connection.recorded_size);
        player.play(connection).await
    };
    let played = tokio::select! {
        played = play => Some(played),
        () = output_closed.cancelled() => None,
        () = stop_request()? => None,
    };
    match played {
        Some(_) => player.finish().await,
        None => player.abandon().await,
    }
    let played = played.unwrap_or(Ok(()));
    let (found, faults) = (player.summary(), std::mem::take(&mut player.faults));
    drop(player);
    let tally = printer.await?;
    progress.finish_and_clear();
    let tally = tally?;
    if played.is_ok() || found.is_some() {
        let _ = write!(io::stderr(), "{}", summary::describe(found.as_ref(), service, &tally, &faults));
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

/// It shows only on a terminal.
fn show_progress(progress: &ProgressBar, size: Option<u64>) {
    let template = match size {
        Some(size) => {
            progress.set_length(size);
            "{wide_bar} {bytes} of {total_bytes}, {eta} left"
        }
        None => "{spinner} {bytes} read",
    };
    progress.set_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()));
}
