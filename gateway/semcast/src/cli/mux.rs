//! `semcast mux`

use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use clap::{Args, ValueEnum};
use encoding_rs::Encoding;
use indicatif::ProgressBar;
use jiff::SignedDuration;
use semcast_signal::Carrier;
use semcast_signal::atsc::{Dialect, LiveTriggers};
use semcast_studio::transport::{self as ts, Plan, Planned};
use semcast_studio::{Definition, Sheet, parse_time, tables};
use tokio::task::spawn_blocking;
use url::Url;

use super::mux_app::AppOptions;
use super::{WrongUsage, logging, stop_request, terminal};
use crate::mux::{self, Job, Output, Staging, Timed, sidecars, stream, transport, watermark};
use crate::sources::Input;

const MAX_WINDOW: SignedDuration = SignedDuration::from_mins(10);

#[derive(Args)]
pub struct Options {
    /// A transport stream (a file, -, or an http, udp or rtp URL), an MPD or a playlist; for a watermark, any video
    input: Input,
    /// The new file or manifest. A transport stream can also go to - or to udp://HOST:PORT
    output: Output,
    /// The cue sheet: CSV with the columns time and event, or JSON Lines
    #[arg(long, value_name = "SHEET", required_unless_present = "live")]
    cues: Option<PathBuf>,
    #[arg(long, ignore_case = true)]
    carrier: Way,
    /// Where receivers will fetch the definition file, or the tables
    #[arg(long, value_name = "URL")]
    definition_url: Url,
    /// The sheet's encoding, where it is not told rightly from its bytes
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    /// Where to write the definition or tables [default: beside OUTPUT]
    #[arg(long, value_name = "DIR")]
    files: Option<PathBuf>,
    /// The service that gets the cues [default: the first with a picture]
    #[arg(long, value_name = "N", help_heading = "Transport streams")]
    service: Option<u16>,
    /// For how many seconds after its time a cue is repeated, and so reaches a viewer who joins
    #[arg(long, value_name = "TIME", default_value = "2", value_parser = parse_time, help_heading = "Transport streams")]
    window: SignedDuration,
    /// Also take the live cues of the `semcast origin` at this URL, whose token is in SEMCAST_ORIGIN_TOKEN
    #[arg(long, value_name = "URL", help_heading = "Transport streams")]
    live: Option<Url>,
    #[command(flatten)]
    tables: TableOptions,
    #[command(flatten)]
    app: AppOptions,
    #[command(flatten)]
    watermark: watermark::Options,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Way {
    /// ARIB event messages that fire at once
    Arib,
    /// ARIB event messages that are sent ahead, and fire by NPT
    AribNpt,
    /// DVB stream events
    Dvb,
    /// Timed ID3, in a transport stream or HLS
    Id3,
    /// Triggers in the captions, with a TPT and an AMT
    Trigger,
    /// An EventStream in the MPD
    Mpd,
    /// Boxes in the segments of DASH
    Emsg,
    /// Date ranges in the playlists of HLS
    Daterange,
    /// A video watermark, for which the picture is encoded again
    Watermark,
}

#[derive(Args)]
#[command(next_help_heading = "Triggers")]
struct TableOptions {
    /// The dialect of the tables [default: tdo]
    #[arg(long, value_name = "application|tdo", value_parser = dialect)]
    dialect: Option<Dialect>,
    /// The version that the tables have, and triggers name [default: 1]
    #[arg(long, value_name = "N")]
    table_version: Option<u8>,
    /// Send the tables in the stream too, for receivers with no internet
    #[arg(long)]
    tables_in_stream: bool,
    /// Write no AMT, so that the tables do not give away when things happen
    #[arg(long)]
    no_amt: bool,
    /// The server of live triggers that the TPT names. `semcast origin` fills this in for tables that it serves
    #[arg(long, value_name = "URL")]
    live_triggers: Option<Url>,
}

pub async fn run(options: Options) -> anyhow::Result<()> {
    let (progress, stop_request) = (ProgressBar::no_length(), stop_request()?);
    logging::for_scan(progress.clone());
    let manifest_carrier = options.manifest_carrier()?;
    options.check(manifest_carrier.is_none() && options.carrier != Way::Watermark).map_err(WrongUsage)?;
    let sheet =
        options.cues.as_deref().map(|path| mux::read_sheet(path, options.encoding)).transpose()?.unwrap_or_default();
    let (mut job, ts_carrier) = options.job(&sheet, progress.clone())?;
    let written = async {
        if let Some(carrier) = ts_carrier.filter(|_| manifest_carrier.is_none()) {
            let plan = options.plan(carrier, &sheet, &job);
            let names = options.folder().join(sidecars::name(&options.definition_url)?).with_extension("events.xml");
            return transport::run(
                job,
                &options.input,
                &options.output,
                plan,
                options.live.as_ref(),
                &names,
                stop_request,
            )
            .await;
        }
        let stop = job.staging.stop.clone();
        if let Some(carrier) = manifest_carrier {
            let work = spawn_blocking(move || stream::run(&mut job, carrier).and_then(|()| job.staging.commit()));
            tokio::spawn(async move { (stop_request.await, stop.cancel()) });
            return work.await?;
        }
        tokio::select! {
            done = watermark::run(&mut job, &options.watermark) => done.and_then(|()| job.staging.commit()),
            () = stop_request => bail!("interrupted"),
        }
    };
    let written = written.await;
    progress.finish_and_clear();
    report(&sheet, &written?, &options.definition_url);
    Ok(())
}

impl Options {
    fn manifest_carrier(&self) -> anyhow::Result<Option<Carrier>> {
        let is_manifest = match &self.input {
            Input::File(path) => mux::is_manifest(path).with_context(|| format!("cannot read {}", self.input))?,
            _ => false,
        };
        Ok(match self.carrier {
            Way::Mpd => Some(Carrier::Mpd),
            Way::Emsg => Some(Carrier::Emsg),
            Way::Daterange => Some(Carrier::DateRange),
            Way::Id3 if is_manifest => Some(Carrier::Id3),
            _ => None,
        })
    }

    /// A flag that would be ignored is refused.
    fn check(&self, is_transport: bool) -> Result<(), String> {
        let TableOptions { dialect, table_version, tables_in_stream, no_amt, live_triggers } = &self.tables;
        let has_tables =
            dialect.is_some() || table_version.is_some() || *tables_in_stream || *no_amt || live_triggers.is_some();
        let is_file = matches!((&self.input, &self.output), (Input::File(_), Output::File(_)));
        Err(if has_tables && self.carrier != Way::Trigger {
            "the flags for tables need --carrier trigger"
        } else if !is_transport && (self.live.is_some() || self.service.is_some() || self.app.is_given()) {
            "--live, --service and --app are for transport streams"
        } else if !is_transport && !is_file {
            "with this carrier, INPUT and OUTPUT are files"
        } else if self.window > MAX_WINDOW {
            "--window is over the limit of 10 minutes"
        } else {
            return self.app.check();
        }
        .into())
    }

    fn output_path(&self) -> &Path {
        if let Output::File(path) = &self.output { path } else { Path::new("") }
    }

    fn folder(&self) -> &Path {
        self.files.as_deref().or(self.output_path().parent()).unwrap_or(Path::new(""))
    }

    /// Stages the definition or the tables. Also gives the carrier, if a transport stream can have it.
    fn job(&self, sheet: &Sheet, progress: ProgressBar) -> anyhow::Result<(Job, Option<ts::Carrier>)> {
        let input = if let Input::File(path) = &self.input { path.clone() } else { "/dev/stdin".into() };
        let (mut staging, url) = (Staging::default(), &self.definition_url);
        self.cues.iter().chain([&input]).for_each(|path| staging.protect(path));
        let (mut messages, mut prefetch) = (Vec::new(), Vec::new());
        let carrier = match self.carrier {
            Way::Arib => Some(ts::Carrier::AribAtOnce),
            Way::AribNpt => Some(ts::Carrier::AribNpt),
            Way::Dvb => Some(ts::Carrier::Dvb),
            Way::Id3 => Some(ts::Carrier::Id3),
            Way::Trigger => Some(ts::Carrier::Triggers(self.triggers(sheet, &mut staging)?)),
            Way::Mpd | Way::Emsg | Way::Daterange | Way::Watermark => None,
        };
        if self.carrier != Way::Trigger && self.cues.is_some() {
            let definition = Definition::of(sheet, url)?;
            staging.write(&self.folder().join(sidecars::name(url)?), definition.script.as_bytes())?;
            (messages, prefetch) = (definition.messages, definition.prefetch);
        }
        let cue = |(at, index): (_, usize)| Timed {
            at,
            line: sheet.cues[index].line,
            message: messages.get(index).cloned().unwrap_or_default(),
        };
        let cues = sheet.timed().into_iter().map(cue).collect();
        Ok((Job { input, output: self.output_path().into(), cues, prefetch, progress, staging }, carrier))
    }

    fn triggers(&self, sheet: &Sheet, staging: &mut Staging) -> anyhow::Result<ts::Triggers> {
        let (dialect, version) = (self.tables.dialect.unwrap_or_default(), self.tables.table_version.unwrap_or(1));
        let locator = sidecars::locator(&self.definition_url)?;
        let options = tables::Options {
            locator: locator.clone(),
            dialect,
            version,
            live: self.tables.live_triggers.clone().map(|url| LiveTriggers { url, poll_period: None }),
            has_amt: !self.tables.no_amt,
            window: self.window,
            app: None,
        };
        let written = self.cues.as_ref().map(|_| tables::write(sheet, &options)).transpose()?;
        if let Some(written) = &written {
            sidecars::stage_tables(staging, self.folder(), &self.definition_url, written)?;
        }
        let tables = written.filter(|_| self.tables.tables_in_stream).map(|written| written.joined());
        Ok(ts::Triggers { locator, dialect, version, tables })
    }

    fn plan(&self, carrier: ts::Carrier, sheet: &Sheet, job: &Job) -> Plan {
        let cue = |((at, index), cue): ((_, _), &Timed)| Planned { at, index, message: cue.message.clone() };
        Plan {
            carrier,
            cues: sheet.timed().into_iter().zip(&job.cues).map(cue).collect(),
            prefetch: Some(job.prefetch.clone()).filter(|prefetch| !prefetch.is_empty()),
            window: self.window,
            service: self.service,
            app: self.app.app(),
        }
    }
}

/// The definition is staged first, and the output last.
fn report(sheet: &Sheet, written: &[PathBuf], url: &Url) {
    let (timed, all) = (sheet.timed().len(), sheet.cues.len());
    let live = if all > timed { format!("; {} more wait for an operator", all - timed) } else { String::new() };
    eprintln!("Added {timed} {}{live}.", if timed == 1 { "cue" } else { "cues" });
    let names: Vec<_> = written.iter().map(|path| terminal::plain(&path.display().to_string())).collect();
    match &names[..] {
        [] => {}
        [first, between @ .., last] if between.len() > 2 => {
            eprintln!("Wrote {first}, {last} and {} more.", between.len())
        }
        names => eprintln!("Wrote {}.", names.join(", ")),
    }
    if all > 0 {
        eprintln!("Receivers will look under {}; `semcast origin` serves a folder.", &url[..url::Position::BeforePath]);
    }
}

fn encoding(name: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("it is not an encoding such as shift_jis or windows-1252".into())
}

fn dialect(name: &str) -> Result<Dialect, String> {
    match &*name.to_ascii_lowercase() {
        "application" => Ok(Dialect::Application),
        "tdo" => Ok(Dialect::Tdo),
        _ => Err("it is application or tdo".into()),
    }
}
