//! Reads one source's bytes into its lane. `scan` and `serve` differ only in the clock.

use indicatif::ProgressBar;
use semcast_signal::ts::Framing;
use semcast_signal::{Demux, Follow, Signal, Summary};

use super::broadcast::Broadcast;
use super::kind::{self, Kind};
use super::lines::{Line, Lines};
use super::{Connection, Echoes, Faults, Interruption, Status};
use crate::lane::Lane;

/// Outlives a connection, so that a message is not given again after a reconnection.
pub struct Player {
    pub status: Status,
    pub faults: Faults,
    pub(super) echoes: Echoes,
    lane: Lane,
    follow: Follow,
    clock: Clock,
    demux: Option<Demux>,
    broadcast: Broadcast,
}

pub enum Clock {
    /// A recording plays at its own pace.
    Real,
    /// It is read as fast as it can be.
    Virtual(ProgressBar),
}

impl Player {
    pub fn new(lane: Lane, follow: Follow, clock: Clock) -> Self {
        let status = Status::new(matches!(clock, Clock::Real).then(|| lane.clone()));
        let broadcast = Broadcast::new(lane.clone());
        Self {
            status,
            faults: Faults::default(),
            echoes: Echoes::default(),
            lane,
            follow,
            clock,
            demux: None,
            broadcast,
        }
    }

    /// Reads a connection to its end.
    pub async fn play(&mut self, mut connection: Connection) -> Result<(), Interruption> {
        let (kind, start) = kind::detect(&mut connection).await?;
        self.status.up().await;
        // A recording is meant to play again from its start.
        if connection.recorded_size.is_none() {
            self.echoes.tune_in();
        }
        match kind {
            Kind::Broadcast(framing) => self.play_broadcast(framing, start, connection).await,
            Kind::Lines => self.play_lines(start, connection).await,
        }
    }

    /// No other connection will follow.
    pub async fn finish(&mut self) {
        let signals = self.demux.as_mut().map(Demux::finish).unwrap_or_default();
        self.handle(signals).await;
        self.abandon().await;
    }

    /// Reading stops short of the end, so half a packet is no damage.
    pub async fn abandon(&mut self) {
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
            None => self.demux = Some(Demux::new(framing, self.follow)),
        }
        if matches!(self.clock, Clock::Real) && rest.recorded_size.is_some() {
            self.broadcast.start_pacing();
        }
        let mut next = Some(start.into());
        while let Some(chunk) = next {
            self.advance(&chunk);
            let signals = self.demux.as_mut().map(|demux| demux.push(&chunk)).unwrap_or_default();
            self.handle(signals).await;
            next = rest.next().await?;
        }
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
                self.faults.record(self.lane.source(), "bad_line", format_args!("line {number}: {error}; skipped"));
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
