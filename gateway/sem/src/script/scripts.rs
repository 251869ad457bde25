//! Loads and calls definitions in the worker, and replaces the worker when it must.

use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;
use tracing::{debug, warn};

use super::health::{Health, is_runaway};
use super::process::{Broken, Launch, Process};
use super::protocol::{Reply, Request};
use super::{About, Script, TIME_LIMIT, out_of_time};
use crate::{Failure, Reason, Sem};

/// The worker stops an ordinary loop by itself at the limit; the rest is its time to say so.
const SCRIPT_ALLOWANCE: Duration = TIME_LIMIT.saturating_add(Duration::from_millis(25));
const SCHEMA_ALLOWANCE: Duration = Duration::from_millis(500);

/// Requests are served one at a time, in the order in which they were made.
pub struct Scripts(Mutex<State>);

struct State {
    launch: Launch,
    process: Option<Process>,
    health: Health,
    has_warned: bool,
}

impl Scripts {
    /// The worker starts with the first request.
    pub fn new(launch: Launch) -> Self {
        Self(Mutex::new(State { launch, process: None, health: Health::default(), has_warned: false }))
    }

    /// Runs the file's top level, and checks that it can be called.
    pub async fn load(&self, script: &Script) -> Result<About, Failure> {
        let mut state = self.0.lock().await;
        state.health.admit(script.id, Instant::now())?;
        let loaded = state.load(script).await;
        if let Some(failure) = loaded.as_ref().err().filter(|failure| is_runaway(failure)) {
            state.health.record(script.id, Some(failure), Instant::now());
        }
        loaded
    }

    /// Calls its function with `argument`, a JSON text. The file is loaded first if need be.
    pub async fn call(&self, script: &Script, argument: &str) -> Result<Sem, Failure> {
        let mut state = self.0.lock().await;
        state.health.admit(script.id, Instant::now())?;
        let result = state.call(script, argument).await;
        state.health.record(script.id, result.as_ref().err(), Instant::now());
        result
    }

    /// Loads and calls a file, and keeps nothing of it.
    pub async fn run_once(&self, script: &Script, argument: &str) -> Result<(About, Sem), Failure> {
        let mut state = self.0.lock().await;
        state.health.admit(script.id, Instant::now())?;
        let result = async { Ok((state.load(script).await?, state.call(script, argument).await?)) }.await;
        state.health.record(script.id, result.as_ref().err(), Instant::now());
        if state.process.is_some() {
            // If this fails the worker is gone, and the file with it.
            let _ = state.ask(&Request::Unload { id: script.id }, SCRIPT_ALLOWANCE).await;
        }
        result
    }

    /// Whether its last call ended by itself.
    pub async fn is_proven(&self, script: &Script) -> bool {
        self.0.lock().await.health.is_proven(script.id)
    }
}

impl State {
    async fn load(&mut self, script: &Script) -> Result<About, Failure> {
        let load = Request::Load { id: script.id, source: script.source().into() };
        let Reply::Loaded(about) = self.ask(&load, SCRIPT_ALLOWANCE).await? else { return Err(out_of_turn()) };
        if about.schema.is_some() {
            let Reply::Done = self.ask(&Request::CompileSchema { id: script.id }, SCHEMA_ALLOWANCE).await? else {
                return Err(out_of_turn());
            };
        }
        Ok(about)
    }

    async fn call(&mut self, script: &Script, argument: &str) -> Result<Sem, Failure> {
        let call = Request::Call { id: script.id, argument: argument.into() };
        let mut reply = self.ask(&call, SCRIPT_ALLOWANCE).await?;
        if let Reply::NotLoaded = reply {
            self.load(script).await?;
            reply = self.ask(&call, SCRIPT_ALLOWANCE).await?;
        }
        if let Reply::Converted(sem) = reply { Ok(sem) } else { Err(out_of_turn()) }
    }

    async fn ask(&mut self, request: &Request<'_>, allowance: Duration) -> Result<Reply, Failure> {
        loop {
            // Held here, the worker dies with a request that is dropped halfway, and never answers the wrong one.
            let (mut process, is_new) = match self.process.take() {
                Some(process) => (process, false),
                None => (self.start().await?, true),
            };
            match process.exchange(request, allowance).await {
                Ok(reply) => {
                    self.process = Some(process);
                    return if let Reply::Failed(failure) = reply { Err(failure) } else { Ok(reply) };
                }
                Err(Broken::OutOfTime) => return Err(out_of_time()),
                Err(Broken::Gone(error)) if is_new => {
                    return Err(Reason::WorkerFailed.because(format!("the script worker ended: {error}")));
                }
                // It may have died before this request, which then deserves a new one.
                Err(Broken::Gone(error)) => warn!(%error, "the script worker ended; starting another"),
            }
        }
    }

    async fn start(&mut self) -> Result<Process, Failure> {
        let started = Process::start(&self.launch).await;
        let (process, weakness) = started
            .map_err(|error| Reason::WorkerFailed.because(format!("the script worker did not start: {error}")))?;
        if let Some(weakness) = weakness.filter(|_| !std::mem::replace(&mut self.has_warned, true)) {
            warn!(weakness, "the script worker is not fully confined");
        }
        debug!("started the script worker");
        Ok(process)
    }
}

fn out_of_turn() -> Failure {
    Reason::WorkerFailed.because("the script worker ended in the middle of the definition")
}
