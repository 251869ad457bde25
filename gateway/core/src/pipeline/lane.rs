//! Carries one source's messages through conversion to the journal, in order.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use semcast_sem::{Failure, Reason};
use semcast_signal::Message;
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;
use tracing::warn;

use super::Output;
use crate::clock::Moment;
use crate::events::{self, Draft};
use crate::journal::{Entry, Receipt, Submission};
use crate::metrics::Metrics;
use crate::pipeline::convert::{Conversion, Converter, Quota};
use crate::position::{Position, PositionTracker};
use crate::store::StoreError;

/// Messages of one source that have fired and wait behind another's definition.
pub const MAX_QUEUED: usize = 1024;
/// After this many runaway scripts in one backlog, overdue messages no longer wait for more of them.
const MAX_RUNAWAYS: u32 = 3;

/// What all lanes share.
#[derive(Clone)]
pub struct Lanes {
    pub converter: Arc<Converter>,
    pub metrics: Arc<Metrics>,
}

#[derive(Clone)]
pub struct Lane {
    pub tracker: PositionTracker,
    pub metrics: Arc<Metrics>,
    source: Arc<str>,
    converter: Arc<Converter>,
    quota: Arc<Quota>,
    queue: mpsc::Sender<Job>,
}

/// A message that has arrived and not yet fired.
pub struct Accepted {
    pub message: Message,
    /// `None` if it is to begin only when the message fires.
    conversion: Option<Result<Conversion, Failure>>,
}

/// Resolves once a submitted message's event is stored.
pub type Stored = oneshot::Receiver<Result<Arc<Entry>, StoreError>>;

#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Refusal {
    #[error("the limit of {MAX_QUEUED} messages are waiting already")]
    Full,
    #[error("the gateway is stopping")]
    Stopping,
}

enum Job {
    Message(Box<Fired>),
    Event(Box<Submission>),
}

struct Fired {
    message: Message,
    conversion: Result<Conversion, Failure>,
    at: Moment,
    late: Duration,
    receipt: Option<Receipt>,
    position: Position,
}

impl Lanes {
    /// Also gives the lane's task. Once `stop` is cancelled, it takes nothing new, finishes what it holds, and ends.
    pub fn open(
        &self,
        source: &str,
        capacity: usize,
        output: Output,
        stop: CancellationToken,
    ) -> (Lane, impl Future<Output = ()> + use<>) {
        let (queue, jobs) = mpsc::channel(capacity);
        let lane = Lane {
            tracker: PositionTracker::default(),
            metrics: self.metrics.clone(),
            source: source.into(),
            converter: self.converter.clone(),
            quota: Arc::default(),
            queue,
        };
        (lane, self.clone().run(source.into(), jobs, output, stop))
    }

    async fn run(self, source: String, mut jobs: mpsc::Receiver<Job>, output: Output, stop: CancellationToken) {
        let mut runaways = 0;
        loop {
            if jobs.is_empty() {
                runaways = 0;
            }
            let job = tokio::select! {
                biased;
                () = stop.cancelled(), if !jobs.is_closed() => {
                    jobs.close();
                    continue;
                }
                job = jobs.recv() => job,
            };
            let mut submission = match job {
                None => return,
                Some(Job::Event(submission)) => *submission,
                Some(Job::Message(fired)) => {
                    let Fired { message, conversion, at, late, receipt, position } = *fired;
                    let submission = self.convert(&source, message, conversion, &mut runaways).await;
                    self.metrics.conversion_seconds.observe(at.instant.elapsed().as_secs_f64());
                    Submission { fired: at, late, receipt, position, ..submission }
                }
            };
            submission.event.time = Timestamp::now();
            if !output.publish(submission).await {
                return;
            }
        }
    }

    async fn convert(
        &self,
        source: &str,
        mut message: Message,
        conversion: Result<Conversion, Failure>,
        runaways: &mut u32,
    ) -> Submission {
        let outcome = async {
            match self.converter.finish(conversion?, *runaways >= MAX_RUNAWAYS).await? {
                None => {
                    self.converter
                        .apply_binding(&message, || events::to_json(&events::message(source, message.clone(), None)))
                        .await
                }
                converted => Ok(converted),
            }
        };
        let outcome = outcome.await;
        match outcome {
            Ok(None) => Submission::new(events::message(source, message, None)),
            Ok(Some(converted)) => {
                let private_data = std::mem::take(&mut message.bytes);
                Submission { private_data, ..Submission::new(events::sem(source, message, converted)) }
            }
            Err(failure) => {
                let Failure { reason, detail } = &failure;
                *runaways += u32::from(matches!(reason, Reason::ScriptTimeout | Reason::ScriptMemory));
                warn!(source, reason = reason.code(), ?detail, "a message was not converted");
                self.metrics.failures.with_label_values(&[reason.code()]).inc();
                Submission::new(events::message(source, message, Some(failure)))
            }
        }
    }
}

impl Lane {
    pub fn source(&self) -> &str {
        &self.source
    }

    /// Starts to fetch what the message needs. `None` for a prefetch, which needs no more.
    pub fn accept(&self, message: Message) -> Option<Accepted> {
        self.begin(&message).map(|conversion| Accepted::new(message, conversion))
    }

    pub fn begin(&self, message: &Message) -> Option<Conversion> {
        self.converter.begin(message, &self.quota)
    }

    /// Waits for room. A lane that has stopped drops the message. `late` is how long ago it was on screen.
    pub async fn fire(&self, accepted: Accepted, late: Duration) {
        if let Some(job) = self.job(accepted, late, None) {
            let _ = self.queue.send(job).await;
        }
    }

    /// Sends an event that is no message, in its place among them.
    pub async fn announce(&self, event: Draft) {
        self.announce_late(event, Duration::ZERO).await;
    }

    pub async fn announce_late(&self, event: Draft, late: Duration) {
        let submission = Submission { late, position: self.tracker.position(), ..Submission::new(event) };
        let _ = self.queue.send(Job::Event(submission.into())).await;
    }

    /// Accepts and fires a message whose sender waits for an answer. `None` for a prefetch.
    pub fn submit(&self, message: Message) -> Result<Option<Stored>, Refusal> {
        let room = self.reserve()?;
        let (receipt, stored) = oneshot::channel();
        Ok(self
            .job(Accepted::deferred(message), Duration::ZERO, Some(receipt))
            .map(|job| room.send(job))
            .map(|()| stored))
    }

    /// The same for an event that is no message.
    pub fn submit_event(&self, event: Draft) -> Result<Stored, Refusal> {
        let (receipt, stored) = oneshot::channel();
        self.reserve()?.send(Job::Event(Submission { receipt: Some(receipt), ..Submission::new(event) }.into()));
        Ok(stored)
    }

    fn job(&self, Accepted { message, conversion }: Accepted, late: Duration, receipt: Option<Receipt>) -> Option<Job> {
        let conversion = conversion.or_else(|| self.begin(&message).map(Ok))?;
        let fired = Fired { message, conversion, at: Moment::now(), late, receipt, position: self.tracker.position() };
        Some(Job::Message(fired.into()))
    }

    fn reserve(&self) -> Result<mpsc::Permit<'_, Job>, Refusal> {
        self.queue.try_reserve().map_err(|error| match error {
            mpsc::error::TrySendError::Full(()) => Refusal::Full,
            mpsc::error::TrySendError::Closed(()) => Refusal::Stopping,
        })
    }
}

impl Accepted {
    pub fn new(message: Message, conversion: Conversion) -> Self {
        Self { message, conversion: Some(Ok(conversion)) }
    }

    /// One for which nothing is fetched unless it fires.
    pub fn deferred(message: Message) -> Self {
        Self { message, conversion: None }
    }

    /// Makes it end as `tv.message`, whatever its conversion would give.
    pub fn fail(&mut self, failure: Failure) {
        self.conversion = Some(Err(failure));
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;
    use tokio::time::{Instant, sleep};

    use super::*;
    use crate::pipeline::testing::{FETCH_TIMEOUT, converter, em, on_virtual_clock, silent_server};

    fn open(names: &[&str], capacity: usize, stop: &CancellationToken) -> (Vec<Lane>, mpsc::Receiver<Submission>) {
        let metrics = Metrics::new();
        let lanes = Lanes { converter: converter(&metrics).into(), metrics };
        let (sink, out) = mpsc::channel(1);
        let start = |name: &&str| {
            let (lane, task) = lanes.open(name, capacity, Output::plain(sink.clone()), stop.clone());
            tokio::spawn(task);
            lane
        };
        (names.iter().map(start).collect(), out)
    }

    fn inline(subject: &str) -> Message {
        em(json!({"sEM": {"event": subject}}))
    }

    fn fetched_from(url: &str) -> Message {
        em(json!({"sEM_source_type": "external", "sEM_source_url": url}))
    }

    async fn next(out: &mut mpsc::Receiver<Submission>) -> Option<String> {
        let event = out.recv().await?.event;
        event.subject.or(event.reason)
    }

    #[tokio::test(start_paused = true)]
    async fn a_slow_definition_holds_up_its_own_source_and_no_other() {
        let (_server, url) = silent_server().await;
        let ((lanes, mut out), start) = (open(&["a", "b"], 8, &CancellationToken::new()), Instant::now());
        for (lane, message) in [(0, fetched_from(&url)), (0, inline("behind")), (1, inline("beside"))] {
            lanes[lane].fire(Accepted::deferred(message), Duration::ZERO).await;
        }
        for (expected, after) in [("beside", Duration::ZERO), ("timeout", FETCH_TIMEOUT), ("behind", FETCH_TIMEOUT)] {
            assert_eq!((next(&mut out).await.unwrap().as_str(), start.elapsed()), (expected, after));
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_full_lane_refuses_and_one_that_stops_finishes_what_it_holds() {
        let stop = CancellationToken::new();
        let (lanes, mut out) = open(&["a"], 2, &stop);
        assert!(lanes[0].submit(inline("one")).is_ok() && lanes[0].submit(inline("two")).is_ok());
        assert!(matches!(lanes[0].submit(inline("three")), Err(Refusal::Full)));
        stop.cancel();
        assert_eq!(next(&mut out).await.unwrap(), "one");
        assert!(matches!(lanes[0].submit(inline("four")), Err(Refusal::Stopping)));
        assert_eq!((next(&mut out).await.unwrap().as_str(), next(&mut out).await), ("two", None));
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(32))]

        #[test]
        fn each_message_gives_one_event_in_the_order_of_firing(
            steps in prop::collection::vec((prop::bool::weighted(0.3), 0..3000u64), 1..12),
        ) {
            on_virtual_clock(async {
                let (_server, url) = silent_server().await;
                let (mut lanes, mut out) = open(&["a"], 2, &CancellationToken::new());
                let (lane, fired) = (lanes.remove(0), steps.clone());
                tokio::spawn(async move {
                    for (number, (is_slow, pause)) in fired.into_iter().enumerate() {
                        let message = if is_slow { fetched_from(&url) } else { inline(&format!("n{number}")) };
                        let accepted = lane.accept(message).unwrap();
                        sleep(Duration::from_millis(pause)).await;
                        lane.fire(accepted, Duration::ZERO).await;
                    }
                });
                for (number, (is_slow, _)) in steps.into_iter().enumerate() {
                    assert_eq!(next(&mut out).await, Some(if is_slow { "timeout".into() } else { format!("n{number}") }));
                }
                assert!(out.recv().await.is_none());
            });
        }
    }
}
