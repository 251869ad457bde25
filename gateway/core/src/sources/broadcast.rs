//! Carries out what a multiplex says: its clocks go to the timeline, and what is due goes to the lane.

use std::time::Duration;

use semcast_sem::Reason;
use semcast_signal::{Carrier, Follow, Signal, Span};
use semcast_timeline::{Due, MAX_WAITING, Timeline, Timing};
use tokio::time::{Instant, sleep_until};
use tracing::{debug, info, warn};

use super::Stage;
use super::applications::Applications;
use crate::cues::Command;
use crate::events;
use crate::pipeline::{Accepted, Lane};
use crate::pipeline::{Faults, Status};

pub struct Broadcast {
    pub stage: Stage,
    applications: Applications,
    timeline: Timeline<Accepted>,
    /// While a recording plays at its real pace: when the stream's present moment is on screen.
    pace: Option<Instant>,
}

impl Broadcast {
    pub fn new(lane: Lane, applications: Applications) -> Self {
        Self { stage: Stage::new(lane), applications, timeline: Timeline::default(), pace: None }
    }

    pub fn start_pacing(&mut self) {
        self.pace = Some(Instant::now());
    }

    pub async fn handle(&mut self, signal: Signal, follow: Follow, faults: &mut Faults, status: &mut Status) {
        let lane = &self.stage.lane;
        let (source, mut touched) = (lane.source(), None);
        match signal {
            Signal::Pcr { service, pcr, discontinuous } => {
                let played = self.timeline.handle_pcr(service, pcr, discontinuous);
                touched = Some(Some(service));
                if let Some(pace) = &mut self.pace {
                    *pace += played;
                    sleep_until(*pace).await;
                }
            }
            Signal::NptReference { service, reference } => self.timeline.handle_npt_reference(service, reference),
            Signal::TimeOfDay(now) => self.timeline.handle_time_of_day(now),
            Signal::Programme(programme) => {
                let start = programme.start.as_ref().map(|start| start.timestamp());
                self.timeline.handle_programme_start(programme.service, start);
                let (service, event_id) = (Some(programme.service), programme.event_id);
                lane.announce(events::programme(source, *programme)).await;
                self.applications.send(service, self.timeline.now(service), Command::Programme(event_id)).await;
            }
            Signal::Message(message, when) => {
                let (service, identity) = (message.service, message.identity);
                touched = Some(service);
                for span in &message.spans {
                    if let Span::Cancel { id } = *span {
                        self.timeline.cancel(service, |waiting| {
                            waiting.message.spans.iter().any(|span| span.cue_id() == Some(id))
                        });
                    }
                }
                if let Some(accepted) = lane.accept(*message) {
                    self.timeline.handle_message(service, identity, when, accepted);
                }
            }
            Signal::App(service, signal) => {
                self.applications.send(service, self.timeline.now(service), Command::Signal(signal)).await
            }
            Signal::Retimed(identity, when) => self.timeline.retime(identity, when),
            Signal::Retuned => {
                let cancelled = self.timeline.retune();
                info!(source, cancelled, "the stream is now another channel");
                self.stage.close_all().await;
                self.applications.retune().await;
                status.up().await;
            }
            Signal::Following(service) => info!(source, service, "following"),
            Signal::NotFollowed(service) if follow == Follow::First => {
                warn!(source, "service {service} has event messages too; --service {service} follows it instead");
            }
            Signal::NotFollowed(_) => {}
            Signal::Scrambled { service, pid } => status.scrambled(service, pid).await,
            Signal::Fault(fault) => faults.record(fault.kind.code(), fault),
        }
        while let Some(due) = self.timeline.poll() {
            self.fire(due).await;
        }
        if let Some(service) = touched {
            self.stage.settle(service, self.timeline.now(service)).await;
            self.applications.tick(service, self.timeline.now(service)).await;
        }
    }

    /// The input is over for good, so what still waits fires too.
    pub async fn finish(&mut self) {
        for (ahead, due) in self.timeline.finish() {
            if let Some(end) = self.pace.filter(|_| ahead > Duration::ZERO) {
                sleep_until(end + ahead).await;
            }
            self.fire(due).await;
        }
        self.stage.finish().await;
    }

    async fn fire(&mut self, Due { mut item, media_time, timing }: Due<Accepted>) {
        if item.message.carrier == Carrier::Trigger {
            if let Err(fault) = self.applications.trigger(&item.message, media_time).await {
                debug!(source = self.stage.lane.source(), %fault, "a caption command is no trigger");
            }
            return;
        }
        item.message.media_time = media_time;
        match timing {
            Timing::Reached => {}
            Timing::Unknown => item.fail(Reason::TimeUnknown.because("the stream never said when its time is")),
            Timing::NoRoom => item.fail(
                Reason::TooManyWaiting.because(format!("the limit of {MAX_WAITING} messages wait for their time")),
            ),
        }
        self.stage.fire(media_time, item, false).await;
    }
}
