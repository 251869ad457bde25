//! Keeps a source's delay the same on all gateways that follow it, since the earliest of them decides.

use std::time::Duration;

use semcast_io::setting::checked_delay;
use tokio::sync::watch;
use tokio::time::timeout;

use super::{Appended, Cluster, Failure, Log};

const LOOK_EVERY: Duration = Duration::from_secs(1);

pub struct SourceDelay {
    log: Log,
    key: String,
    revision: u64,
    agreed: Duration,
    local: watch::Receiver<Duration>,
}

impl SourceDelay {
    pub fn new(cluster: &Cluster, source: &str, local: watch::Receiver<Duration>) -> Self {
        let (key, agreed) = (format!("source.{}", hex::encode(source)), *local.borrow());
        Self { log: cluster.state.clone(), key, revision: 0, agreed, local }
    }

    /// The milliseconds that another gateway has set since the last look.
    pub async fn look(&mut self) -> Result<Option<u32>, Failure> {
        let Some((revision, value)) = self.log.get(&self.key).await? else { return Ok(None) };
        let is_new = std::mem::replace(&mut self.revision, revision) != revision;
        Ok(serde_json::from_slice(&value).ok().filter(|&delay_ms| is_new && checked_delay(delay_ms).is_ok()))
    }

    /// Passes on changes that are made here, until one comes from elsewhere. The caller is to apply it.
    pub async fn next(&mut self) -> u32 {
        loop {
            let _ = timeout(LOOK_EVERY, self.local.changed()).await;
            let local = *self.local.borrow_and_update();
            if local != self.agreed {
                let value = local.as_millis().to_string();
                if let Ok(Appended::At(revision)) = self.log.put(&self.key, Some(value), None).await {
                    (self.revision, self.agreed) = (revision, local);
                }
            } else if let Ok(Some(delay_ms)) = self.look().await
                && *self.local.borrow() == local
            {
                return self.agree(delay_ms);
            }
        }
    }

    pub fn agree(&mut self, delay_ms: u32) -> u32 {
        self.agreed = Duration::from_millis(delay_ms.into());
        delay_ms
    }
}
