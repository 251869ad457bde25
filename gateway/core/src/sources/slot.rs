//! One source's lane, delay and cue runner, which stay while its settings change.

use std::sync::Mutex;
use std::time::Duration;

use semcast_io::locked;
use semcast_sdk::data::App;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::AbortOnDropHandle;

use super::context::{SourceContext, SourceParts};
use super::kinds::SourceTask;
use super::reports::{Reporter, Reports};
use super::supervise::keep_playing;
use crate::clock::Clock;
use crate::cues::{self, CueHandle};
use crate::events::{API_SOURCE, TV_SOURCE};
use crate::journal::{Sink, Submission};
use crate::pipeline::{Lanes, MAX_QUEUED, OpenStates, Output, SourceHealth, delayed};
use crate::services::Services;
use crate::store::sign_ins::SignIns;

/// Dropping it ends its tasks at once.
pub struct Slot {
    pub parts: SourceParts,
    /// As far as its events have reached the journal.
    pub states: OpenStates,
    delay: Option<watch::Receiver<Duration>>,
    stop: CancellationToken,
    tasks: Mutex<JoinSet<()>>,
    run: Mutex<Option<Run>>,
}

/// The source as its present settings make it.
struct Run {
    task: AbortOnDropHandle<()>,
    reporter: Reporter,
    _stop: DropGuard,
}

impl Slot {
    /// Without a `delay`, events go straight from the lane to the journal.
    pub fn open(
        name: &str,
        delay: Option<watch::Receiver<Duration>>,
        sink: Sink,
        services: &Services,
        apps: &cues::Settings,
    ) -> Self {
        let states = OpenStates::default();
        let stop = services.stop.child_token();
        let mut tasks = JoinSet::new();
        let mut output = Output::to_journal(sink, states.clone());
        if let Some(delay) = delay.clone() {
            let (inlet, task) = delayed(output, delay, stop.clone());
            tasks.spawn(task);
            output = inlet;
        }
        let lanes = Lanes { converter: services.converter.clone(), metrics: services.metrics.clone() };
        let (lane, task) = lanes.open(name, MAX_QUEUED, output, stop.clone());
        tasks.spawn(task);
        let (health, clock) = (SourceHealth::new(lane.clone()), Clock::real());
        let (cues, runner) = CueHandle::open(&lane, &health, &services.fetcher, apps, &clock);
        let (mut parts, follower) =
            SourceParts::new(lane, health, &clock, &services.fetcher, cues, services.libraries.for_source());
        parts.sign_ins = Some(SignIns::new(&services.store, &services.gateway_id));
        let slot = Self { parts, states, delay, stop, tasks: Mutex::new(tasks), run: Mutex::default() };
        slot.spawn(runner);
        slot.spawn(follower);
        slot
    }

    pub fn name(&self) -> &str {
        self.parts.lane.source()
    }

    /// Runs a task until the slot closes.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let stop = self.stop.clone();
        locked(&self.tasks).spawn(async move { stop.run_until_cancelled(task).await.unwrap_or_default() });
    }

    pub fn start(&self, SourceTask { mut source, ait, library }: SourceTask) {
        self.parts.library.set(library.as_deref());
        let (reporter, reports) = Reports::channel();
        let stop = self.stop.child_token();
        let mut context = SourceContext::new(self.parts.clone(), reports, stop.clone());
        let (cues, running) = (self.parts.cues.clone(), stop.clone());
        let task = tokio::spawn(async move {
            let follow_ait = async {
                if let Some(url) = &ait {
                    cues.follow_ait(url).await;
                }
            };
            running
                .run_until_cancelled(async { tokio::join!(keep_playing(&mut *source, &mut context), follow_ait) })
                .await;
        });
        *locked(&self.run) = Some(Run { task: AbortOnDropHandle::new(task), reporter, _stop: stop.drop_guard() });
    }

    /// Resolves once the source has let go of its input.
    pub async fn end_run(&self) {
        let run = locked(&self.run).take();
        if let Some(Run { task, .. }) = run {
            task.abort();
            let _ = task.await;
        }
    }

    pub fn reporter(&self) -> Option<Reporter> {
        locked(&self.run).as_ref().map(|run| run.reporter.clone())
    }

    /// How long its events are held back.
    pub fn delay(&self) -> Duration {
        self.delay.as_ref().map(|delay| *delay.borrow()).unwrap_or_default()
    }

    /// The owner's tests and a followed TV have no tables or AITs of their own.
    pub fn runs_apps(&self) -> bool {
        self.delay.is_some() || [API_SOURCE, TV_SOURCE].contains(&self.name())
    }

    /// Those that are not released, as far as the source's delay lets them be seen.
    pub fn apps(&self) -> Vec<App> {
        if self.delay().is_zero() { self.parts.cues.apps.borrow().clone() } else { self.states.apps() }
    }

    /// Takes nothing new, and waits for up to `time_limit` until what has fired is on its way to the journal.
    pub async fn close(&self, time_limit: Duration) {
        self.stop.cancel();
        self.end_run().await;
        let mut tasks = std::mem::take(&mut *locked(&self.tasks));
        let _ = timeout(time_limit, async { while tasks.join_next().await.is_some() {} }).await;
        tasks.shutdown().await;
    }

    /// Once it is closed: ends all that it has on, with no regard to its delay.
    pub async fn end_states(&self, sink: &Sink, cause: &str) {
        for ending in self.states.take_endings(cause) {
            let _ = sink.send(Submission::new(ending)).await;
        }
    }
}
