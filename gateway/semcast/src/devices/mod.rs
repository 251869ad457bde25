//! Who may listen: pairing, approval, and what each device is to get.

mod codes;
mod dialler;
mod handshake;
mod member;
mod nearby;
mod peers;
mod relay;
mod replies;
mod shared;

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use codes::Codes;
pub use codes::LIFETIME as CODE_LIFETIME;
use dialler::Dialler;
use jiff::Timestamp;
pub use member::Member;
pub use nearby::Nearby;
use relay::{Relay, Survey};
pub use replies::Allowance;
use replies::Replies;
use semcast_sdk::discovery::Sighting;
use semcast_sdk::link::random_hex;
use semcast_sdk::{Device, DeviceChange, Filter, MAX_DELAY, Paired, Role, Sequence};
use shared::Shared;
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::info;

use crate::cluster::Cluster;
use crate::journal::Journal;
use crate::locked;
use crate::metrics::degraded;
use crate::secret::{self, TokenHash};
use crate::store::devices::{self as table, Access, Link, Row};
use crate::store::{Store, StoreError};

/// Bytes of a frame or a body from a device.
pub const MAX_FRAME: usize = 16 << 10;
const MAX_DEVICES: usize = 4096;
/// Every gateway holds them all in memory.
const MAX_SHARED_DEVICES: usize = 2_000_000;
/// After this, a list is given as this gateway knows it.
const LIST_PATIENCE: Duration = Duration::from_secs(2);
const MAX_NAME: usize = 64;

pub struct Devices {
    /// In a cluster, that of the cluster.
    pub gateway_id: String,
    pub replies: Replies,
    store: Store,
    /// In a cluster, this keeps devices and codes in place of the store.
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

#[derive(Debug, thiserror::Error)]
pub enum DeviceError {
    #[error("the code is wrong, used or expired")]
    BadCode,
    #[error("too many wrong codes; try again in a minute")]
    TooManyGuesses,
    #[error("there is no such device; if it was waiting, it may have moved, so list the devices again")]
    NotFound,
    #[error("{0}")]
    Invalid(String),
    #[error("the limit of {MAX_DEVICES} devices are paired, or of {MAX_SHARED_DEVICES} in a cluster")]
    Full,
    #[error("the device has its limit of {} connections open", member::MAX_CONNECTIONS)]
    TooManyConnections,
    #[error("the limit is {} replies a second", replies::REPLIES_A_SECOND)]
    TooManyReplies,
    #[error("the reply is over the limit of {} KiB", replies::MAX_REPLY >> 10)]
    ReplyTooLarge,
    #[error("the device cannot be paired: {0:#}")]
    Unreachable(anyhow::Error),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Devices {
    /// Starts to dial the devices that were approved before.
    pub async fn open(
        own_id: String,
        cluster: Option<&Cluster>,
        store: Store,
        journal: Journal,
        nearby: Nearby,
        tasks: TaskTracker,
        stop: CancellationToken,
    ) -> Result<Arc<Self>, StoreError> {
        let gateway_id = cluster.map_or(own_id, |cluster| cluster.id.clone());
        let (relay, outgoing) = cluster.map(Relay::new).unzip();
        let shared = cluster.zip(relay.clone()).map(|(cluster, relay)| Shared::new(cluster, relay));
        let (replies, (codes, members, changing)) = (Replies::new(relay), Default::default());
        let devices = Arc::new(Self {
            gateway_id,
            replies,
            store,
            shared,
            journal,
            nearby,
            tasks,
            stop,
            codes,
            members,
            changing,
        });
        if let Some(outgoing) = outgoing {
            let devices = devices.clone();
            tokio::spawn(async move {
                let shared = devices.shared.as_ref()?;
                tokio::join!(shared.follow(&devices), shared.relay.run(&devices, outgoing)).1
            });
        } else {
            for row in devices.store.run(|db| table::all(db)).await? {
                match row {
                    Some(row) => _ = devices.admit(Member::new(row, Sequence::START, String::new())),
                    None => degraded::report("database", Some("a device is damaged, and has to pair again".into())),
                }
            }
        }
        devices.catch_up().await?;
        Ok(devices)
    }

    /// Takes in what other gateways have changed up to now.
    pub async fn catch_up(&self) -> Result<(), StoreError> {
        let Some(shared) = &self.shared else { return Ok(()) };
        Ok(shared.progress.catch_up().await?)
    }

    pub fn with_token(&self, token: TokenHash) -> Option<Arc<Member>> {
        locked(&self.members).by_token.get(&token).cloned()
    }

    pub fn with_id(&self, id: &str) -> Result<Arc<Member>, DeviceError> {
        locked(&self.members).by_id.get(id).cloned().ok_or(DeviceError::NotFound)
    }

    /// Paired devices from the oldest, and then those that wait.
    pub async fn list(&self) -> Vec<Device> {
        let mut elsewhere = match &self.shared {
            Some(shared) => tokio::join!(shared.relay.survey(), timeout(LIST_PATIENCE, self.catch_up())).0,
            None => Survey::new(),
        };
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

    pub async fn issue_code(&self, role: Role) -> Result<String, DeviceError> {
        if role == Role::Owner {
            return Err(DeviceError::Invalid(r#"a code's role is "device" or "tv""#.into()));
        }
        let Some(shared) = &self.shared else { return Ok(locked(&self.codes).issue(role, Instant::now())) };
        let (code, hash) = codes::new();
        shared.offer(hash, role).await?;
        Ok(code)
    }

    pub async fn pair(self: &Arc<Self>, code: &str, name: &str, from: IpAddr) -> Result<Paired, DeviceError> {
        let name = checked_name(name)?;
        let role = match &self.shared {
            Some(shared) => {
                locked(&self.codes).allow_guess(from, Instant::now())?;
                let found = shared.redeem(codes::hash(code)).await?;
                locked(&self.codes).judge(found, from, Instant::now())?
            }
            None => locked(&self.codes).redeem(code, from, Instant::now())?,
        };
        let token = secret::new_token();
        let Device { id, name, .. } = self.add(name, role, Access::Token(TokenHash::of(&token))).await?.describe();
        Ok(Paired { id, token, name, role })
    }

    pub async fn approve(self: &Arc<Self>, waiting_id: &str) -> Result<Device, DeviceError> {
        let record = self.waiting().into_iter().find(|record| record.waiting_id() == waiting_id);
        let (record, mut outcome) = (record.ok_or(DeviceError::NotFound)?, Err(DeviceError::NotFound));
        for url in record.urls() {
            outcome = self.link(url, Some(fitted_name(&record.sighting.name)), Some(&record.sighting)).await;
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    pub async fn add_by_url(self: &Arc<Self>, url: &str, name: Option<&str>) -> Result<Device, DeviceError> {
        let url = url::Url::parse(url.trim()).ok().filter(|url| matches!(url.scheme(), "ws" | "wss"));
        let url = url.ok_or_else(|| DeviceError::Invalid("write the URL as ws://HOST:PORT/PATH".into()))?;
        self.link(url.into(), name.map(checked_name).transpose()?, None).await
    }

    pub async fn change(&self, member: &Member, change: DeviceChange) -> Result<Device, DeviceError> {
        let name = change.name.as_deref().map(checked_name).transpose()?;
        let delay_ms = change.delay_ms.map(checked_delay).transpose().map_err(DeviceError::Invalid)?;
        let edit = |row: &mut Row| {
            name.iter().for_each(|name| row.name.clone_from(name));
            change.filter.iter().for_each(|filter| row.filter.clone_from(filter));
            row.delay_ms = delay_ms.unwrap_or(row.delay_ms);
        };
        let due = || async {
            let before = member.audience().borrow().clone();
            self.journal.due(&before).await
        };
        if let Some(shared) = &self.shared {
            let due = due().await?;
            let edit_kept = |kept: &mut shared::Kept| {
                edit(&mut kept.row);
                kept.due_through = kept.due_through.max(due);
            };
            shared.modify(member, edit_kept).await?;
        } else {
            let _turn = self.changing.lock().await;
            let due = due().await?;
            let mut row = locked(&member.row).clone();
            edit(&mut row);
            member.adopt(self.store.run(move |db| table::change(db, &row).map(|()| row)).await?, due);
        }
        Ok(member.describe())
    }

    /// It takes effect here at once, even if it then cannot be kept.
    pub async fn revoke(&self, member: &Member) -> Result<(), DeviceError> {
        self.shut_out(member);
        let id = member.id.clone();
        match &self.shared {
            Some(shared) => shared.remove(&id).await?,
            None => self.store.run(move |db| table::remove(db, &id)).await?,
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

    fn survey(&self) -> Survey {
        let state = |member: &Arc<Member>| {
            let problem = locked(&member.problem).clone();
            (member.is_connected() || problem.is_some()).then(|| (member.id.clone(), problem))
        };
        locked(&self.members).by_id.values().filter_map(state).collect()
    }

    /// A record that claims a paired device's id is that device or an impostor, and neither is to be approved.
    fn waiting(&self) -> Vec<nearby::Record> {
        let advertised_id = |member: &Arc<Member>| match &locked(&member.row).access {
            Access::Dialled(link) => link.advertised_id.clone(),
            Access::Token(_) => None,
        };
        let taken: Vec<_> = locked(&self.members).by_id.values().filter_map(advertised_id).collect();
        self.nearby.records.borrow().iter().filter(|record| !taken.contains(&record.sighting.id)).cloned().collect()
    }

    async fn link(
        self: &Arc<Self>,
        url: String,
        name: Option<String>,
        seen: Option<&Sighting>,
    ) -> Result<Device, DeviceError> {
        let secret = random_hex(32);
        let said = handshake::pair(&url, &self.gateway_id, &secret).await.map_err(DeviceError::Unreachable)?;
        let name = name.unwrap_or_else(|| fitted_name(said.name.as_deref().unwrap_or_default()));
        let (advertised_id, host) = (seen.map(|seen| seen.id.clone()).or(said.id), seen.map(|seen| seen.host.clone()));
        // It took a new secret, so it was reset, and its old entry can never work again.
        let is_twin = |other: &&Arc<Member>| matches!(&locked(&other.row).access, Access::Dialled(old) if old.url == url && old.advertised_id == advertised_id);
        let twin = locked(&self.members).by_id.values().find(is_twin).cloned();
        if let Some(twin) = twin {
            self.revoke(&twin).await?;
        }
        let link = Link { url, advertised_id, host, secret, acknowledged: self.journal.head() };
        let member = self.add(name, Role::Device, Access::Dialled(link)).await?;
        // So that an event which follows the approval is live, and a fault shows in the answer.
        member.revoked.run_until_cancelled(member.dialled.notified()).await;
        Ok(member.describe())
    }

    async fn add(self: &Arc<Self>, name: String, role: Role, access: Access) -> Result<Arc<Member>, DeviceError> {
        let limit = if self.shared.is_some() { MAX_SHARED_DEVICES } else { MAX_DEVICES };
        if locked(&self.members).by_id.len() >= limit {
            return Err(DeviceError::Full);
        }
        let row = Row {
            // Among millions, 48 bits could collide.
            id: random_hex(if self.shared.is_some() { 9 } else { 6 }),
            name,
            role,
            delay_ms: 0,
            filter: Filter::default(),
            paired_at: Timestamp::now(),
            access,
        };
        let member = match &self.shared {
            Some(shared) => {
                let id = row.id.clone();
                shared.add(row).await?;
                self.with_id(&id)?
            }
            None => {
                let row = self.store.run(move |db| table::add(db, &row).map(|()| row)).await?;
                self.admit(Member::new(row, Sequence::START, String::new()))
            }
        };
        info!(device = member.id, name = ?locked(&member.row).name, ?role, "paired a device");
        Ok(member)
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

pub fn checked_delay(delay_ms: u32) -> Result<u32, String> {
    let limit = MAX_DELAY.as_millis();
    if u128::from(delay_ms) <= limit { Ok(delay_ms) } else { Err(format!("the limit of a delay is {limit} ms")) }
}

pub fn checked_name(name: &str) -> Result<String, DeviceError> {
    let name = name.trim();
    let is_fit = (1..=MAX_NAME).contains(&name.chars().count()) && !name.contains(char::is_control);
    is_fit
        .then(|| name.into())
        .ok_or_else(|| DeviceError::Invalid(format!("a name is 1 to {MAX_NAME} printable characters")))
}

/// For a name that the device chose, and nobody can be asked to correct.
pub fn fitted_name(name: &str) -> String {
    let printable: String = name.chars().filter(|one| !one.is_control()).take(MAX_NAME).collect();
    checked_name(&printable).unwrap_or_else(|_| "device".into())
}
