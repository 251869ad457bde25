//! Turns a message's private data into its meaning, in two steps: [`Converter::begin`] when the message arrives,
//! which starts any fetch, and [`Converter::finish`] when it is on screen.

mod bindings;
mod definitions;
mod download;
mod quota;
#[cfg(test)]
mod tests;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use bindings::Binding;
pub use bindings::BindingSpec;
use definitions::Lookup;
pub use definitions::{Definitions, PreloadError};
pub use download::Downloader;
use jiff::Timestamp;
pub use quota::Quota;
use semcast_io::locked;
use semcast_sem::script::{Launch, Script, Scripts};
use semcast_sem::{Em, Failure, Location, Reason, Sem};
use semcast_signal::Message;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout, timeout_at};
use tracing::warn;

use crate::events::Converted;
use crate::store::Store;

pub struct Converter {
    pub definitions: Arc<Definitions>,
    bindings: Mutex<Bindings>,
    scripts: Arc<Scripts>,
    downloader: Downloader,
}

#[derive(Clone, Default)]
pub struct Bindings(Arc<[Binding]>);

/// A conversion that has begun.
pub struct Conversion {
    work: Work,
    deadline: Instant,
}

/// Of a message that is not convertible.
impl Default for Conversion {
    fn default() -> Self {
        Self { work: Work::Done(Ok(None)), deadline: Instant::now() }
    }
}

enum Work {
    Done(Result<Option<Converted>, Failure>),
    Internal { location: Location, argument: String, lookup: Lookup },
    External(JoinHandle<Result<Converted, Failure>>),
}

impl Converter {
    pub fn new(store: Store, downloader: Downloader, worker: Launch) -> Self {
        let scripts = Arc::new(Scripts::new(worker));
        let definitions = Arc::new(Definitions::new(store, scripts.clone(), downloader.clone()));
        Self { definitions, bindings: Mutex::default(), scripts, downloader }
    }

    /// Loads the owner's definitions, which are in use only once they are given to [`bind`](Self::bind).
    pub async fn load_bindings(&self, specs: &[BindingSpec]) -> anyhow::Result<Bindings> {
        let mut bindings = Vec::new();
        for spec in specs {
            bindings.push(Binding::open(spec.clone(), &self.scripts).await?);
        }
        Ok(Bindings(bindings.into()))
    }

    pub fn bind(&self, bindings: Bindings) {
        bindings.0.iter().filter_map(|binding| binding.spec.warning()).for_each(|warning| warn!("{warning}"));
        *locked(&self.bindings) = bindings;
    }

    pub fn set_fetch_timeout(&self, fetch_timeout: Duration) {
        self.downloader.set_deadline(fetch_timeout);
    }

    pub fn fetch_timeout(&self) -> Duration {
        self.downloader.deadline()
    }

    /// Gives a plain message to the owner's definition for it, if there is one. `event` makes its argument.
    pub async fn apply_binding(
        &self,
        message: &Message,
        event: impl FnOnce() -> String,
    ) -> Result<Option<Converted>, Failure> {
        let bindings = locked(&self.bindings).0.clone();
        let Some(binding) = Binding::find(&bindings, message) else { return Ok(None) };
        binding.convert(&event(), &self.scripts).await
    }

    /// Those that kept and bound definitions say they can give.
    pub async fn subjects(&self) -> Vec<String> {
        let kept = self.definitions.list().await.unwrap_or_default();
        let mut subjects: Vec<_> = kept.into_iter().flat_map(|definition| definition.subjects).collect();
        let bindings = locked(&self.bindings).0.clone();
        for binding in bindings.iter() {
            subjects.extend(binding.subjects().await);
        }
        subjects
    }

    /// `None` for a prefetch, which gives no event.
    pub fn begin(&self, message: &Message, quota: &Arc<Quota>) -> Option<Conversion> {
        let mut readings = message.embedded.iter().chain([&message.bytes]).map(|bytes| Em::parse(bytes));
        let work = match readings.find(|em| !matches!(em, Ok(Em::Plain))).unwrap_or(Ok(Em::Plain)) {
            Err(failure) => Work::Done(Err(failure)),
            Ok(Em::Plain) => Work::Done(Ok(None)),
            Ok(Em::Inline(sem)) => Work::Done(Ok(Some(Converted { sem, program_id: None, schema_id: None }))),
            Ok(Em::Internal { location, argument }) => {
                Work::Internal { lookup: self.definitions.look_up(&location, quota), location, argument }
            }
            Ok(Em::External { url, argument }) => self.begin_external(url, argument, quota.clone()),
            Ok(Em::Prefetch(location)) => {
                self.prefetch(location, quota);
                return None;
            }
        };
        Some(Conversion { work, deadline: Instant::now() + self.downloader.deadline() })
    }

    /// `Ok(None)` for a message that is not convertible. With `only_proven`, a message that is past its deadline is not
    /// given to a script that has yet to show that it ends.
    pub async fn finish(&self, conversion: Conversion, only_proven: bool) -> Result<Option<Converted>, Failure> {
        let Conversion { work, deadline } = conversion;
        let too_late = |_| self.downloader.too_late();
        match work {
            Work::Done(outcome) => outcome,
            Work::External(task) => {
                timeout_at(deadline, task).await.map_err(too_late)?.map_err(|_| stopped())?.map(Some)
            }
            Work::Internal { location, argument, lookup } => {
                let found = timeout_at(deadline, lookup).await.map_err(too_late).flatten();
                // While the message waited for its time, another may have brought the file.
                let definition = found.or_else(|failure| self.definitions.in_memory(&location).ok_or(failure))?;
                if only_proven && Instant::now() >= deadline && !self.scripts.is_proven(&definition.script).await {
                    return Err(self.downloader.too_late());
                }
                let sem = self.scripts.call(&definition.script, &argument).await?;
                let (program_id, schema_id) = (definition.program_id.clone(), definition.schema_id.clone());
                Ok(Some(Converted { sem, program_id, schema_id }))
            }
        }
    }

    /// Runs a definition on a message, apart from any copy that is in use.
    pub async fn try_out(&self, definition: &[u8], message: &str) -> Result<Sem, Failure> {
        let script = Script::decode(&["trial", &Timestamp::now().to_string()], definition, None)?;
        Ok(self.scripts.run_once(&script, message).await?.1)
    }

    fn begin_external(&self, url: String, argument: String, quota: Arc<Quota>) -> Work {
        let permit = match quota.task_permit() {
            Ok(permit) => permit,
            Err(failure) => return Work::Done(Err(failure)),
        };
        let (scripts, downloader) = (self.scripts.clone(), self.downloader.clone());
        Work::External(tokio::spawn(async move {
            let _permit = permit;
            let (script, _slot) = downloader.download("", &url, &quota).await?;
            let _turn =
                timeout(downloader.deadline(), quota.worker.acquire()).await.map_err(|_| downloader.too_late())?;
            let (about, sem) = scripts.run_once(&script, &argument).await?;
            Ok(Converted { sem, program_id: about.program_id, schema_id: about.schema_id })
        }))
    }

    fn prefetch(&self, location: Location, quota: &Arc<Quota>) {
        let lookup = self.definitions.look_up(&location, quota);
        // This task only reports, so past the quota it can be left out.
        let Ok(permit) = quota.task_permit() else { return };
        tokio::spawn(async move {
            if let Err(Failure { reason, detail }) = lookup.await {
                warn!(name = ?location.name, reason = reason.code(), ?detail, "a prefetch failed");
            }
            drop(permit);
        });
    }
}

fn stopped() -> Failure {
    Reason::FetchFailed.because("the gateway is stopping")
}
