//! The routes that companion apps call.

use std::sync::Arc;

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;

use super::guard::AnyClient;
use super::{DESCRIPTION, Receiver, rest, socket};
use crate::hybridcast::documents;

const APPS: &str = "/hybridcast/apps";
const CONTROL: &str = "/hybridcast/control";
const SOCKET: &str = "/hybridcast/socket";
const XML: &str = "text/xml; charset=utf-8";

/// Their state is `None` while the role is off.
pub fn router() -> Router<Option<Arc<Receiver>>> {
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
