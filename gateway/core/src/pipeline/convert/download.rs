//! Fetches a definition file, and names what went wrong as a device will see it.

use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use reqwest::StatusCode;
use semcast_io::fetch::{FetchError, Fetcher, without_secrets};
use semcast_io::locked;
use semcast_sem::script::{self, Script};
use semcast_sem::{Failure, MAX_DEFINITION, Reason};
use tokio::sync::SemaphorePermit;
use tokio::time::timeout;

use super::Quota;
use crate::metrics::Metrics;

#[derive(Clone)]
pub struct Downloader {
    pub fetcher: Fetcher,
    pub metrics: Arc<Metrics>,
    deadline: Arc<Mutex<Duration>>,
}

impl Downloader {
    pub fn new(fetcher: Fetcher, deadline: Duration, metrics: Arc<Metrics>) -> Self {
        Self { fetcher, metrics, deadline: Arc::new(Mutex::new(deadline)) }
    }

    /// How long a message waits for its definition, from its arrival.
    pub(super) fn deadline(&self) -> Duration {
        *locked(&self.deadline)
    }

    pub(super) fn set_deadline(&self, deadline: Duration) {
        *locked(&self.deadline) = deadline;
    }

    /// A download outlasts the message that began it, so that a slow file is there for the next.
    pub(super) fn time_limit(&self) -> Duration {
        self.deadline() * 5
    }

    /// Also gives its slot, to hold until the worker has had the file. That bounds the files that wait in memory.
    pub(super) async fn download<'a>(
        &self,
        name: &str,
        url: &str,
        quota: &'a Quota,
    ) -> Result<(Script, Option<SemaphorePermit<'a>>), Failure> {
        self.metrics.definition_reads.with_label_values(&["network"]).inc();
        let mut fetch = pin!(self.fetcher.get(url, MAX_DEFINITION));
        let in_time = async {
            let slot = quota.fetches.acquire().await.ok();
            (fetch.as_mut().await, slot)
        };
        let (fetched, slot) = match timeout(self.deadline(), in_time).await {
            Ok(done) => done,
            Err(_) => {
                let slot = quota.overtime.try_acquire().map_err(|_| self.too_late())?;
                (
                    timeout(self.time_limit().saturating_sub(self.deadline()), fetch)
                        .await
                        .map_err(|_| self.too_late())?,
                    Some(slot),
                )
            }
        };
        let fetched = fetched.map_err(|error| failure(url, &error))?;
        Ok((Script::decode(&[name, url], &fetched.bytes, fetched.charset.as_deref())?, slot))
    }

    pub(super) fn too_late(&self) -> Failure {
        let limit = humantime::format_duration(self.deadline());
        Reason::Timeout.because(format!("the definition was not ready within the limit of {limit}"))
    }
}

fn failure(url: &str, error: &FetchError) -> Failure {
    let reason = match error {
        FetchError::TooLarge(_) => return script::too_large(),
        FetchError::NotHttp(_) | FetchError::Refused { .. } => Reason::AddressRefused,
        FetchError::Offline(_) => Reason::Offline,
        FetchError::TooManyRedirects => Reason::TooManyRedirects,
        FetchError::Status(StatusCode::NOT_FOUND | StatusCode::GONE) => Reason::DefinitionNotFound,
        FetchError::Status(_) | FetchError::Failed(_) | FetchError::TimedOut(_) => Reason::FetchFailed,
    };
    reason.because(format!("{error} ({})", without_secrets(url)))
}
