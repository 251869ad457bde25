//! Streams a transport stream through the muxer.

use std::path::{Path, PathBuf};
use std::pin::pin;

use anyhow::{Context, bail, ensure};
use jiff::SignedDuration;
use reqwest::header::HeaderMap;
use semcast_io::fetch::{Fetcher, Guard};
use semcast_io::input::{Connection, Input, InputFetcher};
use semcast_studio::transport::{Muxer, Outcome, Plan};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};
use tracing::warn;
use url::Url;

use super::live::{self, LiveCue};
use super::sink::{DATAGRAM, Output, Sink};
use super::{Job, check_end, past_the_end};
use crate::progress;

struct Run<'a> {
    job: Job,
    muxer: Muxer,
    input: &'a Input,
    output: &'a Output,
    /// Where the names of DVB events go.
    names: &'a Path,
    /// Someone may be watching already, so it keeps what it has when it is stopped.
    is_running: bool,
    /// When a file that plays at its own pace began.
    pace: Option<Instant>,
    /// With the flag that gave it.
    last_app_change: Option<(&'static str, SignedDuration)>,
    live: Option<mpsc::Receiver<LiveCue>>,
    sink: Option<Sink>,
    out: Vec<u8>,
    written: Vec<PathBuf>,
}

/// Gives the files that it wrote.
pub async fn run(
    job: Job,
    input: &Input,
    output: &Output,
    plan: Plan,
    origin: Option<&Url>,
    names: &Path,
    stop: impl Future<Output = ()>,
) -> anyhow::Result<Vec<PathBuf>> {
    let (fetcher, mut stop) = (Fetcher::new(Guard::default()), pin!(stop));
    let open = async {
        let live = if let Some(origin) = origin { Some(live::follow(origin, &fetcher).await?) } else { None };
        let opened = Connection::open(input, &InputFetcher::of(input, HeaderMap::new(), &fetcher)).await;
        anyhow::Ok((live, opened.with_context(|| format!("cannot read {input}"))?))
    };
    let (live, connection) = tokio::select! {
        opened = open => opened?,
        () = &mut stop => bail!("interrupted"),
    };
    progress::in_bytes(&job.progress, connection.recorded_size);
    let is_running = live.is_some() || input.is_network() || !matches!(output, Output::File(_));
    let is_paced = connection.recorded_size.is_some() && (live.is_some() || matches!(output, Output::Udp(_)));
    let pace = is_paced.then(Instant::now);
    let last_app_change = plan
        .app
        .as_ref()
        .and_then(|app| app.end.map(|end| ("--app-end", end)).or(app.start.map(|start| ("--app-start", start))));
    let (muxer, sink, out, written) = (Muxer::new(plan), None, Vec::new(), Vec::new());
    let mut run = Run { job, muxer, input, output, names, is_running, pace, last_app_change, live, sink, out, written };
    tokio::select! {
        done = run.pump(connection) => done?,
        () = stop => ensure!(is_running && *output != Output::Stdout, "interrupted"),
    }
    run.finish().await
}

impl Run<'_> {
    async fn pump(&mut self, mut connection: Connection) -> anyhow::Result<()> {
        loop {
            let chunk = match connection.next().await {
                Ok(Some(chunk)) => chunk,
                Ok(None) => return Ok(()),
                Err(why) if connection.recorded_size.is_none() && self.sink.is_some() && self.is_running => {
                    warn!("{} ended: {why}", self.input);
                    return Ok(());
                }
                Err(why) => return Err(why).with_context(|| format!("cannot read {}", self.input)),
            };
            self.job.progress.inc(chunk.len() as u64);
            for piece in chunk.chunks(if self.pace.is_some() { DATAGRAM } else { usize::MAX }) {
                self.take_live_cues();
                self.muxer.push(piece, &mut self.out).with_context(|| format!("cannot add cues to {}", self.input))?;
                self.write().await?;
                if let Some((began, position)) = self.pace.zip(self.muxer.position()) {
                    sleep_until(began + position.max(SignedDuration::ZERO).unsigned_abs()).await;
                }
            }
        }
    }

    fn take_live_cues(&mut self) {
        let Some(live) = self.live.as_mut().filter(|_| self.muxer.position().is_some()) else { return };
        while let Ok(LiveCue { number, private_data, trigger }) = live.try_recv() {
            let trigger = trigger.and_then(|text| text.parse().ok());
            match self.muxer.add_live(private_data.get().as_bytes(), trigger.as_ref()) {
                Ok(true) => {}
                Ok(false) => {
                    warn!("live cue {number} is left out: the origin has no trigger for it that fits in captions")
                }
                Err(error) => warn!("live cue {number} is left out: {error}"),
            }
        }
    }

    async fn write(&mut self) -> anyhow::Result<()> {
        if self.sink.is_none() && !self.out.is_empty() {
            self.sink = Some(self.open_sink().await?);
        }
        let Some(sink) = &mut self.sink else { return Ok(()) };
        sink.write(&mut self.out).await.with_context(|| format!("cannot write to {}", self.output))
    }

    async fn open_sink(&mut self) -> anyhow::Result<Sink> {
        let staging = &mut self.job.staging;
        if let Some(xml) = self.muxer.event_names() {
            staging.write(self.names, xml.as_bytes())?;
        }
        if self.is_running {
            self.written = staging.commit()?;
        }
        self.output.open(staging).await
    }

    async fn finish(mut self) -> anyhow::Result<Vec<PathBuf>> {
        let finished = self.muxer.finish(&mut self.out);
        let Outcome { length, skipped, chosen, had_cues } =
            finished.with_context(|| format!("cannot add cues to {}", self.input))?;
        self.write().await?;
        if let Some(sink) = &mut self.sink {
            sink.flush().await.with_context(|| format!("cannot write to {}", self.output))?;
        }
        if skipped > 0 {
            warn!("{skipped} bytes of the input belong to no packet, and are left out");
        }
        if let Some(service) = chosen {
            warn!("the input has several services; the cues are in service {service}, and --service names another");
        }
        if had_cues {
            warn!("the input has had cues added before; they stay");
        }
        let fits = check_end(&self.job.cues, length).and_then(|()| match self.last_app_change {
            Some((flag, at)) if at > length => bail!("{flag} is {}", past_the_end(at, length)),
            _ => Ok(()),
        });
        match fits {
            Err(late) if self.is_running => warn!("{late}"),
            fits => fits?,
        }
        self.written.extend(self.job.staging.commit()?);
        Ok(self.written)
    }
}
