//! The origin's routes. Any path that is not listed here is a programme or a file.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::header::{CACHE_CONTROL, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::map_response;
use axum::response::Response;
use axum::routing::{get, post, put};
use semcast_io::http::{ApiError, console};
use tower_http::cors::CorsLayer;

use super::origin::Origin;
use super::{feed, files, live, operator};

/// `extra` has the routes of servers that stand beside the origin.
pub fn router(origin: Arc<Origin>, extra: Router<Arc<Origin>>) -> Router {
    // No cookie is used, so any page may ask; and every page gets the same answer, so a cache keeps one.
    let cors = CorsLayer::permissive().vary([]).max_age(Duration::from_hours(1));
    Router::new()
        .route("/v1/cues", get(feed::get).post(operator::cue))
        .route("/v1/status", get(operator::status))
        .route("/v1/publish", post(operator::publish))
        .route("/v1/clock", put(operator::clock))
        .route(&format!("{}/{{*programme}}", live::PATH), get(live::get))
        .route("/v1/once/{file}", get(files::one_off))
        .route("/", get(async || console::named("operator.html")))
        .route("/console/{*path}", get(console::page))
        .route("/healthz", get("ok\n"))
        .route("/{*path}", get(files::get))
        .merge(extra)
        .fallback(async || files::not_found())
        .method_not_allowed_fallback(async || {
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "wrong_method", "the route does not take this method")
        })
        .layer(map_response(with_defaults))
        .layer(cors)
        .with_state(origin)
}

/// A cache keeps only what says that it may, so never an error or an operator's answer.
async fn with_defaults(mut answer: Response) -> Response {
    answer.headers_mut().entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    answer.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    answer
}
