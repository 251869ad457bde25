//! `semcast mux`

use std::path::PathBuf;

use anyhow::{Context, anyhow};
use clap::{Args, ValueEnum};
use indicatif::ProgressBar;
use semcast_signal::Carrier;
use semcast_studio::{Definition, Sheet};
use url::Url;

use super::{logging, stop_request};
use crate::mux::{Job, Staging, Timed, stream, watermark};

#[derive(Args)]
pub struct Options {
    input: PathBuf,
    output: PathBuf,
    #[arg(long)]
    cues: PathBuf,
    #[arg(long)]
    carrier: Way,
    #[arg(long)]
    definition_url: Url,
    #[command(flatten)]
    watermark: watermark::Options,
}

#[derive(Clone, Copy, ValueEnum)]
enum Way {
    Mpd,
    Emsg,
    Id3,
    Daterange,
    Watermark,
}

pub async fn run(options: Options) -> anyhow::Result<()> {
    let progress = ProgressBar::no_length();
    logging::for_scan(progress.clone());
    let sheet = Sheet::parse(&std::fs::read(&options.cues)?, None).map_err(|faults| anyhow!("{}", faults[0]))?;
    let definition = Definition::of(&sheet, &options.definition_url)?;
    let mut staging = Staging::default();
    [&options.input, &options.cues].into_iter().for_each(|path| staging.protect(path));
    let name = options.definition_url.path().rsplit('/').next().context("no name")?;
    staging.write(&options.output.with_file_name(name), definition.script.as_bytes())?;
    let cues = sheet
        .timed()
        .into_iter()
        .map(|(at, index)| Timed { at, line: sheet.cues[index].line, message: definition.messages[index].clone() })
        .collect();
    let mut job =
        Job { input: options.input, output: options.output, cues, prefetch: definition.prefetch, progress, staging };
    let carrier = match options.carrier {
        Way::Mpd => Carrier::Mpd,
        Way::Emsg => Carrier::Emsg,
        Way::Id3 => Carrier::Id3,
        Way::Daterange => Carrier::DateRange,
        Way::Watermark => {
            tokio::select! {
                done = watermark::run(&mut job, &options.watermark) => done?,
                () = stop_request()? => anyhow::bail!("interrupted"),
            }
            return job.staging.commit().map(drop);
        }
    };
    stream::run(&mut job, carrier)?;
    job.staging.commit().map(drop)
}
