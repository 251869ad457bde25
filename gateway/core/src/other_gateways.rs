//! What a source has to settle with other gateways that follow it too. A gateway on its own has none.

#[cfg(feature = "nats")]
use crate::cluster::{Cluster, SourceDelay};
use crate::journal::Journal;
use crate::registry::Delay;
use crate::store::StoreError;

#[derive(Clone, Default)]
pub struct OtherGateways {
    #[cfg(feature = "nats")]
    pub cluster: Option<Cluster>,
}

#[cfg(feature = "nats")]
impl OtherGateways {
    /// While the guard lives, this gateway counts as one that has the source's signal.
    pub fn follow(&self, source: &str) -> impl Send + use<> {
        self.cluster.as_ref().map(|cluster| cluster.follow(source))
    }

    pub async fn is_followed_elsewhere(&self, source: &str) -> bool {
        let Some(cluster) = &self.cluster else { return false };
        cluster.is_followed_elsewhere(source).await
    }

    /// Has the source's events kept once, and gives the task that keeps its delay the same everywhere. A delay that
    /// `is_given` in its settings counts until one is next set on any gateway.
    pub async fn share_source(
        &self,
        source: &str,
        delay: &Delay,
        is_given: bool,
        journal: &Journal,
    ) -> Result<impl Future<Output = ()> + Send + use<>, StoreError> {
        journal.expect_duplicates(source);
        let mut shared = self.cluster.as_ref().map(|cluster| SourceDelay::new(cluster, source, delay.changes()));
        if let Some(shared) = &mut shared
            && let Some(delay_ms) = shared.look().await?.filter(|_| !is_given)
        {
            delay.keep(shared.agree(delay_ms)).await?;
        }
        let (source, delay) = (source.to_owned(), delay.clone());
        Ok(async move {
            let Some(mut shared) = shared else { return };
            loop {
                if let Err(error) = delay.keep(shared.next().await).await {
                    tracing::warn!(source, %error, "a delay that was set on another gateway cannot be taken over");
                }
            }
        })
    }
}

#[cfg(not(feature = "nats"))]
impl OtherGateways {
    pub fn follow(&self, _: &str) -> impl Send + use<> {}

    pub async fn is_followed_elsewhere(&self, _: &str) -> bool {
        false
    }

    pub async fn share_source(
        &self,
        _: &str,
        _: &Delay,
        _: bool,
        _: &Journal,
    ) -> Result<impl Future<Output = ()> + Send + use<>, StoreError> {
        Ok(async {})
    }
}
