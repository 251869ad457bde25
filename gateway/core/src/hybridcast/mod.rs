//! Hybridcast Connect, as a companion and as a receiver.

mod companion;
pub(crate) mod documents;
pub(crate) mod frames;
mod receiver;
mod settings;
pub(crate) mod ssdp;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
pub use companion::{Companion, TvError};
pub use receiver::Receiver;
use semcast_sdk::hybridcast::HybridcastInfo;
use semcast_sdk::{Configured, OutletInfo, SetBy};
pub use settings::{Settings, Table};
use sha2::{Digest, Sha256};

use crate::devices::Devices;
use crate::journal::Sink;
use crate::services::Services;
use crate::sources::Sources;

/// The source of all that a followed TV sends, and the name of the receiver's outlet.
pub const NAME: &str = "hybridcast";
/// The reason of that source while the TV shows no broadcast.
const OFF_AIR: &str = "off_air";
const SUBPROTOCOL: &str = "Hybridcast";
const MAX_LABEL: usize = 128;

pub struct Hybridcast {
    pub receiver: Option<Arc<Receiver>>,
    pub companion: Option<Arc<Companion>>,
    discovery: bool,
}

impl Hybridcast {
    pub async fn open(
        settings: &Settings,
        discovery: bool,
        services: &Services,
        devices: &Arc<Devices>,
        sources: &Arc<Sources>,
    ) -> anyhow::Result<Self> {
        let udn = udn(&services.gateway_id);
        let mut roles = Self { receiver: None, companion: None, discovery };
        if settings.receiver {
            roles.receiver = Some(Receiver::open(settings, udn.clone(), services, devices, sources).await?.into());
        }
        if settings.companion {
            roles.companion = Some(Companion::open(settings.tv.clone(), udn, discovery, &services.store).await?.into());
        }
        Ok(roles)
    }

    /// Without a `listener`, nobody can find the receiver.
    pub fn start(
        &self,
        listener: Option<SocketAddr>,
        services: &Services,
        devices: &Arc<Devices>,
        sources: &Sources,
        sink: &Sink,
    ) {
        if let Some((receiver, listener)) = self.receiver.clone().zip(listener).filter(|_| self.discovery) {
            tokio::spawn(services.stop.clone().run_until_cancelled_owned(receiver.answer_searches(listener)));
        }
        if let Some(companion) = self.companion.clone() {
            let slot = sources.driver.open_own(NAME, sink);
            slot.spawn(companion.run(devices.clone(), slot.parts.lane.clone(), slot.parts.health.clone()));
        }
    }

    /// The receiver, as the outlet that it is.
    pub fn outlet(&self) -> Option<Configured<OutletInfo>> {
        self.receiver.as_ref().map(|receiver| Configured::new(receiver.as_outlet(), SetBy::File))
    }

    /// Those that companion apps call.
    pub fn routes<S>(&self) -> Router<S> {
        receiver::routes::router().with_state(self.receiver.clone())
    }

    pub fn describe(&self, listener: SocketAddr) -> HybridcastInfo {
        HybridcastInfo {
            receiver: self.receiver.as_ref().map(|receiver| receiver.describe(listener)),
            companion: self.companion.as_ref().map(|companion| companion.describe()),
        }
    }
}

/// The gateway's name in UPnP: a UUID of version 8, as stable as its id.
fn udn(gateway_id: &str) -> String {
    let hex = hex::encode(Sha256::digest(format!("hybridcast {gateway_id}")));
    format!("uuid:{}-{}-8{}-a{}-{}", &hex[..8], &hex[8..12], &hex[12..15], &hex[15..18], &hex[18..30])
}

/// What a device on the network calls something, cut down to one short line.
fn label(said: &str) -> String {
    said.trim().chars().filter(|one| !one.is_control()).take(MAX_LABEL).collect()
}
