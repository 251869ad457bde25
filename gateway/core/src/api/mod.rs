//! The HTTP and WebSocket routes.

mod apps;
mod auth;
mod definitions;
mod devices;
mod events;
mod health;
#[cfg(feature = "hybridcast")]
mod hybridcast;
mod messages;
mod now;
mod pages;
mod pairing;
mod players;
mod refusals;
mod registry;
mod tv;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use axum::Router;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::routing::{get, patch, post};
pub use pages::{PageOrigin, Pages};
use semcast_io::http::{ApiError, console};
use semcast_io::secret::TokenHash;
use semcast_sdk::{Configured, OutletInfo};
use serde::Deserialize;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::devices::Devices;
#[cfg(feature = "hybridcast")]
use crate::hybridcast::Hybridcast;
use crate::journal::Journal;
use crate::library::Libraries;
use crate::metrics::Metrics;
use crate::nearby::Search;
use crate::outlets::Outlets;
use crate::pipeline::Lane;
use crate::pipeline::convert::Converter;
use crate::sources::Sources;

/// What the routes work on.
pub struct Api {
    pub journal: Journal,
    pub converter: Arc<Converter>,
    pub devices: Arc<Devices>,
    pub sources: Arc<Sources>,
    pub outlets: Arc<Outlets>,
    #[cfg(feature = "hybridcast")]
    pub hybridcast: Hybridcast,
    pub libraries: Libraries,
    pub search: Search,
    pub metrics: Arc<Metrics>,
    pub pages: Mutex<Pages>,
    pub address: SocketAddr,
    pub tests: Lane,
    pub posted: Lane,
    pub from_tv: Lane,
    /// `None` if nobody is the owner.
    pub owner: Option<TokenHash>,
    /// A stopping gateway waits for these.
    pub connections: TaskTracker,
    pub stop: CancellationToken,
}

type Shared = axum::extract::State<Arc<Api>>;
type Answer<T> = Result<axum::Json<T>, ApiError>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Delay {
    delay_ms: u32,
}

pub fn router(api: Arc<Api>) -> Router {
    let router = Router::new();
    #[cfg(feature = "hybridcast")]
    let router = router.merge(hybridcast::routes(&api));
    router
        .route("/v1/events", get(events::listen))
        .route("/v1/messages", post(messages::post))
        .route("/v1/tv", get(tv::connect))
        .route("/v1/playback", post(players::report))
        .route("/v1/players", get(players::list))
        .route("/v1/library", get(players::library))
        .route("/v1/nearby", get(players::nearby))
        .route("/v1/now", get(now::get))
        .route("/v1/definitions", get(definitions::list).put(definitions::preload).delete(definitions::remove))
        .route("/v1/triggers", post(apps::trigger))
        .route("/v1/apps", get(apps::list).post(apps::start).delete(apps::stop))
        .route("/v1/try", post(definitions::try_out))
        .route("/v1/pairing-codes", post(pairing::issue))
        .route("/v1/pair", post(pairing::pair))
        .route("/v1/devices", get(devices::list).post(devices::add))
        .route("/v1/devices/{id}", patch(devices::change).delete(devices::revoke))
        .route("/v1/devices/{id}/approve", post(devices::approve))
        .route("/v1/devices/{id}/test", post(devices::test))
        .route("/v1/me", get(devices::me).patch(devices::set_own_delay))
        .route("/v1/replies", post(devices::reply))
        .route("/v1/sources", get(registry::sources).post(registry::add_source))
        .route("/v1/sources/{name}", patch(registry::change_source).delete(registry::remove_source))
        .route("/v1/outlets", get(registry::outlets).post(registry::add_outlet))
        .route("/v1/outlets/{name}", patch(registry::change_outlet).delete(registry::remove_outlet))
        .route("/v1/health", get(health::get))
        .route("/", get(console::page))
        .route("/stage", get(console::page))
        .route("/phone", get(console::page))
        .route("/console/{*path}", get(console::page))
        .route(
            "/metrics",
            get(async |_: auth::Owner, api: Shared| ([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], api.metrics.text())),
        )
        .route("/healthz", get("ok\n"))
        .fallback(async || ApiError::new(StatusCode::NOT_FOUND, "no_such_route", "there is no such route"))
        .method_not_allowed_fallback(async || {
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "wrong_method", "the route does not take this method")
        })
        .layer(pages::cors())
        .layer(axum::middleware::from_fn_with_state(api.clone(), pages::check))
        // A sandboxed page has no origin that could be allowed; the key in the path stands in for one.
        .route("/apps/{key}/{*path}", get(apps::file))
        .with_state(api)
}

impl Api {
    pub fn list_outlets(&self) -> Vec<Configured<OutletInfo>> {
        let outlets = self.outlets.list().into_iter();
        #[cfg(feature = "hybridcast")]
        let outlets = outlets.chain(self.hybridcast.outlet());
        outlets.collect()
    }
}
