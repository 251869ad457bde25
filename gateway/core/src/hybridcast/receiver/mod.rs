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

pub use approvals::Approvals;
use semcast_sdk::OutletInfo;
use semcast_sdk::hybridcast::ReceiverInfo;

use super::{NAME, Settings};
use crate::devices::Devices;
use crate::outlets::{Context, Health};
use crate::sources::Roster;
use crate::store::StoreError;
use semcast_io::net;

const DESCRIPTION: &str = "/hybridcast/description.xml";

pub struct Receiver {
    pub approvals: Approvals,
    pub health: Arc<Health>,
    settings: Settings,
    udn: String,
    context: Context,
    devices: Arc<Devices>,
    sources: Arc<Roster>,
    tuned: Mutex<Option<state::Tuned>>,
    task: Mutex<state::Task>,
}

impl Receiver {
    pub(super) async fn open(
        settings: &Settings,
        udn: String,
        context: &Context,
        devices: &Arc<Devices>,
        sources: &Arc<Roster>,
    ) -> Result<Self, StoreError> {
        let health = Health::new(
            OutletInfo {
                name: NAME.into(),
                kind: NAME.into(),
                target: "approved companion apps".into(),
                delay_ms: settings.delay_ms,
                filter: settings.filter.clone(),
                ..OutletInfo::default()
            },
            &context.metrics,
        );
        health.report(None);
        let (approvals, (tuned, task)) =
            (Approvals::open(context.store.clone(), context.metrics.limits.clone()).await?, Default::default());
        let (context, devices, sources) = (context.clone(), devices.clone(), sources.clone());
        Ok(Self { approvals, health, settings: settings.clone(), udn, context, devices, sources, tuned, task })
    }

    pub(super) fn describe(&self, listener: SocketAddr) -> ReceiverInfo {
        let url = format!("http://{}{DESCRIPTION}", net::as_seen_from_lan(listener));
        ReceiverInfo { name: self.settings.name.clone(), url, apps: self.approvals.list() }
    }
}
