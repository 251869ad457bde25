//! Hybridcast Connect, as a companion and as a receiver.

mod companion;
mod documents;
mod frames;
pub mod receiver;
mod settings;
mod ssdp;

use std::sync::Arc;

use anyhow::ensure;
pub use companion::{Companion, TvError};
pub use receiver::Receiver;
use semcast_sdk::hybridcast::HybridcastInfo;
pub use settings::{Flags, Settings, Table};
use sha2::{Digest, Sha256};

use crate::api::Api;
use crate::lane::{Lanes, MAX_QUEUED};
use crate::{config, outlets};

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
    pub async fn open(settings: &config::Settings, context: &outlets::Context) -> anyhow::Result<Self> {
        let (own, discovery, udn) = (&settings.hybridcast, settings.discovery, udn(&context.gateway_id));
        let mut roles = Self { receiver: None, companion: None, discovery };
        if own.receiver {
            ensure!(!settings.outlets.iter().any(|outlet| outlet.is_named(NAME)), "two outlets are named {NAME:?}");
            roles.receiver = Some(Receiver::open(own, udn.clone(), context).await?.into());
        }
        if own.companion {
            roles.companion = Some(Companion::open(own.tv.clone(), udn, discovery, &context.store).await?.into());
        }
        Ok(roles)
    }

    pub async fn start(api: &Arc<Api>, lanes: &Lanes) -> anyhow::Result<()> {
        if let Some(receiver) = api.hybridcast.receiver.clone().filter(|_| api.hybridcast.discovery) {
            tokio::spawn(api.stop.clone().run_until_cancelled_owned(receiver.answer_searches(api.address)));
        }
        if let Some(companion) = api.hybridcast.companion.clone() {
            let running = companion.run(api.clone(), lanes.open(NAME, MAX_QUEUED));
            tokio::spawn(api.stop.clone().run_until_cancelled_owned(running));
        }
        Ok(())
    }

    pub fn describe(api: &Api) -> HybridcastInfo {
        HybridcastInfo {
            receiver: api.hybridcast.receiver.as_ref().map(|receiver| receiver.describe(api.address)),
            companion: api.hybridcast.companion.as_ref().map(|companion| companion.describe()),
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
