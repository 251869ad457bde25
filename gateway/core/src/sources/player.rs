//! Reads one source's bytes into its lane. `scan` and `serve` differ only in the clock.

use indicatif::ProgressBar;
use semcast_signal::atsc::MAX_TABLES;
use semcast_signal::manifest::MAX_MANIFEST;
use semcast_signal::segment::MAX_SEGMENT;
use semcast_signal::ts::Framing;
use semcast_signal::{AppSignal, Demux, Follow, Reading, Signal, Summary, ait, xml};

use super::applications::Applications;
use super::broadcast::Broadcast;
use super::lines::{Line, Lines};
use super::stream::{self, Parts, Reports, Start};
use super::{Echoes, SourceSpec};
use crate::cues::{self, CueHandle};
use crate::pipeline::Lane;
use crate::pipeline::{Faults, Status};
use crate::progress;
use crate::sources::recognition;
use semcast_io::fetch::Fetcher;
use semcast_io::input::{self, Connection, Input, InputFetcher, Interruption, Kind};

/// Outlives a connection, so that a message is not given again after a reconnection.
pub struct Player {
    pub status: Status,
    pub faults: Faults,
    pub(super) echoes: Echoes,
    lane: Lane,
    follow: Follow,
    reading: Reading,
    pub origin: InputFetcher,
    recognition: recognition::Settings,
    fetcher: Fetcher,
    clock: Clock,
    demux: Option<Demux>,
    broadcast: Broadcast,
}

pub enum Clock {
    /// A recording plays at its own pace, and a stream at that of the player that reports on it.
    Real(Reports, Box<CueHandle>),
    /// It is read as fast as it can be.
    Virtual(ProgressBar),
}

impl Player {
    pub fn new(lane: Lane, spec: &SourceSpec, fetcher: &Fetcher, clock: Clock) -> Self {
        let is_real = matches!(clock, Clock::Real(..));
        let applications = match &clock {
            Clock::Real(_, desk) => Applications::Real(CueHandle::clone(desk)),
            Clock::Virtual(_) => Applications::scanned(lane.clone(), fetcher.clone()),
        };
        Self {
            status: Status::new(is_real.then(|| lane.clone())),
            faults: Faults::new(&lane),
            echoes: Echoes::default(),
            follow: spec.service.map_or(if is_real { Follow::First } else { Follow::All }, Follow::Only),
            reading: spec.reading,
            origin: InputFetcher::of(&spec.input, spec.headers.clone(), fetcher),
            recognition: spec.recognition.clone(),
            fetcher: fetcher.clone(),
            clock,
            demux: None,
            broadcast: Broadcast::new(lane.clone(), applications),
            lane,
        }
    }

    /// Opens an input, and reads it to its end.
    pub async fn play(&mut self, input: &Input) -> Result<(), Interruption> {
        if self.recognition.is_on() {
            return self.recognise(input).await;
        }
        let mut connection = Connection::open(input, &self.origin).await?;
        if let Clock::Virtual(progress) = &self.clock {
            progress::in_bytes(progress, connection.recorded_size);
        }
        let detected = input::detect(&mut connection).await;
        let may_be_video = match &detected {
            Ok((kind, start)) => *kind == Kind::Segment && is_whole_mp4(start),
            Err(interruption) => interruption.reason == "unrecognised",
        };
        if may_be_video && self.finds_watermark(input).await {
            return self.recognise(input).await;
        }
        let (kind, start) = detected?;
        self.status.up().await;
        // A recording is meant to play again from its start.
        if connection.recorded_size.is_none() {
            self.echoes.tune_in();
        }
        match kind {
            Kind::Broadcast(framing) => {
                self.play_broadcast(framing, start, connection).await?;
                let is_bare = |found: Summary| found.packet_size.is_some() && found.messages == 0;
                let may_try_again = matches!(self.clock, Clock::Virtual(_)) && self.summary().is_some_and(is_bare);
                if may_try_again && self.finds_watermark(input).await { self.recognise(input).await } else { Ok(()) }
            }
            Kind::Lines => self.play_lines(start, connection).await,
            Kind::Segment => self.play_stream(Start::Segment(connection.read_rest(start, MAX_SEGMENT).await?)).await,
            Kind::Ait => {
                let read = ait::parse_file(
                    &connection.read_rest(start, MAX_TABLES).await?,
                    connection.url().as_ref(),
                    self.reading.tags,
                );
                let applications = read.map_err(|fault| Interruption::new("unrecognised", fault))?;
                self.handle(vec![Signal::App(None, AppSignal::Ait { table: "input".into(), applications })]).await;
                Ok(())
            }
            Kind::Dash | Kind::Hls => {
                let text = xml::decode(&connection.read_rest(start, MAX_MANIFEST).await?).into_owned();
                // Standard input has no folder, so under this base only whole URLs can be used.
                let url = connection
                    .url()
                    .or(self.origin.url())
                    .or("input:/".parse().ok())
                    .ok_or(Interruption::new("unreadable", "it has no URL"))?;
                self.play_stream(if kind == Kind::Dash { Start::Dash { text, url } } else { Start::Hls { text, url } })
                    .await
            }
        }
    }

    async fn finds_watermark(&mut self, input: &Input) -> bool {
        self.recognition.watermark =
            matches!(input, Input::File(path) if path.is_file() && recognition::has_watermark(path).await);
        self.recognition.watermark
    }

    async fn recognise(&mut self, input: &Input) -> Result<(), Interruption> {
        let (desk, progress) = match &self.clock {
            Clock::Real(_, desk) => (CueHandle::clone(desk), None),
            Clock::Virtual(progress) => {
                progress::restyle(progress, "{spinner} {pos} s read");
                (CueHandle::open(self.lane.clone(), &self.fetcher, &cues::Settings::default(), false), Some(progress))
            }
        };
        let Self { lane, fetcher, status, faults, .. } = self;
        let parts = recognition::Parts { lane, desk: &desk, fetcher, status, faults, progress };
        Box::pin(recognition::play(input, &self.origin, &self.recognition, parts)).await
    }

    async fn play_stream(&mut self, start: Start) -> Result<(), Interruption> {
        let parts = Parts { stage: &mut self.broadcast.stage, status: &mut self.status, faults: &mut self.faults };
        match &mut self.clock {
            Clock::Real(reports, _) => {
                Box::pin(stream::follow(start, &self.origin, parts, reports, &mut self.echoes)).await
            }
            Clock::Virtual(progress) => {
                progress::restyle(progress, "{spinner} {msg}");
                Box::pin(stream::scan(start, &self.origin, parts, progress)).await
            }
        }
    }

    /// No other connection will follow.
    pub async fn finish(&mut self) {
        self.broadcast.finish().await;
    }

    /// `None` if the input was no broadcast.
    pub fn summary(&self) -> Option<Summary> {
        self.demux.as_ref().map(Demux::summary)
    }

    async fn play_broadcast(
        &mut self,
        framing: Framing,
        start: Vec<u8>,
        mut rest: Connection,
    ) -> Result<(), Interruption> {
        match &mut self.demux {
            Some(demux) => demux.resume(framing),
            None => self.demux = Some(Demux::new(framing, self.follow).reading(self.reading)),
        }
        if matches!(self.clock, Clock::Real(..)) && rest.recorded_size.is_some() {
            self.broadcast.start_pacing();
        }
        let mut next = Some(start.into());
        while let Some(chunk) = next {
            self.advance(&chunk);
            let signals = self.demux.as_mut().map(|demux| demux.push(&chunk)).unwrap_or_default();
            self.handle(signals).await;
            next = rest.next().await?;
        }
        let signals = self.demux.as_mut().map(Demux::finish).unwrap_or_default();
        self.handle(signals).await;
        Ok(())
    }

    async fn handle(&mut self, signals: Vec<Signal>) {
        for signal in signals {
            if matches!(&signal, Signal::Message(message, _) if self.echoes.take(message)) {
                continue;
            }
            self.broadcast.handle(signal, self.follow, &mut self.faults, &mut self.status).await;
        }
    }

    async fn play_lines(&mut self, start: Vec<u8>, mut rest: Connection) -> Result<(), Interruption> {
        let (mut lines, mut any_good) = (Lines::new(&start), false);
        let mut next = Some(start.into());
        while let Some(chunk) = next {
            self.advance(&chunk);
            for line in lines.push(&chunk) {
                any_good |= self.handle_line(line).await;
            }
            next = rest.next().await?;
        }
        if let Some(line) = lines.end_line() {
            any_good |= self.handle_line(line).await;
        }
        let hint = r#"no line is a message; each is to be like {"private_data": {…}}"#;
        if any_good { Ok(()) } else { Err(Interruption::new("unrecognised", hint)) }
    }

    async fn handle_line(&mut self, (number, message): Line) -> bool {
        match message.map(|message| self.lane.accept(message)) {
            Ok(Some(accepted)) => self.lane.fire(accepted).await,
            Ok(None) => {}
            Err(error) => {
                self.faults.record("bad_line", format_args!("line {number}: {error}; skipped"));
                return false;
            }
        }
        true
    }

    fn advance(&self, chunk: &bytes::Bytes) {
        if let Clock::Virtual(progress) = &self.clock {
            progress.inc(chunk.len() as u64);
        }
    }
}

/// One that can be decoded by itself, and has no event boxes to be read instead.
fn is_whole_mp4(start: &[u8]) -> bool {
    start.get(4..8) == Some(b"ftyp") && !start.windows(4).any(|name| name == b"emsg")
}
