//! `semcast doctor`

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use anyhow::ensure;
use clap::Args;
use indicatif::ProgressBar;
use semcast_gateway::scan::PositionTracker;
use semcast_gateway::{Settings, Spec, events, examine_library, is_player_input};
use semcast_io::input::Input;
use semcast_studio::check::counted;
use serde_json::Map;
use tokio::time::sleep;

use super::remote::Remote;
use super::summary::{NO_MOMENTS, Tally, why_nothing};
use super::terminal::plain;
use super::{FetchOptions, SourceOptions, scan, stop_request};
use crate::doctor::{self, Level, Sample, Traffic, Verdict};

/// Long enough for a tuner to lock on, and for a broadcast to repeat its tables and its last message.
const LIVE_SAMPLE: Duration = Duration::from_secs(10);
const WIDTH: usize = 100;

#[derive(Args)]
pub struct Options {
    /// Examine this input by itself, and no gateway: a file, - for standard input, an http, https, udp or rtp URL, a
    /// player, or a folder of films
    input: Option<Subject>,
    /// How long to read the input [default: a file to its end, anything else for 10s]
    #[arg(long = "for", value_name = "TIME", value_parser = humantime::parse_duration, requires = "input")]
    limit: Option<Duration>,
    /// Print each finding as a line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten, next_help_heading = "Input")]
    reading: SourceOptions,
    #[command(flatten)]
    fetch: FetchOptions,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Clone)]
enum Subject {
    Input(Input),
    Player(String),
}

impl FromStr for Subject {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if is_player_input(text) && !Path::new(text).exists() {
            Ok(Self::Player(text.into()))
        } else {
            text.parse().map(Self::Input)
        }
    }
}

pub async fn run(Options { input, limit, json, reading, fetch, remote }: Options) -> anyhow::Result<()> {
    let verdicts = match input {
        Some(Subject::Input(Input::File(folder))) if folder.is_dir() => examine_folders(&[folder]).await?,
        Some(Subject::Input(input)) => doctor::examine_input(&sample(input, limit, reading, fetch).await?),
        Some(Subject::Player(input)) => {
            let mut settings = Settings::default();
            settings.sources.push(Spec::from_flags(Map::from_iter([("input".into(), input.into())])));
            reading.apply(&mut settings.sources)?;
            let player = doctor::player::try_alone(settings).await?;
            std::iter::once(player).chain(examine_folders(&reading.library()?).await?).collect()
        }
        None => {
            let address = remote.address().await;
            let token = |address: &str| remote.token_for(address);
            let mut verdicts = doctor::examine_gateway(address, token, !remote.no_discovery).await;
            let mut folders = examine_folders(&reading.library()?).await?;
            folders.retain(|verdict| verdicts.iter().all(|told| told.what != verdict.what));
            verdicts.extend(folders);
            verdicts
        }
    };
    let printed = print(&verdicts, json);
    let problems = verdicts.iter().filter(|verdict| verdict.level == Level::Problem).count();
    ensure!(problems == 0, "found {}", counted(problems, "problem"));
    Ok(printed?)
}

async fn examine_folders(folders: &[PathBuf]) -> anyhow::Result<Vec<Verdict>> {
    Ok(examine_library(folders).await?.iter().flat_map(doctor::library::examine).collect())
}

async fn sample(
    input: Input,
    limit: Option<Duration>,
    reading: SourceOptions,
    fetch: FetchOptions,
) -> anyhow::Result<Sample> {
    let (progress, tracker, stop_request) = (ProgressBar::no_length(), PositionTracker::on(), stop_request()?);
    let (mut scan, mut finished) = scan::open(&input, &reading, fetch, &progress, &tracker).await?;
    let (service, mut tally) = (reading.service, Tally::new(scan.is_recognised()));
    let is_file = matches!(&input, Input::File(path) if path.is_file());
    let counting = tokio::spawn(async move {
        let mut traffic = Traffic::default();
        while let Some((event, _)) = finished.next().await {
            tally.count(&event);
            serde_json::from_str(&events::to_json(&event)).iter().for_each(|event| traffic.count(event));
        }
        (traffic, tally)
    });
    let ending = tokio::select! {
        played = scan.read() => Some(played),
        () = sleep(limit.unwrap_or(if is_file { Duration::MAX } else { LIVE_SAMPLE })) => None,
        () = stop_request => None,
    };
    let (has_begun, waited) = (progress.position() > 0, progress.elapsed());
    scan.finish().await;
    let (found, faults, is_encrypted) = (scan.summary(), scan.faults(), scan.is_encrypted());
    let film = scan.film().cloned();
    drop(scan);
    let (traffic, tally) = counting.await?;
    progress.finish_and_clear();
    let why_nothing = if film.is_some() && found.is_none() {
        NO_MOMENTS.into()
    } else {
        why_nothing(found.as_ref(), service, &tally)
    };
    let played = tracker.played();
    Ok(Sample { input, ending, has_begun, waited, found, played, film, is_encrypted, faults, traffic, why_nothing })
}

fn print(verdicts: &[Verdict], json: bool) -> io::Result<()> {
    let mut out = io::stdout().lock();
    for verdict in verdicts {
        if json {
            writeln!(out, "{}", events::to_json(verdict))?;
            continue;
        }
        let said = format!("{}: {}", verdict.topic, verdict.what);
        let advice = verdict.advice.iter().flat_map(|advice| wrapped(&format!("→ {advice}")));
        for (number, line) in wrapped(&said).into_iter().chain(advice).enumerate() {
            writeln!(out, "{:<8} {line}", if number == 0 { verdict.level.word() } else { "" })?;
        }
    }
    Ok(())
}

fn wrapped(text: &str) -> Vec<String> {
    plain(text).split(' ').fold(Vec::new(), |mut lines: Vec<String>, word| {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < WIDTH => *line += &format!(" {word}"),
            Some(_) => lines.push(format!("  {word}")),
            None => lines.push(word.into()),
        }
        lines
    })
}
