//! Puts what recognition has learnt in the order of the input's time, and keeps the reader in step with the clock.

use std::time::Duration;

use semcast_acr::follow::{Change, MAX_WINDOW, Sight};
use semcast_sdk::data::Watermark;
use semcast_signal::MediaTime;
use semcast_signal::atsc::Trigger;
use semcast_timeline::Schedule;
use semcast_timeline::interactive::Arrival;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until, timeout};

use super::Lookup;
use super::presenter::{Act, show};
use super::wire::{Candidate, seconds};
use crate::clock::{Clock, Progress};
use crate::pipeline::Lane;
use crate::sources::context::{Item, SourceParts};

/// Nothing that is learnt is about a moment further back.
const SETTLES_IN: f64 = MAX_WINDOW + 1.0;
/// How far a recording is read ahead of its picture.
const AHEAD: f64 = SETTLES_IN + 3.0;
/// A live input that comes this much later than it used to has stalled, and is no longer timed by the past.
const STALL: Duration = Duration::from_millis(300);
/// One that sends nothing for this long is paused.
const PAUSE: Duration = Duration::from_secs(3);
/// How much slower than ours a live input's clock may run.
const DRIFT: f64 = 0.005;
const QUEUE: usize = 256;

/// The reader's side. Times are seconds of input.
pub struct Scheduler {
    pub sight: Sight,
    pub lane: Lane,
    clock: Clock,
    unsettled: Schedule<Act>,
    settled: mpsc::Sender<(MediaTime, Act)>,
    /// When the input's start was on screen. In a scan, only whether it has begun.
    zero: watch::Sender<Option<Instant>>,
    read_to: f64,
}

/// The second is to be run beside the reader, and ends after [`Scheduler::finish`].
pub fn open<'a>(
    parts: &'a SourceParts,
    is_recorded: bool,
    lookup: &'a Lookup,
) -> (Scheduler, impl Future<Output = ()> + 'a) {
    let (settled, acts) = mpsc::channel(QUEUE);
    let (zero, started) = watch::channel(None);
    let scheduler = Scheduler {
        sight: if is_recorded { Sight::Ahead } else { Sight::Live },
        lane: parts.lane.clone(),
        clock: parts.clock.clone(),
        unsettled: Schedule::default(),
        settled,
        zero,
        read_to: 0.0,
    };
    (scheduler, show(parts, acts, started, lookup))
}

impl Scheduler {
    pub fn is_real(&self) -> bool {
        self.clock.is_real()
    }

    pub fn add(&mut self, at: f64, act: Act) {
        self.unsettled.add(MediaTime::default() + seconds(at), act);
    }

    pub fn change(&mut self, Change { at, what }: Change, watermark: Option<Watermark>) {
        self.add(at, Act::Change(what, watermark));
    }

    pub fn triggers(&mut self, at: f64, entry: Candidate) {
        for text in &entry.triggers {
            let act = match text.parse::<Trigger>() {
                // The follower keeps the clock, and knows more than one answer does.
                Ok(trigger) => {
                    let trigger = Trigger { media_time: None, ..trigger };
                    Act::Item(Item::Trigger(trigger.into(), Arrival::Recognised(entry.frame()), None))
                }
                Err(fault) => Act::Fault("recognition", format!("from the server: {fault}")),
            };
            self.add(at, act);
        }
    }

    /// `None` if a live input is paused. `next` has to lose nothing when it is cancelled.
    pub async fn unless_paused<T>(&self, next: impl Future<Output = T>) -> Option<T> {
        if self.is_real() && self.sight == Sight::Live { timeout(PAUSE, next).await.ok() } else { Some(next.await) }
    }

    /// The input has just given what lies before `time`.
    pub fn arrived(&mut self, time: f64) {
        let (step, before) = (time - self.read_to, *self.zero.borrow());
        self.read_to = time;
        self.clock.report(Progress::Decoded(time as u64));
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

fn span(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds.min(1e9)).unwrap_or_default()
}
