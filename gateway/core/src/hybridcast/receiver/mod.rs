//! The gateway as a TV, to companion apps.

mod approvals;
mod guard;
mod refusal;
mod responder;
mod rest;
pub(super) mod routes;
mod screen;
mod socket;
mod state;
mod tasks;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub use approvals::Approvals;
use semcast_io::net;
use semcast_sdk::hybridcast::ReceiverInfo;
use semcast_sdk::{Destination, OutletInfo};

use super::{NAME, Settings};
use crate::devices::Devices;
use crate::journal::Audience;
use crate::outlets::OutletHealth;
use crate::services::Services;
use crate::sources::Sources;
use crate::store::StoreError;

const DESCRIPTION: &str = "/hybridcast/description.xml";

pub struct Receiver {
    pub approvals: Approvals,
    health: Arc<OutletHealth>,
    settings: Settings,
    udn: String,
    services: Services,
    devices: Arc<Devices>,
    sources: Arc<Sources>,
    tuned: Mutex<Option<state::Tuned>>,
    task: Mutex<state::Task>,
}

impl Receiver {
    pub(super) async fn open(
        settings: &Settings,
        udn: String,
        services: &Services,
        devices: &Arc<Devices>,
        sources: &Arc<Sources>,
    ) -> Result<Self, StoreError> {
        let health = OutletHealth::new(NAME, &services.metrics);
        health.report(None);
        let (approvals, (tuned, task)) =
            (Approvals::open(services.store.clone(), services.metrics.limits.clone()).await?, Default::default());
        let (services, devices, sources) = (services.clone(), devices.clone(), sources.clone());
        Ok(Self { approvals, health, settings: settings.clone(), udn, services, devices, sources, tuned, task })
    }

    pub(super) fn as_outlet(&self) -> OutletInfo {
        OutletInfo {
            kind: NAME.into(),
            target: "approved companion apps".into(),
            delay_ms: self.settings.delay_ms,
            filter: self.settings.filter.clone(),
            ..self.health.describe()
        }
    }

    fn audience(&self) -> Audience {
        let delay = Duration::from_millis(self.settings.delay_ms.into());
        Audience {
            filter: self.settings.filter.clone(),
            delay,
            side: Some(Destination::Devices),
            ..Audience::default()
        }
    }

    pub(super) fn describe(&self, listener: SocketAddr) -> ReceiverInfo {
        let url = format!("http://{}{DESCRIPTION}", net::as_seen_from_lan(listener));
        ReceiverInfo { name: self.settings.name.clone(), url, apps: self.approvals.list() }
    }
}
