//! Devices and pairing codes in the cluster's key-value buckets.
//!
//! A change is written there, and takes effect as it comes back, here just as on the other gateways.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures_util::StreamExt;
use semcast_io::locked;
use semcast_io::secret::TokenHash;
use semcast_sdk::{Role, Sequence};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;
use tracing::warn;

use super::relay::Relay;
use super::{DeviceError, Devices, Member};
use crate::cluster::{Appended, Cluster, Failure, Item, Progress, Reader, Step, TIMEOUT};
use crate::events;
use crate::store::StoreError;
use crate::store::devices::Row;

const DEVICE: &str = "device.";

pub(super) struct Shared {
    pub relay: Arc<Relay>,
    pub progress: Progress,
    cluster: Cluster,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Kept {
    #[serde(flatten)]
    pub row: Row,
    pub due_through: Sequence,
    /// The gateway that paired it.
    home: String,
}

impl Shared {
    pub fn new(cluster: &Cluster, relay: Arc<Relay>) -> Self {
        Self { relay, progress: Progress::new(&cluster.state), cluster: cluster.clone() }
    }

    pub async fn follow(&self, devices: &Arc<Devices>) {
        let mut steps = pin!(Reader::steps(&self.cluster.state, "nats_devices", &self.cluster.metrics));
        while let Some(step) = steps.next().await {
            self.progress.advance(match step {
                Step::Skipped(sequence) => sequence,
                Step::Item(item) => {
                    apply(&item, devices);
                    item.sequence
                }
            });
        }
    }

    pub async fn add(&self, row: Row) -> Result<(), StoreError> {
        let kept = Kept { row, due_through: Sequence::START, home: self.cluster.gateway.clone() };
        self.put(&kept.row.id, Some(&kept), None).await.map(drop)
    }

    /// Starts over if another gateway was quicker, so that it undoes neither a change nor a revocation.
    pub async fn modify(&self, member: &Member, edit: impl Fn(&mut Kept)) -> Result<(), DeviceError> {
        let deadline = Instant::now() + TIMEOUT;
        let mut tried = None;
        while Instant::now() < deadline {
            let revision = member.revision.load(Ordering::Relaxed);
            if member.revoked.is_cancelled() || tried.replace(revision) == Some(revision) {
                return Err(DeviceError::NotFound);
            }
            let due_through = member.audience().borrow().due_through;
            let mut kept = Kept { row: locked(&member.row).clone(), due_through, home: member.home.clone() };
            edit(&mut kept);
            if self.put(&member.id, Some(&kept), Some(revision)).await? {
                return Ok(());
            }
        }
        Err(contended().into())
    }

    /// It expects a revision as a change does. Otherwise a change that was under way could bring the device back.
    pub async fn remove(&self, id: &str) -> Result<(), StoreError> {
        let deadline = Instant::now() + TIMEOUT;
        let key = format!("{DEVICE}{id}");
        let mut revision = self.cluster.state.get(&key).await?.map_or(0, |(revision, _)| revision);
        while Instant::now() < deadline {
            match self.cluster.state.put(&key, None, Some(revision)).await? {
                Appended::At(sequence) => return Ok(self.progress.reach(sequence).await?),
                Appended::Conflict(later) => revision = later,
            }
        }
        Err(contended())
    }

    pub async fn offer(&self, code: TokenHash, role: Role) -> Result<(), StoreError> {
        self.cluster.codes.put(&hex::encode(code.0), Some(events::to_json(&role)), None).await?;
        Ok(())
    }

    /// Of any number of gateways that try one code at once, one gets its role.
    pub async fn redeem(&self, code: TokenHash) -> Result<Option<Role>, StoreError> {
        let codes = &self.cluster.codes;
        let key = hex::encode(code.0);
        let Some((revision, role)) = codes.get(&key).await? else { return Ok(None) };
        let is_ours = matches!(codes.put(&key, None, Some(revision)).await?, Appended::At(_));
        Ok(serde_json::from_slice(&role).ok().filter(|_| is_ours))
    }

    /// Tells whether it was written. Either way, what the bucket now holds has taken effect here.
    async fn put(&self, id: &str, kept: Option<&Kept>, revision: Option<u64>) -> Result<bool, StoreError> {
        let outcome = self.cluster.state.put(&format!("{DEVICE}{id}"), kept.map(events::to_json), revision).await?;
        let (Appended::At(sequence) | Appended::Conflict(sequence)) = outcome;
        self.progress.reach(sequence).await?;
        Ok(matches!(outcome, Appended::At(_)))
    }
}

fn contended() -> StoreError {
    Failure::Unavailable("other gateways keep changing this device".into()).into()
}

fn apply(item: &Item, devices: &Arc<Devices>) {
    let Some(id) = item.key.strip_prefix(DEVICE) else { return };
    let member = match (devices.with_id(id), serde_json::from_slice::<Kept>(&item.payload)) {
        (known, _) if item.payload.is_empty() => return known.iter().for_each(|member| devices.forget(member)),
        (_, Err(_)) => return warn!(device = ?id, "a device in NATS cannot be read, and is passed over"),
        (Ok(member), Ok(Kept { row, due_through, .. })) => {
            locked(&member.row).access = row.access.clone();
            member.adopt(row, due_through);
            member
        }
        (Err(_), Ok(Kept { row, due_through, home })) => devices.admit(Member::new(row, due_through, home)),
    };
    member.revision.store(item.sequence, Ordering::Relaxed);
}
