//! How a device joins: with a code that it sends, or by the owner's approval, after which the gateway dials it.

use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;
use semcast_io::locked;
use semcast_io::secret::{self, TokenHash};
use semcast_sdk::discovery::Sighting;
use semcast_sdk::link::random_hex;
use semcast_sdk::{Device, Filter, Paired, Role, Sequence};
use tokio::time::Instant;
use tracing::info;

use super::name::{checked_name, fitted_name};
use super::{DeviceError, Devices, MAX_DEVICES, Member, handshake, nearby};
use crate::store::devices::{self as table, Access, Link, Row};

impl Devices {
    pub async fn issue_code(&self, role: Role) -> Result<String, DeviceError> {
        if role == Role::Owner {
            return Err(DeviceError::Invalid(r#"a code's role is "device" or "tv""#.into()));
        }
        #[cfg(feature = "nats")]
        if let Some(shared) = &self.shared {
            let (code, hash) = super::codes::new();
            shared.offer(hash, role).await?;
            return Ok(code);
        }
        Ok(locked(&self.codes).issue(role, Instant::now()))
    }

    pub async fn pair(self: &Arc<Self>, code: &str, name: &str, from: IpAddr) -> Result<Paired, DeviceError> {
        let name = checked_name(name)?;
        let role = match &**self {
            #[cfg(feature = "nats")]
            Self { shared: Some(shared), .. } => {
                locked(&self.codes).allow_guess(from, Instant::now())?;
                let found = shared.redeem(super::codes::hash(code)).await?;
                locked(&self.codes).judge(found, from, Instant::now())?
            }
            _ => locked(&self.codes).redeem(code, from, Instant::now())?,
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

    /// A record that claims a paired device's id is that device or an impostor, and neither is to be approved.
    pub(super) fn waiting(&self) -> Vec<nearby::Record> {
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
        let said = handshake::pair(&url, &self.gateway_id, &secret, &self.metrics.limits)
            .await
            .map_err(DeviceError::Unreachable)?;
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
        let (limit, id_bytes) = match &**self {
            // Among millions, 48 bits could collide.
            #[cfg(feature = "nats")]
            Self { shared: Some(_), .. } => (super::MAX_SHARED_DEVICES, 9),
            _ => (MAX_DEVICES, 6),
        };
        if locked(&self.members).by_id.len() >= limit {
            return Err(DeviceError::Full);
        }
        let row = Row {
            library: false,
            id: random_hex(id_bytes),
            name,
            role,
            delay_ms: 0,
            filter: Filter::default(),
            paired_at: Timestamp::now(),
            access,
        };
        let member = match &**self {
            #[cfg(feature = "nats")]
            Self { shared: Some(shared), .. } => {
                let id = row.id.clone();
                shared.add(row).await?;
                self.with_id(&id)?
            }
            _ => {
                let row = self.store.run(move |db| table::add(db, &row).map(|()| row)).await?;
                self.admit(Member::new(row, Sequence::START, String::new()))
            }
        };
        info!(device = member.id, name = ?locked(&member.row).name, ?role, "paired a device");
        Ok(member)
    }
}
