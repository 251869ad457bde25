//! A recorded multiplex, which plays once at its own pace or at that of the player that reports on it.
//!
//! A transport stream has no index. A seek reads on to its place without firing anything, from the start if it has to.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::time::Duration;

use bytes::Bytes;
use jiff::SignedDuration;
use semcast_io::input::{Connection, Input, InputFetcher, Interruption};
use semcast_signal::{AppSignal, Item, MediaTime, Programme, Signal, Stamp};
use semcast_timeline::Seek;
use tokio::time::Instant;

use super::multiplex::{Multiplex, Release, fire};
use super::viewer::Viewer;
use crate::clock::sleep_for;
use crate::cues::Command;
use crate::sources::context::SourceContext;
use crate::sources::lag::Lag;
use crate::sources::reports::Report;

/// A player's position is known to about this, so a cue that close before it was not skipped.
const PRECISION: SignedDuration = SignedDuration::from_millis(50);
/// How far the first picture may lie from the first clock reference.
const MAX_LEAD: i64 = 10 * Stamp::HZ;
/// Waiting this long for data is a pause in the picture.
const BUFFERING: Duration = Duration::from_millis(500);
/// Tables of applications that are kept while a seek reads past them.
const MAX_SKIPPED_TABLES: usize = 256;
/// How many of its first bytes are kept, to tell whether a new connection gives the same recording.
const PREFIX_BYTES: usize = 16 << 10;

pub struct Recording {
    multiplex: Multiplex,
    size: u64,
    prefix: Vec<u8>,
    waits_for_player: bool,
    viewer: Option<Viewer>,
    /// How far it has been read, in bytes and in playing time from the first clock reference.
    offset: u64,
    played: Duration,
    service: Option<u16>,
    first_reference: Option<Stamp>,
    first_picture: Option<Stamp>,
    /// From the first clock reference to the first picture.
    lead: SignedDuration,
    programme: Option<Box<Programme>>,
    /// The last of each that a seek has read past, by what it is about.
    skipped: BTreeMap<String, Signal>,
}

/// Why reading does not go on.
enum Stop {
    /// The viewer has gone back.
    Rewind,
    Interrupted(Interruption),
}

impl Recording {
    pub fn new(multiplex: Multiplex, size: u64, waits_for_player: bool) -> Self {
        Self {
            multiplex,
            size,
            prefix: Vec::new(),
            waits_for_player,
            viewer: None,
            offset: 0,
            played: Duration::ZERO,
            service: None,
            first_reference: None,
            first_picture: None,
            lead: SignedDuration::ZERO,
            programme: None,
            skipped: BTreeMap::new(),
        }
    }

    /// After its end it stays, for a player that seeks back.
    pub async fn play(
        &mut self,
        start: Bytes,
        connection: &mut Connection,
        input: &Input,
        fetcher: &InputFetcher,
        context: &mut SourceContext,
    ) -> Result<Infallible, Interruption> {
        context.parts.breaks.close_all().await;
        match self.read(Some(start), connection, context).await {
            Stop::Rewind => self.rewind(),
            Stop::Interrupted(interruption) => return Err(interruption),
        }
        connection.close();
        self.resume(input, fetcher, context).await
    }

    /// Opens it again where reading stopped.
    pub async fn resume(
        &mut self,
        input: &Input,
        fetcher: &InputFetcher,
        context: &mut SourceContext,
    ) -> Result<Infallible, Interruption> {
        // Standard input itself cannot be read from its start again, but the file behind it can.
        let input = if *input == Input::Stdin { &Input::File("/dev/stdin".into()) } else { input };
        loop {
            let mut connection = Connection::open_at(input, fetcher, self.offset).await?;
            // A file that is still being recorded grows, and is the same one.
            if connection.recorded_size.is_some_and(|size| size < self.size) {
                return Err(Interruption::new("unreadable", "the recording has been replaced by a shorter one"));
            }
            connection.expect_prefix(self.prefix.clone().into());
            context.parts.health.recover().await;
            self.multiplex.demux.forget_applications();
            let position = self.position();
            self.viewer(context).go_on_from(position, context.clock().now());
            match self.read(None, &mut connection, context).await {
                Stop::Rewind => self.rewind(),
                Stop::Interrupted(interruption) => return Err(interruption),
            }
        }
    }

    async fn read(&mut self, start: Option<Bytes>, connection: &mut Connection, context: &mut SourceContext) -> Stop {
        let Err(stop) = self.read_to_end(start, connection, context).await;
        stop
    }

    async fn read_to_end(
        &mut self,
        mut start: Option<Bytes>,
        connection: &mut Connection,
        context: &mut SourceContext,
    ) -> Result<Infallible, Stop> {
        self.reach(self.position().min(MediaTime::default()), context).await?;
        loop {
            let asked = Instant::now();
            let next = if start.is_some() { Ok(start.take()) } else { connection.next().await };
            let Some(chunk) = next.map_err(Stop::Interrupted)? else { break };
            if asked.elapsed() >= BUFFERING {
                let position = self.position();
                self.viewer(context).go_on_from(position, context.clock().now());
            }
            if self.offset == self.prefix.len() as u64 {
                self.prefix.extend(chunk.iter().take(PREFIX_BYTES - self.prefix.len()));
            }
            self.offset += chunk.len() as u64;
            let items = self.multiplex.demux.read(&chunk);
            self.handle(items, context).await?;
        }
        connection.close();
        let items = self.multiplex.demux.read_end();
        self.handle(items, context).await?;
        let (end, clock) = (self.position(), self.multiplex.now(self.service));
        for (ahead, due) in self.multiplex.take_waiting() {
            let ahead = SignedDuration::try_from(ahead).unwrap_or_default();
            let release = self.come_to(end + ahead, clock.map(|clock| clock + ahead), context).await?;
            fire(due, context, release).await;
        }
        context.parts.breaks.finish().await;
        context.parts.breaks.close_all().await;
        context.parts.health.down(Interruption::ended()).await;
        loop {
            let report = context.reports.next().await;
            self.steer(&report, context).await?;
        }
    }

    async fn handle(&mut self, items: Vec<Item>, context: &mut SourceContext) -> Result<(), Stop> {
        for item in items {
            let is_skipping = self.viewer(context).sought.is_some();
            let Some(item) = self.look_at(item, is_skipping, context) else { continue };
            let release = match self.multiplex.take(item, context, is_skipping).await {
                Some((service, played)) => {
                    self.service = Some(service);
                    self.played += played;
                    self.come_to(self.position(), self.multiplex.now(self.service), context).await?
                }
                None if is_skipping => Release { lag: Lag::default(), skipped_before: Some(MediaTime::MAX) },
                None => self.on_time(self.position(), context),
            };
            self.multiplex.release(context, release).await;
            if release.skipped_before.is_some() && self.viewer(context).sought.is_none() {
                self.end_seek(context).await;
            }
        }
        Ok(())
    }

    /// Notes where the first picture is, and holds back the states that a seek reads past.
    fn look_at(&mut self, item: Item, is_skipping: bool, context: &SourceContext) -> Option<Item> {
        let about = match &item {
            Item::FirstPicture { pts, .. } => {
                self.first_picture.get_or_insert(*pts);
                None
            }
            Item::Signal(Signal::Pcr { pcr, .. }) => {
                self.first_reference.get_or_insert(*pcr);
                None
            }
            Item::Signal(Signal::Programme(programme)) => {
                self.multiplex.note_programme(programme);
                if !is_skipping && self.programme.replace(programme.clone()).as_ref() == Some(programme) {
                    return None;
                }
                Some("0 programme".into())
            }
            Item::Signal(Signal::App(_, AppSignal::Index { component, .. })) => Some(format!("1 {component}")),
            Item::Signal(Signal::App(_, AppSignal::Ait { table, .. })) => Some(format!("2 {table}")),
            _ => None,
        };
        let ticks = self.first_picture.zip(self.first_reference).map(|(picture, reference)| picture.since(reference));
        let lead =
            MediaTime::from_ticks(ticks.filter(|ticks| ticks.abs() <= MAX_LEAD).unwrap_or(0)) - MediaTime::default();
        let moved = lead - std::mem::replace(&mut self.lead, lead);
        if !moved.is_zero() {
            self.viewer(context).move_zero(moved, context.clock().now());
        }
        match (about.filter(|_| is_skipping && self.skipped.len() < MAX_SKIPPED_TABLES), item) {
            (Some(about), Item::Signal(signal)) => {
                self.skipped.insert(about, signal);
                None
            }
            (_, item) => Some(item),
        }
    }

    /// Waits until `position`, at which the signal's clock reads `clock`, is on screen, unless a seek has skipped it.
    async fn come_to(
        &mut self,
        position: MediaTime,
        clock: Option<MediaTime>,
        context: &mut SourceContext,
    ) -> Result<Release, Stop> {
        self.reach(position, context).await?;
        let viewer = self.viewer(context);
        let Some(sought) = viewer.sought else { return Ok(self.on_time(position, context)) };
        viewer.sought.take_if(|sought| position >= *sought && clock.is_some());
        let skipped_before = clock.map_or(MediaTime::MAX, |clock| clock + (sought - position - PRECISION));
        Ok(Release { lag: Lag::default(), skipped_before: Some(skipped_before) })
    }

    fn on_time(&mut self, position: MediaTime, context: &SourceContext) -> Release {
        let behind = self.viewer(context).time_since(position, context.clock().now());
        Release { lag: Lag { behind, watched: None }, skipped_before: None }
    }

    /// Tells how things stand at the place that the viewer has sought.
    async fn end_seek(&mut self, context: &mut SourceContext) {
        for signal in std::mem::take(&mut self.skipped).into_values() {
            if let Some(item) = self.look_at(Item::Signal(signal), false, context) {
                self.multiplex.take(item, context, false).await;
            }
        }
        if let Some(now) = self.multiplex.now(self.service) {
            context.parts.breaks.settle_at_once(self.service, now).await;
        }
    }

    async fn reach(&mut self, position: MediaTime, context: &mut SourceContext) -> Result<(), Stop> {
        loop {
            let report = match context.reports.try_next() {
                Some(report) => report,
                None => match self.viewer(context).time_until(position, context.clock().now()) {
                    Some(Duration::ZERO) => return Ok(()),
                    wait => tokio::select! {
                        () = sleep_for(wait) => continue,
                        report = context.reports.next() => report,
                    },
                },
            };
            self.steer(&report, context).await?;
        }
    }

    async fn steer(&mut self, report: &Report, context: &SourceContext) -> Result<(), Stop> {
        let Some(position) = report.position() else { return Ok(()) };
        let seek = self.viewer(context).steer(position, report.rate(), context.clock().now());
        context.parts.cues.send(Command::Rate(report.rate())).await;
        let Some(seek) = seek else { return Ok(()) };
        context.parts.cues.send(Command::Sought(seek)).await;
        if seek == Seek::Forward || position >= self.position() {
            return Ok(());
        }
        context.parts.breaks.forget();
        Err(Stop::Rewind)
    }

    fn rewind(&mut self) {
        self.multiplex.restart();
        self.offset = 0;
        self.played = Duration::ZERO;
        self.skipped.clear();
    }

    /// That of the last clock reference.
    fn position(&self) -> MediaTime {
        MediaTime::default() + (SignedDuration::try_from(self.played).unwrap_or_default() - self.lead)
    }

    fn viewer(&mut self, context: &SourceContext) -> &mut Viewer {
        self.viewer.get_or_insert_with(|| Viewer::new(self.waits_for_player, context.clock().now()))
    }
}
