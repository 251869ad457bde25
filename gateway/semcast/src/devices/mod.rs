//! Who may listen: pairing, approval, and what each device is to get.

mod codes;
mod dialler;
mod handshake;
mod member;
mod nearby;
mod replies;

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use codes::Codes;
pub use codes::LIFETIME as CODE_LIFETIME;
use dialler::Dialler;
use jiff::Timestamp;
pub use member::Member;
pub use nearby::Nearby;
pub use replies::Allowance;
use replies::Replies;
use semcast_sdk::discovery::Sighting;
use semcast_sdk::link::random_hex;
use semcast_sdk::{Device, DeviceChange, Filter, MAX_DELAY, Paired, Role};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::info;

use crate::journal::Journal;
use crate::locked;
use crate::secret::{self, TokenHash};
use crate::store::devices::{self as table, Access, Link, Row};
use crate::store::{Store, StoreError};

/// Bytes of a frame or a body from a device.
pub const MAX_FRAME: usize = 16 << 10;
const MAX_DEVICES: usize = 4096;
const MAX_NAME: usize = 64;

pub struct Devices {
    pub gateway_id: String,
    pub replies: Replies,
    store: Store,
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
    #[error("the limit of {MAX_DEVICES} devices are paired")]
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
        store: Store,
        journal: Journal,
        nearby: Nearby,
        tasks: TaskTracker,
        stop: CancellationToken,
    ) -> Result<Arc<Self>, StoreError> {
        let (gateway_id, rows) = store.run(|db| Ok((table::gateway_id(db)?, table::all(db)?))).await?;
        let (replies, codes, members, changing) = Default::default();
        let devices =
            Arc::new(Self { gateway_id, replies, store, journal, nearby, tasks, stop, codes, members, changing });
        rows.into_iter().for_each(|row| drop(devices.admit(row)));
        Ok(devices)
    }

    pub fn with_token(&self, token: TokenHash) -> Option<Arc<Member>> {
        locked(&self.members).by_token.get(&token).cloned()
    }

    pub fn with_id(&self, id: &str) -> Result<Arc<Member>, DeviceError> {
        locked(&self.members).by_id.get(id).cloned().ok_or(DeviceError::NotFound)
    }

    /// Paired devices from the oldest, and then those that wait.
    pub fn list(&self) -> Vec<Device> {
        let mut devices: Vec<_> = locked(&self.members).by_id.values().map(|member| member.describe()).collect();
        devices.sort_by(|a, b| (a.paired_at, &a.id).cmp(&(b.paired_at, &b.id)));
        devices.extend(self.waiting().into_iter().map(|record| {
            let url = record.urls().next();
            Device { id: record.waiting_id(), name: record.sighting.name, url, ..Device::default() }
        }));
        devices
    }

    pub fn issue_code(&self, role: Role) -> Result<String, DeviceError> {
        if role == Role::Owner {
            return Err(DeviceError::Invalid(r#"a code's role is "device" or "tv""#.into()));
        }
        Ok(locked(&self.codes).issue(role, Instant::now()))
    }

    pub async fn pair(self: &Arc<Self>, code: &str, name: &str, from: IpAddr) -> Result<Paired, DeviceError> {
        let name = checked_name(name)?;
        let role = locked(&self.codes).redeem(code, from, Instant::now())?;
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
        let _turn = self.changing.lock().await;
        let mut row = locked(&member.row).clone();
        row.name = change.name.as_deref().map_or(Ok(row.name), checked_name)?;
        row.delay_ms = change.delay_ms.map_or(Ok(row.delay_ms), checked_delay).map_err(DeviceError::Invalid)?;
        row.filter = change.filter.unwrap_or(row.filter);
        let before = member.audience().borrow().clone();
        let due = self.journal.due(&before).await?;
        member.adopt(self.store.run(move |db| table::change(db, &row).map(|()| row)).await?, due);
        Ok(member.describe())
    }

    /// It takes effect at once, even if the disk then fails to keep it.
    pub async fn revoke(&self, member: &Member) -> Result<(), DeviceError> {
        member.revoked.cancel();
        locked(&self.members).by_token.retain(|_, other| other.id != member.id);
        let id = member.id.clone();
        self.store.run(move |db| table::remove(db, &id)).await?;
        locked(&self.members).by_id.remove(&member.id);
        info!(device = member.id, "revoked a device");
        Ok(())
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
        if locked(&self.members).by_id.len() >= MAX_DEVICES {
            return Err(DeviceError::Full);
        }
        let row = Row {
            id: random_hex(6),
            name,
            role,
            delay_ms: 0,
            filter: Filter::default(),
            paired_at: Timestamp::now(),
            access,
        };
        let row = self.store.run(move |db| table::add(db, &row).map(|()| row)).await?;
        info!(device = row.id, name = ?row.name, ?role, "paired a device");
        Ok(self.admit(row))
    }

    fn admit(self: &Arc<Self>, row: Row) -> Arc<Member> {
        let (access, member, mut members) = (row.access.clone(), Member::new(row), locked(&self.members));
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
