//! The HTTP and WebSocket routes.

mod auth;
mod definitions;
mod events;
mod messages;
mod now;
mod problem;
mod query;
mod server;
mod socket;
mod stall;
mod tv;

use std::sync::Arc;

use axum::Router;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::routing::{get, post};
use problem::ApiError;
pub use server::{bind, serve};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::convert::Definitions;
use crate::journal::Journal;
use crate::lane::Lane;
use crate::metrics;
use crate::secret::TokenHash;

/// What the routes work on.
pub struct Api {
    pub journal: Journal,
    pub definitions: Arc<Definitions>,
    pub posted: Lane,
    pub from_tv: Lane,
    pub owner: TokenHash,
    /// A stopping gateway waits for these.
    pub connections: TaskTracker,
    pub stop: CancellationToken,
}

type Shared = axum::extract::State<Arc<Api>>;

fn router(api: Arc<Api>) -> Router {
    Router::new()
        .route("/v1/events", get(events::listen))
        .route("/v1/messages", post(messages::post))
        .route("/v1/tv", get(tv::connect))
        .route("/v1/now", get(now::get))
        .route("/v1/definitions", get(definitions::list).put(definitions::preload).delete(definitions::remove))
        .route("/metrics", get(async |_: auth::Owner| ([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], metrics::text())))
        .route("/healthz", get("ok\n"))
        .fallback(async || ApiError::new(StatusCode::NOT_FOUND, "no_such_route", "there is no such route"))
        .method_not_allowed_fallback(async || {
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "wrong_method", "the route does not take this method")
        })
        .with_state(api)
}
