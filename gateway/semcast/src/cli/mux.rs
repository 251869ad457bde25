//! `semcast mux`

mod app;
mod options;
mod triggers;

use std::path::PathBuf;

use anyhow::bail;
use indicatif::ProgressBar;
pub use options::Options;
use options::{Route, Way};
use semcast_io::files::Staging;
use semcast_io::input::Input;
use semcast_studio::transport::{Carrier, Plan, Planned};
use semcast_studio::{Definition, Sheet};
use tokio::task::spawn_blocking;
use url::Url;

use super::{WrongUsage, logging, stop_request, terminal};
use crate::mux::{self, Job, TimedCue, sidecars, stream, transport, watermark};

pub async fn run(options: Options) -> anyhow::Result<()> {
    let (progress, stop_request) = (ProgressBar::no_length(), stop_request()?);
    logging::for_scan(progress.clone());
    let route = options.route()?;
    options.check(route).map_err(WrongUsage)?;
    let sheet =
        options.cues.as_deref().map(|path| mux::read_sheet(path, options.encoding)).transpose()?.unwrap_or_default();
    let written = carry_out(&options, route, &sheet, job(&options, &sheet, progress.clone())?, stop_request).await;
    progress.finish_and_clear();
    report(&sheet, &written?, &options.definition_url);
    Ok(())
}

/// Gives the files that it wrote.
async fn carry_out(
    options: &Options,
    route: Route,
    sheet: &Sheet,
    mut job: Job,
    stop_request: impl Future<Output = ()> + Send + 'static,
) -> anyhow::Result<Vec<PathBuf>> {
    match route {
        Route::Transport => {
            let plan = plan(options, sheet, &mut job)?;
            let names = options.folder().join(sidecars::name(&options.definition_url)?).with_extension("events.xml");
            transport::run(job, &options.input, &options.output, plan, options.live.as_ref(), &names, stop_request)
                .await
        }
        Route::Manifest(carrier) => {
            let stop = job.staging.stop.clone();
            tokio::spawn(async move { (stop_request.await, stop.cancel()) });
            spawn_blocking(move || stream::run(&mut job, carrier).and_then(|()| job.staging.commit())).await?
        }
        Route::Watermark => tokio::select! {
            done = watermark::run(&mut job, &options.watermark) => done.and_then(|()| job.staging.commit()),
            () = stop_request => bail!("interrupted"),
        },
    }
}

/// Stages the definition, unless the carrier has tables in its place.
fn job(options: &Options, sheet: &Sheet, progress: ProgressBar) -> anyhow::Result<Job> {
    let input = if let Input::File(path) = &options.input { path.clone() } else { "/dev/stdin".into() };
    let (mut staging, url) = (Staging::default(), &options.definition_url);
    options.cues.iter().chain([&input]).for_each(|path| staging.protect(path));
    let (mut messages, mut prefetch) = (Vec::new(), Vec::new());
    if options.carrier != Way::Trigger && options.cues.is_some() {
        let definition = Definition::of(sheet, url)?;
        staging.write(&options.folder().join(sidecars::name(url)?), definition.script.as_bytes())?;
        (messages, prefetch) = (definition.messages, definition.prefetch);
    }
    let cue = |(at, index): (_, usize)| TimedCue {
        at,
        line: sheet.cues[index].line,
        message: messages.get(index).cloned().unwrap_or_default(),
    };
    let cues = sheet.timed().into_iter().map(cue).collect();
    Ok(Job { input, output: options.output_path().into(), cues, prefetch, progress, staging })
}

/// For a transport stream.
fn plan(options: &Options, sheet: &Sheet, job: &mut Job) -> anyhow::Result<Plan> {
    let carrier = match options.carrier {
        Way::Arib => Carrier::AribAtOnce,
        Way::AribNpt => Carrier::AribNpt,
        Way::Dvb => Carrier::Dvb,
        Way::Trigger => Carrier::Triggers(triggers::stage(options, sheet, &mut job.staging)?),
        _ => Carrier::Id3,
    };
    let cue = |((at, index), cue): ((_, _), &TimedCue)| Planned { at, index, message: cue.message.clone() };
    Ok(Plan {
        carrier,
        cues: sheet.timed().into_iter().zip(&job.cues).map(cue).collect(),
        prefetch: Some(job.prefetch.clone()).filter(|prefetch| !prefetch.is_empty()),
        window: options.window(),
        service: options.service,
        app: options.app.app(),
    })
}

/// The definition is staged first, and the output last.
fn report(sheet: &Sheet, written: &[PathBuf], url: &Url) {
    let (timed, all) = (sheet.timed().len(), sheet.cues.len());
    let live = if all > timed { format!("; {} more wait for an operator", all - timed) } else { String::new() };
    eprintln!("Added {timed} {}{live}.", if timed == 1 { "cue" } else { "cues" });
    let here = std::env::current_dir().unwrap_or_default();
    let name = |path: &PathBuf| terminal::plain(&path.strip_prefix(&here).unwrap_or(path).to_string_lossy());
    let names: Vec<_> = written.iter().map(name).collect();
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
