//! A multiplex that is on air, across its connections.

use std::time::Duration;

use bytes::Bytes;
use semcast_io::input::{Connection, Interruption};
use semcast_signal::ts::Framing;
use semcast_signal::{Item, MediaTime, Signal, Stamp};
use tokio::time::{Instant, timeout_at};

use super::backlog::Backlog;
use super::multiplex::{Multiplex, Release};
use crate::clock::Moment;
use crate::events::IN_TIME;
use crate::sources::context::SourceContext;
use crate::sources::lag::Lag;
use crate::sources::supervise::OUTAGE;

/// A broadcast never pauses, so after this long without data it may be another one.
const SILENCE: Duration = Duration::from_secs(1);
/// After an outage, it reads this long and this much ahead, to see whether what comes has piled up.
const PROBE: Duration = Duration::from_millis(250);
const MAX_PROBED: usize = 8 << 20;
/// A clock that runs further than this in the probe is rushing through a backlog.
const RUSHING: i64 = Stamp::HZ;

pub struct Live {
    pub multiplex: Multiplex,
    last_data: Option<Moment>,
    /// The last reading of the signal's clock.
    clock: Option<MediaTime>,
    backlog: Option<Backlog>,
    lag: Lag,
}

impl Live {
    pub fn new(multiplex: Multiplex) -> Self {
        Self { multiplex: multiplex.live(), last_data: None, clock: None, backlog: None, lag: Lag::default() }
    }

    pub fn reconnect(&mut self, framing: Framing) {
        self.multiplex.demux.resume(framing);
        self.multiplex.demux.silence(Duration::ZERO);
    }

    pub async fn read(
        &mut self,
        start: Bytes,
        connection: &mut Connection,
        context: &mut SourceContext,
    ) -> Result<(), Interruption> {
        context.parts.breaks.set_live(true);
        let mut next = Ok(Some(start));
        while let Some(chunk) = next? {
            let silence = self.last_data.replace(Moment::now()).map(Moment::elapsed).unwrap_or_default();
            if silence >= SILENCE {
                self.multiplex.demux.silence(silence);
            }
            if silence >= OUTAGE {
                self.multiplex.demux.forget_applications();
            }
            let mut end = None;
            let items = match self.clock.filter(|_| silence > IN_TIME) {
                Some(stopped_at) => {
                    let (probed, is_full) = probe(chunk, connection, &mut end).await;
                    let items = self.multiplex.demux.read(&probed);
                    let ran = references(&items)
                        .next_back()
                        .zip(references(&items).next())
                        .map(|(last, first)| last.since(first));
                    let is_rushing = is_full || ran.is_some_and(|ran| ran > RUSHING);
                    self.backlog = Some(Backlog::new(stopped_at, silence, is_rushing, context.clock().now()));
                    items
                }
                None => self.multiplex.demux.read(&chunk),
            };
            self.handle(items, context).await;
            next = match end {
                Some(end) => end.map(|()| None),
                None => connection.next().await,
            };
        }
        let items = self.multiplex.demux.read_end();
        self.handle(items, context).await;
        Ok(())
    }

    async fn handle(&mut self, items: Vec<Item>, context: &mut SourceContext) {
        references(&items).take(1).for_each(|pcr| context.parts.recent.hear_clock(pcr));
        for mut item in items {
            match &mut item {
                Item::Signal(Signal::Message(message, _)) if context.parts.recent.is_repeat(message) => {
                    if message.spans.is_empty() {
                        continue;
                    }
                    // It was told before, but its break may still be on.
                    message.is_silent = true;
                }
                Item::Signal(Signal::Retuned) => (self.backlog, self.clock, self.lag) = Default::default(),
                _ => {}
            }
            let stepped = self.multiplex.take(item, context, false).await;
            if let Some(signal) = stepped.and_then(|(service, _)| self.multiplex.now(Some(service))) {
                self.clock = Some(signal);
                let lag = self.backlog.as_mut().and_then(|backlog| backlog.lag(signal, context.clock().now()));
                self.backlog.take_if(|_| lag.is_none());
                self.lag = lag.unwrap_or_default();
            }
            self.multiplex.release(context, Release { lag: self.lag, skipped_before: None }).await;
        }
    }
}

fn references(items: &[Item]) -> impl DoubleEndedIterator<Item = Stamp> {
    items.iter().filter_map(|item| if let Item::Signal(Signal::Pcr { pcr, .. }) = item { Some(*pcr) } else { None })
}

/// Gives `first` and what follows it in the probe's time, and whether that reached the probe's size. If the connection
/// ends meanwhile, `end` says how.
async fn probe(
    first: Bytes,
    connection: &mut Connection,
    end: &mut Option<Result<(), Interruption>>,
) -> (Vec<u8>, bool) {
    let mut bytes = Vec::from(first);
    let deadline = Instant::now() + PROBE;
    while bytes.len() < MAX_PROBED && end.is_none() && Instant::now() < deadline {
        match timeout_at(deadline, connection.next()).await {
            Ok(Ok(Some(chunk))) => bytes.extend_from_slice(&chunk),
            Ok(ended) => *end = Some(ended.map(drop)),
            Err(_) => break,
        }
    }
    let is_full = bytes.len() >= MAX_PROBED;
    (bytes, is_full)
}
