//! Puts what recognition has learnt in the order of the input's time, and carries each thing out at its moment.

use std::time::Duration;

use indicatif::ProgressBar;
use jiff::SignedDuration;
use semcast_acr::follow::{Change, MAX_WINDOW, Sight, What};
use semcast_sdk::data::{Content, Watermark};
use semcast_signal::atsc::Trigger;
use semcast_signal::{Label, MediaTime};
use semcast_timeline::Schedule;
use semcast_timeline::interactive::{Arrival, Playback};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until};

use super::Lookup;
use super::wire::{Entry, seconds};
use crate::events;
use crate::fetch::Fetcher;
use crate::input::{Faults, Status};
use crate::interactive::{Command, Desk};
use crate::lane::{Accepted, Lane};

/// Nothing that is learnt is about a moment further back.
const SETTLES_IN: f64 = MAX_WINDOW + 1.0;
/// How far a recording is read ahead of its picture.
const AHEAD: f64 = SETTLES_IN + 3.0;
/// A live input that comes this much later than it used to has stalled, and is no longer timed by the past.
const STALL: Duration = Duration::from_millis(300);
/// How much slower than ours a live input's clock may run.
const DRIFT: f64 = 0.005;
const QUEUE: usize = 256;

pub struct Parts<'a> {
    pub lane: &'a Lane,
    pub desk: &'a Desk,
    pub fetcher: &'a Fetcher,
    pub status: &'a mut Status,
    pub faults: &'a mut Faults,
    /// Only in a scan.
    pub progress: Option<&'a ProgressBar>,
}

pub enum Act {
    Change(What, Option<Watermark>),
    /// A server's triggers, and the position that they are for.
    Triggers(SignedDuration, Vec<String>),
    Message(Box<Accepted>),
    Unresolved(Watermark),
    Fault(&'static str, String),
}

/// The reader's side. Times are seconds of input.
pub struct Stage {
    pub sight: Sight,
    pub lane: Lane,
    progress: Option<ProgressBar>,
    unsettled: Schedule<Act>,
    settled: mpsc::Sender<(MediaTime, Act)>,
    /// When the input's start was on screen. In a scan, only whether it has begun.
    zero: watch::Sender<Option<Instant>>,
    read_to: f64,
}

/// The second is to be run beside the reader, and ends after [`Stage::finish`].
pub fn open<'a>(parts: Parts<'a>, is_recorded: bool, lookup: &'a Lookup) -> (Stage, impl Future<Output = ()> + 'a) {
    let ((settled, acts), (zero, started)) = (mpsc::channel(QUEUE), watch::channel(None));
    let sight = if is_recorded { Sight::Ahead } else { Sight::Live };
    let (lane, progress) = (parts.lane.clone(), parts.progress.cloned());
    let stage = Stage { sight, lane, progress, unsettled: Schedule::default(), settled, zero, read_to: 0.0 };
    (stage, parts.show(acts, started, lookup))
}

impl Stage {
    pub fn is_real(&self) -> bool {
        self.progress.is_none()
    }

    pub fn add(&mut self, at: f64, act: Act) {
        self.unsettled.add(MediaTime::default() + seconds(at), act);
    }

    pub fn change(&mut self, Change { at, what }: Change, watermark: Option<Watermark>) {
        self.add(at, Act::Change(what, watermark));
    }

    pub fn triggers(&mut self, at: f64, entry: Entry) {
        if !entry.triggers.is_empty() {
            self.add(at, Act::Triggers(entry.frame(), entry.triggers));
        }
    }

    /// The input has just given what lies before `time`.
    pub fn arrived(&mut self, time: f64) {
        let (step, before) = (time - self.read_to, *self.zero.borrow());
        self.read_to = time;
        if let Some(progress) = &self.progress {
            progress.set_position(time as u64);
        }
        let now = Instant::now();
        let latest = now.checked_sub(span(time)).unwrap_or(now);
        let zero = match (self.sight, before) {
            (Sight::Live, Some(zero)) if latest < zero + STALL => latest.min(zero + span(step * DRIFT)),
            (Sight::Live, _) => latest,
            // An input that cannot keep up plays with a pause, as it does in any player.
            (Sight::Ahead, Some(zero)) => zero.max(latest),
            (Sight::Ahead, None) => return,
        };
        self.zero.send_replace(Some(zero));
    }

    /// All that is to be learnt from the input up to `time` has been added. A recording waits here for its picture.
    pub async fn reached(&mut self, time: f64) {
        if self.sight == Sight::Live {
            return self.settle(MediaTime::MAX).await;
        }
        if time >= AHEAD {
            self.begin();
        }
        self.settle(MediaTime::default() + seconds(time - SETTLES_IN)).await;
        let zero = self.zero.borrow().filter(|_| self.is_real());
        if let Some(zero) = zero {
            sleep_until(zero + span(time - AHEAD)).await;
        }
    }

    pub async fn finish(mut self) {
        if self.read_to > 0.0 || !self.unsettled.is_empty() {
            self.begin();
        }
        self.settle(MediaTime::MAX).await;
        let zero = self.zero.borrow().filter(|_| self.is_real());
        if let Some(zero) = zero {
            sleep_until(zero + span(self.read_to)).await;
        }
    }

    fn begin(&self) {
        self.zero.send_if_modified(|zero| zero.is_none() && zero.replace(Instant::now()).is_none());
    }

    async fn settle(&mut self, until: MediaTime) {
        while let Some((at, act)) = self.unsettled.next_due().zip(self.unsettled.pop_due(until)) {
            if self.settled.capacity() == 0 {
                self.begin();
            }
            let _ = self.settled.send((at, act)).await;
        }
    }
}

impl Parts<'_> {
    async fn show(
        mut self,
        mut acts: mpsc::Receiver<(MediaTime, Act)>,
        mut zero: watch::Receiver<Option<Instant>>,
        lookup: &Lookup,
    ) {
        if zero.wait_for(Option::is_some).await.is_err() {
            return;
        }
        self.status.up().await;
        while let Some((at, act)) = acts.recv().await {
            let since_start = (at - MediaTime::default()).max(SignedDuration::ZERO).unsigned_abs();
            let moment = zero.borrow().filter(|_| self.progress.is_none()).map(|zero| zero + since_start);
            match moment {
                Some(moment) => sleep_until(moment).await,
                None => drop(self.desk.ask(|done| Command::RunTo(at, done)).await),
            }
            self.lane.tracker.reach(None, Some(at));
            self.carry_out(act, at, moment, lookup).await;
        }
        self.desk.ask(|done| Command::Tick(None, done)).await;
    }

    async fn carry_out(&mut self, act: Act, at: MediaTime, moment: Option<Instant>, lookup: &Lookup) {
        match act {
            Act::Change(what, watermark) => {
                let (playback, tables) = match what {
                    What::Found { place, watched_from, cause } => {
                        let tables = lookup.tables(&place.locator).await;
                        for fault in tables.iter().flat_map(|tables| &tables.faults) {
                            self.faults.record("table", fault);
                        }
                        let position = place.position + moment.map_or(0.0, |moment| moment.elapsed().as_secs_f64());
                        let (locator, position) =
                            (Some(place.locator.clone()), Some((position * 1000.0).round() / 1000.0));
                        self.announce(Content { locator, position, cause: cause.name().into(), watermark }, at).await;
                        (Playback::Found { locator: place.locator, position: seconds(watched_from) }, tables)
                    }
                    What::Playing { position, lasts } => {
                        (Playback::Playing { position: seconds(position), lasts: seconds(lasts) }, None)
                    }
                    What::Lost(loss) => {
                        // What was due up to this moment comes first.
                        self.desk.ask(|done| Command::Tick(None, done)).await;
                        self.announce(Content { cause: loss.name().into(), ..Content::default() }, at).await;
                        (Playback::Lost, None)
                    }
                    What::Left => (Playback::Left, None),
                };
                self.desk.send(Command::Playback { playback, at: moment, tables: tables.map(Box::new) }).await;
            }
            Act::Triggers(frame, triggers) => {
                for text in triggers {
                    match text.parse::<Trigger>() {
                        // The follower keeps the clock, and knows more than one answer does.
                        Ok(trigger) => {
                            let trigger = Trigger { media_time: None, ..trigger };
                            self.desk.send(Command::Trigger(trigger, Arrival::Recognised(frame))).await
                        }
                        Err(fault) => self.faults.record("recognition", format_args!("from the server: {fault}")),
                    }
                }
            }
            Act::Message(mut accepted) => {
                if self.progress.is_some() {
                    accepted.message.labels.push((events::INPUT_TIME, Label::Text(at.to_string())));
                }
                self.lane.fire(*accepted).await
            }
            Act::Unresolved(watermark) => {
                self.announce(
                    Content { cause: "unresolved".into(), watermark: Some(watermark), ..Content::default() },
                    at,
                )
                .await
            }
            Act::Fault(kind, fault) => self.faults.record(kind, fault),
        }
    }

    async fn announce(&self, content: Content, at: MediaTime) {
        let mut event = events::content(self.lane.source(), &content);
        event.extensions.extend(self.progress.map(|_| (events::INPUT_TIME.into(), at.to_string().into())));
        self.lane.announce(event).await;
    }
}

fn span(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds.min(1e9)).unwrap_or_default()
}
