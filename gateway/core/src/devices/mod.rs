//! Who may listen, and what each device is to get.

mod codes;
mod dialler;
mod error;
mod handshake;
mod member;
mod name;
mod nearby;
mod pairing;
#[cfg(feature = "nats")]
mod peers;
#[cfg(feature = "nats")]
mod relay;
mod replies;
#[cfg(feature = "nats")]
mod shared;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
#[cfg(feature = "nats")]
use std::time::Duration;

use codes::Codes;
use dialler::Dialler;
pub use error::DeviceError;
pub use member::Member;
pub use name::checked_name;
#[cfg(feature = "hybridcast")]
pub use name::fitted_name;
pub use nearby::Nearby;
#[cfg(feature = "nats")]
use relay::{Relay, Survey};
pub use replies::Allowance;
use replies::Replies;
use semcast_io::locked;
use semcast_io::secret::TokenHash;
use semcast_io::setting::checked_delay;
use semcast_sdk::{Device, DeviceUpdate, Role, Sequence};
#[cfg(feature = "nats")]
use shared::Shared;
#[cfg(feature = "nats")]
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::info;

#[cfg(feature = "nats")]
use crate::cluster::Cluster;
use crate::journal::Journal;
use crate::metrics::Metrics;
use crate::other_gateways::OtherGateways;
use crate::services::Services;
use crate::store::devices::{self as table, Access, Row};
use crate::store::{Store, StoreError};

/// Bytes of a frame from a device.
pub const MAX_FRAME: usize = 16 << 10;
const MAX_DEVICES: usize = 4096;
/// Every gateway holds them all in memory.
const MAX_SHARED_DEVICES: usize = 2_000_000;
/// After this, a list is given as this gateway knows it.
#[cfg(feature = "nats")]
const LIST_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Devices {
    /// In a cluster, that of the cluster.
    pub gateway_id: String,
    pub replies: Replies,
    pub metrics: Arc<Metrics>,
    store: Store,
    /// In a cluster, this keeps devices and codes in place of the store.
    #[cfg(feature = "nats")]
    shared: Option<Shared>,
    journal: Journal,
    nearby: Nearby,
    tasks: TaskTracker,
    stop: CancellationToken,
    codes: Mutex<Codes>,
    members: Mutex<Members>,
    /// Changes are made one at a time, so that two at once do not undo each other.
    changing: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct Members {
    by_id: HashMap<String, Arc<Member>>,
    by_token: HashMap<TokenHash, Arc<Member>>,
}

impl Devices {
    /// Starts to dial the devices that were approved before.
    pub async fn open(services: &Services, others: &OtherGateways, nearby: Nearby) -> Result<Arc<Self>, StoreError> {
        let Services { gateway_id, store, journal, metrics, tasks, stop, .. } = services.clone();
        let devices = Self {
            gateway_id,
            replies: Replies::new(metrics.limits.clone()),
            metrics,
            store,
            #[cfg(feature = "nats")]
            shared: None,
            journal,
            nearby,
            tasks,
            stop,
            codes: Mutex::default(),
            members: Mutex::default(),
            changing: tokio::sync::Mutex::default(),
        };
        match others {
            #[cfg(feature = "nats")]
            OtherGateways { cluster: Some(cluster) } => devices.join(cluster).await,
            _ => devices.load().await,
        }
    }

    async fn load(self) -> Result<Arc<Self>, StoreError> {
        let devices = Arc::new(self);
        for row in devices.store.run(|db| table::all(db)).await? {
            match row {
                Some(row) => _ = devices.admit(Member::new(row, Sequence::START, String::new())),
                None => {
                    let problem = "a device is damaged, and has to pair again";
                    devices.metrics.degraded.report("database", Some(problem.into()));
                }
            }
        }
        Ok(devices)
    }

    #[cfg(feature = "nats")]
    async fn join(mut self, cluster: &Cluster) -> Result<Arc<Self>, StoreError> {
        let (relay, outgoing) = Relay::new(cluster);
        self.gateway_id.clone_from(&cluster.id);
        self.shared = Some(Shared::new(cluster, relay.clone()));
        self.replies.relay = Some(relay);
        let devices = Arc::new(self);
        let running = devices.clone();
        tokio::spawn(devices.stop.clone().run_until_cancelled_owned(async move {
            let shared = running.shared.as_ref()?;
            tokio::join!(shared.follow(&running), shared.relay.run(&running, outgoing)).1
        }));
        devices.catch_up().await?;
        Ok(devices)
    }

    /// Takes in what other gateways have changed up to now.
    pub async fn catch_up(&self) -> Result<(), StoreError> {
        #[cfg(feature = "nats")]
        if let Some(shared) = &self.shared {
            shared.progress.catch_up().await?;
        }
        Ok(())
    }

    pub fn with_token(&self, token: TokenHash) -> Option<Arc<Member>> {
        locked(&self.members).by_token.get(&token).cloned()
    }

    pub fn with_id(&self, id: &str) -> Result<Arc<Member>, DeviceError> {
        locked(&self.members).by_id.get(id).cloned().ok_or(DeviceError::NotFound)
    }

    /// Paired devices from the oldest, and then those that wait.
    pub async fn list(&self) -> Vec<Device> {
        let mut elsewhere = self.ask_other_gateways().await;
        let describe = |member: &Arc<Member>| match (member.describe(), elsewhere.remove(&member.id)) {
            (device, Some(problem)) if !device.connected => Device { connected: problem.is_none(), problem, ..device },
            (device, _) => device,
        };
        let mut devices: Vec<_> = locked(&self.members).by_id.values().map(describe).collect();
        devices.sort_by(|a, b| (a.paired_at, &a.id).cmp(&(b.paired_at, &b.id)));
        devices.extend(self.waiting().into_iter().map(|record| {
            let url = record.urls().next();
            Device { id: record.waiting_id(), name: record.sighting.name, url, ..Device::default() }
        }));
        devices
    }

    /// The devices that are connected there (`None`), or that cannot be dialled and why.
    async fn ask_other_gateways(&self) -> HashMap<String, Option<String>> {
        #[cfg(feature = "nats")]
        if let Some(shared) = &self.shared {
            return tokio::join!(shared.relay.survey(), timeout(LIST_TIMEOUT, self.catch_up())).0;
        }
        HashMap::new()
    }

    pub async fn change(&self, member: &Member, change: DeviceUpdate) -> Result<Device, DeviceError> {
        let name = change.name.as_deref().map(checked_name).transpose()?;
        let delay_ms = change.delay_ms.map(checked_delay).transpose().map_err(DeviceError::Invalid)?;
        if change.library == Some(true) && member.role != Role::Tv {
            return Err(DeviceError::Invalid(
                "library is only for a TV, since no other device may report playback".into(),
            ));
        }
        let edit = |row: &mut Row| {
            row.library = change.library.unwrap_or(row.library);
            name.iter().for_each(|name| row.name.clone_from(name));
            change.filter.iter().for_each(|filter| row.filter.clone_from(filter));
            row.delay_ms = delay_ms.unwrap_or(row.delay_ms);
        };
        let due = || async {
            let before = member.audience().borrow().clone();
            self.journal.due(&before).await
        };
        #[cfg(feature = "nats")]
        if let Some(shared) = &self.shared {
            let due = due().await?;
            let edit_kept = |kept: &mut shared::Kept| {
                edit(&mut kept.row);
                kept.due_through = kept.due_through.max(due);
            };
            shared.modify(member, edit_kept).await?;
            return Ok(member.describe());
        }
        let _turn = self.changing.lock().await;
        let due = due().await?;
        let mut row = locked(&member.row).clone();
        edit(&mut row);
        member.adopt(self.store.run(move |db| table::change(db, &row).map(|()| row)).await?, due);
        Ok(member.describe())
    }

    /// It takes effect here at once, even if it then cannot be kept.
    pub async fn revoke(&self, member: &Member) -> Result<(), DeviceError> {
        self.shut_out(member);
        let id = member.id.clone();
        match self {
            #[cfg(feature = "nats")]
            Self { shared: Some(shared), .. } => shared.remove(&id).await?,
            _ => self.store.run(move |db| table::remove(db, &id)).await?,
        }
        self.forget(member);
        info!(device = member.id, "revoked a device");
        Ok(())
    }

    fn shut_out(&self, member: &Member) {
        member.revoked.cancel();
        let access = locked(&member.row).access.clone();
        if let Access::Token(hash) = access {
            locked(&self.members).by_token.remove(&hash);
        }
    }

    fn forget(&self, member: &Member) {
        self.shut_out(member);
        locked(&self.members).by_id.remove(&member.id);
    }

    #[cfg(feature = "nats")]
    fn survey(&self) -> Survey {
        let state = |member: &Arc<Member>| {
            let problem = locked(&member.problem).clone();
            (member.is_connected() || problem.is_some()).then(|| (member.id.clone(), problem))
        };
        locked(&self.members).by_id.values().filter_map(state).collect()
    }

    fn admit(self: &Arc<Self>, member: Arc<Member>) -> Arc<Member> {
        let access = locked(&member.row).access.clone();
        let mut members = locked(&self.members);
        members.by_id.insert(member.id.clone(), member.clone());
        match access {
            Access::Token(hash) => drop(members.by_token.insert(hash, member.clone())),
            Access::Dialled(link) => {
                let dialler =
                    Dialler { devices: self.clone(), member: member.clone(), link, nearby: self.nearby.clone() };
                self.tasks.spawn(dialler.run());
            }
        }
        member
    }
}
