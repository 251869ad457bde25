//! Carries out what a multiplex says: its clocks go to the timeline, and what is due goes to the lane.

use std::time::Duration;

use bytes::Bytes;
use semcast_io::input::{Connection, Interruption};
use semcast_sem::Reason;
use semcast_signal::ts::Framing;
use semcast_signal::{CaptionTrigger, Demux, Follow, MediaTime, Reading, Signal, Span, When};
use semcast_timeline::interactive::Arrival;
use semcast_timeline::{Due, MAX_WAITING, Timeline, Timing};
use tracing::{debug, info, warn};

use crate::clock::Progress;
use crate::cues::Command;
use crate::events;
use crate::pipeline::Accepted;
use crate::sources::context::{Item, SourceContext};
use crate::sources::lag::Lag;

/// [`take`](Self::take) each item that the demuxer gives, wait if its clock reference is not on screen yet, and then
/// [`release`](Self::release) what is due.
pub struct Multiplex {
    pub demux: Demux,
    timeline: Timeline<Item>,
    framing: Framing,
    follow: Follow,
    reading: Reading,
    /// The service whose clock or messages the last item bore on.
    touched: Option<Option<u16>>,
}

/// How what is due is to be fired.
#[derive(Clone, Copy, Default)]
pub struct Release {
    pub lag: Lag,
    /// The viewer has sought past what lies before this time, so that counts only towards whether a break is on.
    pub skipped_before: Option<MediaTime>,
}

impl Multiplex {
    pub fn new(framing: Framing, follow: Follow, reading: Reading) -> Self {
        let demux = Demux::new(framing, follow).reading(reading);
        Self { demux, timeline: Timeline::default(), framing, follow, reading, touched: None }
    }

    #[must_use]
    pub fn live(self) -> Self {
        Self { demux: self.demux.live(), ..self }
    }

    /// Forgets all that it has read.
    pub fn restart(&mut self) {
        *self = Self::new(self.framing, self.follow, self.reading);
    }

    pub fn now(&self, service: Option<u16>) -> Option<MediaTime> {
        self.timeline.now(service)
    }

    /// For a clock reference, gives its service and the playing time since the last. While `is_skipping`, nothing is
    /// fetched for a message unless it fires.
    pub async fn take(
        &mut self,
        item: semcast_signal::Item,
        context: &mut SourceContext,
        is_skipping: bool,
    ) -> Option<(u16, Duration)> {
        let signal = match item {
            semcast_signal::Item::Signal(signal) => signal,
            semcast_signal::Item::Trigger(trigger) => {
                self.take_trigger(trigger, context.name());
                return None;
            }
            _ => return None,
        };
        let health = &context.parts.health;
        match signal {
            Signal::Pcr { service, pcr, discontinuous } => {
                let step = self.timeline.step_clock(service, pcr, discontinuous);
                if let Some(by) = step.restarted_by {
                    context.parts.breaks.shift(Some(service), by);
                }
                self.touched = Some(Some(service));
                return Some((service, step.played));
            }
            Signal::NptReference { service, reference } => self.timeline.handle_npt_reference(service, reference),
            Signal::TimeOfDay(now) => self.timeline.handle_time_of_day(now),
            Signal::Programme(programme) => {
                self.note_programme(&programme);
                let (service, event_id) = (Some(programme.service), programme.event_id);
                let event = events::programme(context.name(), *programme);
                context.present(Item::Event(event.into()), None, Lag::default(), false).await;
                context.router.send(service, self.timeline.now(service), Command::Programme(event_id)).await;
            }
            Signal::Message(message, when) => {
                let (service, identity) = (message.service, message.identity);
                self.touched = Some(service);
                for span in &message.spans {
                    if let Span::Cancel { id } = *span {
                        self.timeline.cancel(service, |waiting| {
                            matches!(waiting, Item::Message(one) if one.message.spans.iter().any(|span| span.cue_id() == Some(id)))
                        });
                    }
                }
                let accepted =
                    if is_skipping { Accepted::deferred(*message) } else { context.parts.lane.accept(*message)? };
                self.timeline.handle_message(service, identity, when, Item::Message(accepted.into()));
            }
            Signal::App(service, signal) => {
                context.router.send(service, self.timeline.now(service), Command::Signal(signal)).await
            }
            Signal::Retimed(identity, when) => self.timeline.retime(identity, when),
            Signal::Retuned => {
                let cancelled = self.timeline.retune();
                info!(source = context.name(), cancelled, "the stream is now another channel, or another broadcast");
                context.parts.recent.clear();
                context.parts.breaks.close_all().await;
                context.router.retune().await;
                context.up().await;
            }
            Signal::Following(service) => info!(source = context.name(), service, "following"),
            Signal::NotFollowed(service) if self.follow == Follow::First => {
                let source = context.name();
                warn!(source, "service {service} has event messages too; --service {service} follows it instead");
            }
            Signal::NotFollowed(_) => {}
            Signal::Scrambled { service, pid } => {
                let detail = format!(
                    "the data stream on PID {pid:#06x} of service {service} is scrambled, so its event messages cannot \
                     be read; the tuner has to descramble it"
                );
                health.up_as("scrambled", Some(detail)).await;
            }
            Signal::Fault(fault) => health.fault(fault.kind.code(), fault),
        }
        None
    }

    /// Places the messages that count from a programme's start, and announces nothing.
    pub fn note_programme(&mut self, programme: &semcast_signal::Programme) {
        self.timeline
            .handle_programme_start(programme.service, programme.start.as_ref().map(|start| start.timestamp()));
    }

    pub async fn release(&mut self, context: &mut SourceContext, release: Release) {
        while let Some(due) = self.timeline.poll() {
            fire(due, context, release).await;
        }
        if let Some(service) = self.touched.take() {
            let now = self.timeline.now(service);
            if release.skipped_before.is_none() {
                context.parts.breaks.settle(service, now, release.lag).await;
            }
            context.router.tick(service, now).await;
        }
    }

    /// The input has ended. Gives all that still waits, each with how long after the end it is due.
    pub fn take_waiting(&mut self) -> Vec<(Duration, Due<Item>)> {
        self.timeline.finish()
    }

    /// The input is over for good, so what still waits fires at once.
    pub async fn finish(&mut self, context: &mut SourceContext) {
        for (_, due) in self.take_waiting() {
            fire(due, context, Release::default()).await;
        }
        context.parts.breaks.finish().await;
    }

    fn take_trigger(&mut self, CaptionTrigger { service, text, is_direct, pts }: CaptionTrigger, source: &str) {
        match text.parse() {
            Ok(trigger) => {
                let arrival = if is_direct { Arrival::Direct } else { Arrival::OnAir };
                let item = Item::Trigger(Box::new(trigger), arrival, Some(service));
                self.touched = Some(Some(service));
                self.timeline.handle_message(Some(service), None, When::Pts(pts), item);
            }
            Err(fault) => debug!(source, %fault, "a caption command is no trigger"),
        }
    }
}

pub async fn fire(Due { mut item, media_time, timing }: Due<Item>, context: &mut SourceContext, release: Release) {
    let is_skipped = release.skipped_before.is_some_and(|before| media_time.is_none_or(|time| time < before));
    match &mut item {
        Item::Message(accepted) => {
            accepted.message.media_time = media_time;
            accepted.message.is_silent |= is_skipped;
            match timing {
                Timing::Reached => {}
                Timing::Unknown => accepted.fail(Reason::TimeUnknown.because("the stream never said when its time is")),
                Timing::NoRoom => accepted.fail(
                    Reason::TooManyWaiting.because(format!("the limit of {MAX_WAITING} messages wait for their time")),
                ),
            }
        }
        _ if is_skipped => return,
        _ => {}
    }
    context.present(item, media_time, release.lag, release.skipped_before.is_some()).await;
}

/// Reads it as fast as it comes, with nothing to wait for.
pub async fn scan(
    multiplex: &mut Multiplex,
    start: Bytes,
    connection: &mut Connection,
    context: &mut SourceContext,
) -> Result<(), Interruption> {
    let mut next = Some(start);
    loop {
        let items = match &next {
            Some(chunk) => multiplex.demux.read(chunk),
            None => multiplex.demux.read_end(),
        };
        for item in items {
            multiplex.take(item, context, false).await;
            multiplex.release(context, Release::default()).await;
        }
        let Some(chunk) = next else { return Ok(()) };
        context.clock().report(Progress::Read(chunk.len() as u64));
        next = connection.next().await?;
    }
}
