//! The gateway as a TV, to companion apps.

mod approvals;
mod guard;
mod responder;
mod rest;
mod screen;
mod socket;
mod tasks;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

pub use approvals::Approvals;
use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;
use guard::AnyClient;
use semcast_sdk::OutletInfo;
use semcast_sdk::hybridcast::ReceiverInfo;

use super::{NAME, Settings, documents};
use crate::devices::Devices;
use crate::outlets::{Context, Health};
use crate::sources::Roster;
use crate::store::StoreError;
use semcast_io::net;

const DESCRIPTION: &str = "/hybridcast/description.xml";
const APPS: &str = "/hybridcast/apps";
const CONTROL: &str = "/hybridcast/control";
const SOCKET: &str = "/hybridcast/socket";
const XML: &str = "text/xml; charset=utf-8";

pub struct Receiver {
    pub approvals: Approvals,
    pub health: Arc<Health>,
    settings: Settings,
    udn: String,
    context: Context,
    devices: Arc<Devices>,
    sources: Arc<Roster>,
    tuned: Mutex<Option<screen::Tuned>>,
    task: Mutex<tasks::Task>,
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

/// Their state is `None` while the role is off.
pub(super) fn routes() -> Router<Option<Arc<Receiver>>> {
    Router::new()
        .route(DESCRIPTION, get(description))
        .route(&format!("{APPS}/Hybridcast"), get(service))
        .route(&format!("{CONTROL}/media"), get(rest::media))
        .route(&format!("{CONTROL}/channels"), get(rest::channels))
        .route(&format!("{CONTROL}/status"), get(rest::status))
        .route(&format!("{CONTROL}/hybridcast"), get(rest::task).post(rest::start))
        .route(SOCKET, get(socket::connect))
}

/// This and [`service`] need no approval: an app has to find the receiver before it can ask for one.
async fn description(AnyClient { receiver, host, .. }: AnyClient) -> impl IntoResponse {
    let apps = [("application-url", format!("http://{host}{APPS}"))];
    ([(CONTENT_TYPE, XML)], apps, documents::device(&receiver.settings.name, &receiver.udn))
}

async fn service(AnyClient { host, .. }: AnyClient) -> impl IntoResponse {
    ([(CONTENT_TYPE, XML)], documents::service(&format!("ws://{host}{SOCKET}"), &format!("http://{host}{CONTROL}")))
}
