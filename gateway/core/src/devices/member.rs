//! One paired device, while the gateway runs.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use semcast_io::fetch::without_secrets;
use semcast_io::locked;
use semcast_sdk::{Destination, Device, DeviceState, Role, Sequence};
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore, watch};
use tokio_util::sync::CancellationToken;

use super::{Allowance, DeviceError};
use crate::journal::Audience;
use crate::store::devices::{Access, Row};

pub const MAX_CONNECTIONS: usize = 64;

pub struct Member {
    pub id: String,
    pub role: Role,
    pub revoked: CancellationToken,
    pub(super) row: Mutex<Row>,
    /// In a cluster, the gateway that paired it, and its row's revision.
    pub(super) home: String,
    pub(super) revision: AtomicU64,
    pub(super) problem: Mutex<Option<String>>,
    pub(super) replies: Mutex<Allowance>,
    /// Told when a dial has worked or failed.
    pub(super) dialled: Notify,
    audience: watch::Sender<Audience>,
    connections: Arc<Semaphore>,
}

impl Member {
    pub(super) fn new(row: Row, due_through: Sequence, home: String) -> Arc<Self> {
        Arc::new(Self {
            id: row.id.clone(),
            role: row.role,
            home,
            revision: AtomicU64::new(0),
            revoked: CancellationToken::new(),
            audience: watch::Sender::new(audience(&row, due_through)),
            row: Mutex::new(row),
            problem: Mutex::default(),
            dialled: Notify::new(),
            replies: Mutex::default(),
            connections: Semaphore::new(MAX_CONNECTIONS).into(),
        })
    }

    pub fn describe(&self) -> Device {
        let Row { id, name, role, delay_ms, filter, paired_at, access, .. } = locked(&self.row).clone();
        Device {
            id,
            name,
            role,
            state: DeviceState::Paired,
            connected: self.is_connected(),
            delay_ms,
            filter,
            url: if let Access::Dialled(link) = access { Some(without_secrets(&link.url)) } else { None },
            problem: locked(&self.problem).clone(),
            paired_at: Some(paired_at),
        }
    }

    /// Whether what it reports as playing is looked up in the library.
    pub fn may_use_library(&self) -> bool {
        locked(&self.row).library
    }

    /// To this gateway.
    pub(super) fn is_connected(&self) -> bool {
        self.connections.available_permits() < MAX_CONNECTIONS
    }

    /// Follows the owner's changes.
    pub fn audience(&self) -> watch::Receiver<Audience> {
        self.audience.subscribe()
    }

    /// It counts as connected while this is held.
    pub fn connect(&self) -> Result<OwnedSemaphorePermit, DeviceError> {
        self.connections.clone().try_acquire_owned().map_err(|_| DeviceError::TooManyConnections)
    }

    pub(super) fn adopt(&self, changed: Row, due_through: Sequence) {
        self.audience.send_replace(audience(&changed, due_through));
        let mut row = locked(&self.row);
        (row.name, row.delay_ms, row.filter) = (changed.name, changed.delay_ms, changed.filter);
        row.library = changed.library;
    }
}

fn audience(row: &Row, due_through: Sequence) -> Audience {
    Audience {
        device: row.id.clone(),
        filter: row.filter.clone(),
        delay: Duration::from_millis(row.delay_ms.into()),
        due_through,
        side: Some(if row.role == Role::Tv { Destination::Tv } else { Destination::Devices }),
    }
}
