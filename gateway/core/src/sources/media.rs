//! A file, a pipe, a URL or a capture device, read as whatever its content turns out to be.

use anyhow::{Context, ensure};
use semcast_io::input::{self, Connection, Input, InputFetcher, Interruption, Kind};
use semcast_signal::atsc::MAX_TABLES;
use semcast_signal::manifest::MAX_MANIFEST;
use semcast_signal::segment::MAX_SEGMENT;
use semcast_signal::ts::Framing;
use semcast_signal::{AppSignal, Reading, Summary, ait, xml};
use tracing::warn;

use super::broadcast::{Live, Multiplex, Recording, scan};
use super::context::SourceContext;
use super::lines::{Line, Lines};
use super::media_settings::{IGNORED_WAIT, MediaSettings};
#[cfg(feature = "recognition")]
use super::recognition;
use super::reports::Steering;
use super::source::{Retry, Source};
use super::stream::{self, Start};
use crate::clock::Progress;
use crate::cues::{CONFIGURED_AIT, Command};
use crate::registry::{KeyError, Keys};

/// It outlives a connection, so that a message is not given again after a reconnection.
pub struct MediaSource {
    pub settings: MediaSettings,
    /// One that is kept open through a stall.
    connection: Option<Connection>,
    reader: Option<Reader>,
    /// The lines of a recording that have been given.
    lines_given: u64,
}

/// What reads a multiplex.
enum Reader {
    Scanned(Box<Multiplex>),
    Live(Box<Live>),
    Recording(Box<Recording>),
}

/// How a connection came to its end.
#[derive(PartialEq)]
enum End {
    /// It was a recording, and all of it has played.
    Played,
    Closed,
}

impl MediaSource {
    pub fn open(input: &str, keys: &mut Keys<'_>) -> Result<Self, KeyError> {
        MediaSettings::read(input, keys).map(Self::new)
    }

    pub fn new(settings: MediaSettings) -> Self {
        Self { settings, connection: None, reader: None, lines_given: 0 }
    }

    /// Reads a connection that is open already.
    pub fn of(connection: Connection) -> Self {
        Self { connection: Some(connection), ..Self::new(MediaSettings::of(Input::Stdin)) }
    }

    /// Opens the input, and reads it to its end.
    pub async fn read(&mut self, context: &mut SourceContext) -> Result<(), Interruption> {
        self.read_once(context).await.map(drop)
    }

    /// No other connection will follow, so what still waits fires.
    pub async fn finish(&mut self, context: &mut SourceContext) {
        match &mut self.reader {
            Some(Reader::Scanned(multiplex)) => multiplex.finish(context).await,
            Some(Reader::Live(live)) => live.multiplex.finish(context).await,
            Some(Reader::Recording(_)) | None => context.parts.breaks.finish().await,
        }
    }

    /// Whether the folder that it is recognised from is there.
    pub fn check_catalogue(&self) -> anyhow::Result<()> {
        #[cfg(feature = "recognition")]
        self.settings.recognition.check()?;
        Ok(())
    }

    /// Of a multiplex that was scanned.
    pub fn summary(&self) -> Option<Summary> {
        if let Some(Reader::Scanned(multiplex)) = &self.reader { Some(multiplex.demux.summary()) } else { None }
    }

    async fn read_once(&mut self, context: &mut SourceContext) -> Result<End, Interruption> {
        let fetcher = InputFetcher::of(&self.settings.input, self.settings.headers.clone(), context.fetcher());
        #[cfg(feature = "recognition")]
        if self.settings.is_recognised() {
            return self.recognise(&fetcher, context).await;
        }
        if let Some(Reader::Recording(recording)) = &mut self.reader {
            let Err(why) = recording.resume(&self.settings.input, &fetcher, context).await;
            if why.reason != Connection::CHANGED {
                return Err(why);
            }
            self.reader = None;
            if self.settings.is_live.is_none() {
                warn!(
                    source = context.name(),
                    "it has a length but gives other bytes each time, so it is taken for live"
                );
                self.settings.is_live = Some(true);
                context.parts.recent.expect_repeats();
            }
        }
        self.expect_reports(context);
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => Connection::open(&self.settings.input, &fetcher).await?,
        };
        context.clock().report(Progress::Opened(connection.recorded_size));
        let read = self.read_connection(&mut connection, &fetcher, context).await;
        if connection.outlasts_stall()
            && read.as_ref().is_err_and(|why| matches!(why.reason, "stalled" | "unrecognised"))
        {
            self.connection = Some(connection);
        }
        read
    }

    /// Says what can be known of reports before the input is open.
    fn expect_reports(&self, context: &SourceContext) {
        let is_manifest = |url: &url::Url| [".mpd", ".m3u8"].iter().any(|end| url.path().to_lowercase().ends_with(end));
        match &self.settings.input {
            _ if self.reader.is_some() => {}
            Input::Udp { .. } => context.reports.set_steering(Steering::Refused(LIVE)),
            Input::Http(url) if is_manifest(url) => context.reports.set_steering(Steering::Presentation),
            _ => {}
        }
    }

    async fn read_connection(
        &mut self,
        connection: &mut Connection,
        fetcher: &InputFetcher,
        context: &mut SourceContext,
    ) -> Result<End, Interruption> {
        let detected = input::detect(connection).await;
        #[cfg(feature = "recognition")]
        if recognition::may_be_video(&detected) && self.finds_watermark().await {
            return self.recognise(fetcher, context).await;
        }
        let (kind, start) = detected?;
        if let (Kind::Broadcast(_), Some(is_live)) = (&kind, self.settings.is_live) {
            connection.recorded_size = (!is_live).then(|| connection.recorded_size.unwrap_or_default());
        }
        let is_recorded = connection.recorded_size.is_some();
        context.reports.set_steering(match kind {
            Kind::Dash | Kind::Hls | Kind::Segment => Steering::Presentation,
            Kind::Broadcast(_) if is_recorded => Steering::Recording,
            Kind::Broadcast(_) => self.refuse_reports(LIVE, context),
            Kind::Lines | Kind::Ait => {
                self.refuse_reports("the source has no timeline, so it cannot follow a player", context)
            }
        });
        context.up().await;
        // A recording is meant to play again from its start. A manifest has a length whether or not it is live.
        if !is_recorded || (connection.url().is_some() && matches!(kind, Kind::Dash | Kind::Hls)) {
            context.parts.recent.tune_in();
        }
        let start = match kind {
            Kind::Broadcast(framing) => return self.read_multiplex(framing, start, connection, fetcher, context).await,
            Kind::Lines => {
                self.read_lines(start, connection, context).await?;
                return Ok(if is_recorded { End::Played } else { End::Closed });
            }
            Kind::Ait => {
                let bytes = connection.read_rest(start, MAX_TABLES).await?;
                let read = ait::parse_file(&bytes, connection.url().as_ref(), context.parts.cues.tags);
                let applications = read.map_err(|fault| Interruption::new("unrecognised", fault))?;
                let signal = AppSignal::Ait { table: format!("{CONFIGURED_AIT} input"), applications };
                context.router.send(None, None, Command::Signal(signal)).await;
                // One on a server is read again, since it may change.
                return Ok(End::Closed);
            }
            Kind::Segment => Start::Segment(connection.read_rest(start, MAX_SEGMENT).await?),
            Kind::Dash | Kind::Hls => {
                let text = xml::decode(&connection.read_rest(start, MAX_MANIFEST).await?).into_owned();
                // Standard input has no folder, so under this base only whole URLs can be used.
                let url = connection.url().or(fetcher.url()).or("input:/".parse().ok());
                let url = url.ok_or(Interruption::new("unreadable", "it has no URL"))?;
                if kind == Kind::Dash { Start::Dash { text, url } } else { Start::Hls { text, url } }
            }
        };
        Box::pin(stream::play(start, fetcher, self.settings.wait_for_player, context)).await.map(|()| End::Played)
    }

    fn refuse_reports(&mut self, why: &'static str, context: &SourceContext) -> Steering {
        if std::mem::take(&mut self.settings.wait_for_player) {
            warn!("source {}: {IGNORED_WAIT}", context.name());
        }
        Steering::Refused(why)
    }

    async fn read_multiplex(
        &mut self,
        framing: Framing,
        start: Vec<u8>,
        connection: &mut Connection,
        fetcher: &InputFetcher,
        context: &mut SourceContext,
    ) -> Result<End, Interruption> {
        let MediaSettings { input, follow, reading, wait_for_player, .. } = &self.settings;
        let reading = Reading { tags: context.parts.cues.tags, ..*reading };
        let multiplex = || Multiplex::new(framing, *follow, reading);
        match (&mut self.reader, connection.recorded_size) {
            (Some(Reader::Live(live)), None) => live.reconnect(framing),
            (reader, _) if !context.clock().is_real() => *reader = Some(Reader::Scanned(multiplex().into())),
            (reader, None) => *reader = Some(Reader::Live(Live::new(multiplex()).into())),
            (reader, Some(size)) => {
                *reader = Some(Reader::Recording(Recording::new(multiplex(), size, *wait_for_player).into()));
            }
        }
        match &mut self.reader {
            Some(Reader::Live(live)) => live.read(start.into(), connection, context).await?,
            Some(Reader::Recording(recording)) => {
                match recording.play(start.into(), connection, input, fetcher, context).await? {}
            }
            Some(Reader::Scanned(multiplex)) => scan(multiplex, start.into(), connection, context).await?,
            None => {}
        }
        #[cfg(feature = "recognition")]
        if self.summary().is_some_and(|found| found.packet_size.is_some() && found.messages == 0)
            && self.finds_watermark().await
        {
            return self.recognise(fetcher, context).await;
        }
        Ok(End::Closed)
    }

    async fn read_lines(
        &mut self,
        start: Vec<u8>,
        rest: &mut Connection,
        context: &SourceContext,
    ) -> Result<(), Interruption> {
        let mut lines = Lines::new(&start);
        let given_before = if rest.recorded_size.is_some() { self.lines_given } else { 0 };
        let mut any_good = given_before > 0;
        let mut next: Option<bytes::Bytes> = Some(start.into());
        loop {
            let read = match &next {
                Some(chunk) => lines.push(chunk),
                None => lines.end_line().into_iter().collect(),
            };
            for line in read.into_iter().filter(|(number, _)| *number > given_before) {
                self.lines_given = line.0;
                any_good |= give_line(line, context).await;
            }
            let Some(chunk) = next else { break };
            context.clock().report(Progress::Read(chunk.len() as u64));
            next = rest.next().await?;
        }
        if any_good {
            return Ok(());
        }
        self.lines_given = 0;
        Err(Interruption::new("unrecognised", r#"no line is a message; each is to be like {"private_data": {…}}"#))
    }

    /// Whether it is followed by its sound or picture, or turns out to have a watermark.
    pub async fn is_for_recognition(&mut self) -> bool {
        #[cfg(feature = "recognition")]
        return self.settings.is_recognised() || self.finds_watermark().await;
        #[cfg(not(feature = "recognition"))]
        false
    }

    #[cfg(feature = "recognition")]
    async fn finds_watermark(&mut self) -> bool {
        self.settings.recognition.watermark = matches!(&self.settings.input, Input::File(path) if path.is_file() && recognition::has_watermark(path).await);
        self.settings.recognition.watermark
    }

    #[cfg(feature = "recognition")]
    async fn recognise(&mut self, fetcher: &InputFetcher, context: &mut SourceContext) -> Result<End, Interruption> {
        let why = "the source goes by its own sound or picture, so it cannot follow a player";
        context.reports.set_steering(self.refuse_reports(why, context));
        let is_over =
            Box::pin(recognition::play(&self.settings.input, fetcher, &self.settings.recognition, context)).await?;
        Ok(if is_over { End::Played } else { End::Closed })
    }
}

const LIVE: &str = "the source is a live broadcast, which cannot follow a player; give it a delay instead";

impl Source for MediaSource {
    async fn play(&mut self, context: &mut SourceContext) -> Result<(), Interruption> {
        let read = self.read_once(context).await;
        if self.retry() == Retry::Never {
            self.finish(context).await;
        } else if read.as_ref().is_ok_and(|end| *end == End::Closed) {
            return Err(Interruption::ended());
        }
        read.map(drop)
    }

    fn retry(&self) -> Retry {
        match self.connection {
            Some(_) => Retry::AtOnce,
            None if self.settings.input.is_network() => Retry::WithBackoff,
            None => Retry::Never,
        }
    }

    fn check(&self) -> anyhow::Result<()> {
        if let Input::File(path) = &self.settings.input {
            let metadata = path.metadata().with_context(|| format!("cannot read {}", path.display()))?;
            ensure!(!metadata.is_dir(), "{} is a folder", path.display());
        }
        self.check_catalogue()
    }
}

/// Says whether it held a message.
async fn give_line((number, message): Line, context: &SourceContext) -> bool {
    match message {
        Ok(message) => context.send(message).await,
        Err(error) => {
            context.fault("bad_line", format_args!("line {number}: {error}; skipped"));
            return false;
        }
    }
    true
}
