//! The addresses that are served, and those that wait to be.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::Timestamp;
use semcast_io::locked;
use semcast_io::net::LimitCounts;
use semcast_sdk::hybridcast::CompanionApp;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tracing::info;

use crate::devices::{Allowance, DeviceError, checked_name, fitted_name};
use crate::store::hybridcast::{self as table, Approval};
use crate::store::{Store, StoreError};

const MAX_APPROVED: usize = 256;
const MAX_WAITING: usize = 32;
const WAITS_FOR: Duration = Duration::from_mins(10);
const MAX_SOCKETS: usize = 16;

pub struct Approvals {
    store: Store,
    limits: LimitCounts,
    approved: Mutex<BTreeMap<IpAddr, Arc<Approved>>>,
    waiting: Mutex<Waiting>,
    /// Changes are made one at a time, so that the database and the list agree.
    changing: tokio::sync::Mutex<()>,
}

pub struct Approved {
    pub revoked: CancellationToken,
    pub replies: Mutex<Allowance>,
    row: Mutex<Approval>,
    sockets: Arc<Semaphore>,
}

/// What each address calls itself, and when it last called.
#[derive(Default)]
struct Waiting(BTreeMap<IpAddr, (String, Instant)>);

impl Approvals {
    pub(super) async fn open(store: Store, limits: LimitCounts) -> Result<Self, StoreError> {
        let rows = store.run(|db| table::approvals(db)).await?;
        let approved = Mutex::new(rows.into_iter().map(|row| (row.address, Approved::new(row))).collect());
        Ok(Self { store, limits, approved, waiting: Mutex::default(), changing: tokio::sync::Mutex::default() })
    }

    /// An address that is not approved is listed as waiting.
    pub(super) fn admit(&self, address: IpAddr, user_agent: &str) -> Option<Arc<Approved>> {
        let approved = locked(&self.approved).get(&address).filter(|one| !one.revoked.is_cancelled()).cloned();
        if approved.is_none() {
            locked(&self.waiting).add(address, fitted_name(user_agent), Instant::now());
            self.limits.met("hybridcast_approval", &format!("{address} waits for `semcast hybridcast approve`"));
        }
        approved
    }

    pub(super) fn list(&self) -> Vec<CompanionApp> {
        let mut apps: Vec<_> = locked(&self.approved).values().map(|approved| approved.describe()).collect();
        apps.extend(locked(&self.waiting).list(Instant::now()));
        apps
    }

    pub(super) fn sockets(&self) -> usize {
        locked(&self.approved).values().map(|approved| approved.open_sockets()).sum()
    }

    /// For an address that is approved already, it changes only the name.
    pub async fn approve(&self, address: IpAddr, name: Option<&str>) -> Result<CompanionApp, DeviceError> {
        let _turn = self.changing.lock().await;
        let known = locked(&self.approved).get(&address).filter(|one| !one.revoked.is_cancelled()).cloned();
        if known.is_none() && locked(&self.approved).len() >= MAX_APPROVED {
            return Err(DeviceError::Invalid(format!("the limit of {MAX_APPROVED} addresses are approved")));
        }
        let mut row = known.as_ref().map(|known| locked(&known.row).clone()).unwrap_or_else(|| {
            let said = locked(&self.waiting).0.get(&address).map(|(name, _)| name.clone());
            Approval { address, name: said.unwrap_or_else(|| address.to_string()), approved_at: Timestamp::now() }
        });
        row.name = name.map_or(Ok(row.name), checked_name)?;
        let row = self.store.run(move |db| table::approve(db, &row).map(|()| row)).await?;
        let approved = known.unwrap_or_else(|| Approved::new(row.clone()));
        *locked(&approved.row) = row;
        locked(&self.approved).insert(address, approved.clone());
        locked(&self.waiting).0.remove(&address);
        info!(%address, "approved a Hybridcast companion");
        Ok(approved.describe())
    }

    /// It takes effect at once, even if the disk then fails to keep it. It also dismisses an address that waits.
    pub async fn revoke(&self, address: IpAddr) -> Result<(), DeviceError> {
        let _turn = self.changing.lock().await;
        let was_waiting = locked(&self.waiting).0.remove(&address).is_some();
        let Some(approved) = locked(&self.approved).get(&address).cloned() else {
            return if was_waiting { Ok(()) } else { Err(DeviceError::NotFound) };
        };
        approved.revoked.cancel();
        self.store.run(move |db| table::revoke(db, address)).await?;
        locked(&self.approved).remove(&address);
        info!(%address, "revoked a Hybridcast companion");
        Ok(())
    }
}

impl Approved {
    fn new(row: Approval) -> Arc<Self> {
        let (revoked, replies) = Default::default();
        Arc::new(Self { revoked, replies, row: Mutex::new(row), sockets: Semaphore::new(MAX_SOCKETS).into() })
    }

    pub fn describe(&self) -> CompanionApp {
        let Approval { address, name, approved_at } = locked(&self.row).clone();
        CompanionApp { address, name, approved_at: Some(approved_at), connections: self.open_sockets() }
    }

    /// It counts as connected while this is held.
    pub fn connect(&self, limits: &LimitCounts) -> Option<OwnedSemaphorePermit> {
        let refused =
            |_: &_| limits.met("hybridcast_sockets", &format!("an address has its {MAX_SOCKETS} sockets open"));
        self.sockets.clone().try_acquire_owned().inspect_err(refused).ok()
    }

    fn open_sockets(&self) -> usize {
        MAX_SOCKETS - self.sockets.available_permits()
    }
}

impl Waiting {
    /// When the list is full, the address that has been quiet for longest makes room.
    fn add(&mut self, address: IpAddr, name: String, now: Instant) {
        self.0.insert(address, (name, now));
        let quietest = self.0.iter().min_by_key(|(_, (_, at))| *at).map(|(address, _)| *address);
        if let Some(quietest) = quietest.filter(|_| self.0.len() > MAX_WAITING) {
            self.0.remove(&quietest);
        }
    }

    fn list(&self, now: Instant) -> Vec<CompanionApp> {
        let fresh = self.0.iter().filter(|(_, (_, at))| now - *at < WAITS_FOR);
        fresh
            .map(|(&address, (name, _))| CompanionApp {
                address,
                name: name.clone(),
                approved_at: None,
                connections: 0,
            })
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn the_latest_callers_wait_and_only_for_a_while(callers in prop::collection::vec(0..60u8, 1..150)) {
            let (mut waiting, mut now) = (Waiting::default(), Instant::now());
            for &caller in &callers {
                now += Duration::from_secs(1);
                waiting.add([10, 0, 0, caller].into(), String::new(), now);
            }
            let listed: Vec<_> = waiting.list(now).into_iter().map(|app| app.address).collect();
            prop_assert!(listed.len() <= MAX_WAITING);
            prop_assert!(callers.iter().rev().take(MAX_WAITING).all(|&caller| listed.contains(&[10, 0, 0, caller].into())));
            prop_assert!(waiting.list(now + WAITS_FOR).is_empty());
        }
    }
}
