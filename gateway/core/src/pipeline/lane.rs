//! Carries one source's messages through conversion to the journal, in order.

use crate::metrics::Metrics;
use std::sync::Arc;

use jiff::Timestamp;
use semcast_sem::{Failure, Reason};
use semcast_signal::Message;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tracing::warn;

use crate::events::{self, Draft};
use crate::journal::{Entry, Receipt, Sink, Submission};
use crate::pipeline::convert::{Conversion, Converter, Quota};
use crate::position::{Position, PositionTracker};
use crate::store::StoreError;

/// Messages of one source that have fired and wait behind another's definition.
pub const MAX_QUEUED: usize = 1024;
/// After this many runaway scripts in one backlog, overdue messages no longer wait for more of them.
const RUNAWAYS_BEFORE_WARY: u32 = 3;

/// What all lanes share.
#[derive(Clone)]
pub struct Lanes {
    pub converter: Arc<Converter>,
    pub sink: Sink,
    pub metrics: Arc<Metrics>,
    /// Once cancelled, lanes take nothing new, finish what they hold, and drop the sink.
    pub stop: CancellationToken,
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
    conversion: Result<Conversion, Failure>,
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
    Message { accepted: Box<Accepted>, fired: Instant, receipt: Option<Receipt>, position: Position },
    Event(Box<Submission>),
}

impl Lanes {
    pub fn open(&self, source: &str, capacity: usize) -> Lane {
        let (queue, jobs) = mpsc::channel(capacity);
        tokio::spawn(self.clone().run(source.into(), jobs));
        Lane {
            tracker: PositionTracker::default(),
            metrics: self.metrics.clone(),
            source: source.into(),
            converter: self.converter.clone(),
            quota: Arc::default(),
            queue,
        }
    }

    async fn run(self, source: String, mut jobs: mpsc::Receiver<Job>) {
        let mut runaways = 0;
        loop {
            if jobs.is_empty() {
                runaways = 0;
            }
            let job = tokio::select! {
                biased;
                () = self.stop.cancelled(), if !jobs.is_closed() => {
                    jobs.close();
                    continue;
                }
                job = jobs.recv() => job,
            };
            let mut submission = match job {
                None => return,
                Some(Job::Event(submission)) => *submission,
                Some(Job::Message { accepted, fired, receipt, position }) => {
                    let submission = self.convert(&source, *accepted, &mut runaways).await;
                    self.metrics.conversion_seconds.observe(fired.elapsed().as_secs_f64());
                    Submission { fired, receipt, position, ..submission }
                }
            };
            submission.event.time = Timestamp::now();
            if self.sink.send(submission).await.is_err() {
                return;
            }
        }
    }

    async fn convert(
        &self,
        source: &str,
        Accepted { mut message, conversion }: Accepted,
        runaways: &mut u32,
    ) -> Submission {
        let outcome = async {
            match self.converter.finish(conversion?, *runaways >= RUNAWAYS_BEFORE_WARY).await? {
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

    /// Waits for room. A lane that has stopped drops the message.
    pub async fn fire(&self, accepted: Accepted) {
        let (fired, position) = (Instant::now(), self.tracker.position());
        let _ = self.queue.send(Job::Message { accepted: accepted.into(), fired, receipt: None, position }).await;
    }

    /// Sends an event that is no message, in its place among them.
    pub async fn announce(&self, event: Draft) {
        let _ = self
            .queue
            .send(Job::Event(Submission { position: self.tracker.position(), ..Submission::new(event) }.into()))
            .await;
    }

    /// Accepts and fires a message whose sender waits for an answer. `None` for a prefetch.
    pub fn submit(&self, message: Message) -> Result<Option<Stored>, Refusal> {
        let room = self.reserve()?;
        Ok(self.accept(message).map(|accepted| {
            let (receipt, stored) = oneshot::channel();
            let (fired, position) = (Instant::now(), Position::default());
            room.send(Job::Message { accepted: accepted.into(), fired, receipt: Some(receipt), position });
            stored
        }))
    }

    /// The same for an event that is no message.
    pub fn submit_event(&self, event: Draft) -> Result<Stored, Refusal> {
        let (receipt, stored) = oneshot::channel();
        self.reserve()?.send(Job::Event(Submission { receipt: Some(receipt), ..Submission::new(event) }.into()));
        Ok(stored)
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
        Self { message, conversion: Ok(conversion) }
    }

    /// Makes it end as `tv.message`, whatever its conversion would give.
    pub fn fail(&mut self, failure: Failure) {
        self.conversion = Err(failure);
    }
}
