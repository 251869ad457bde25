//! Who is served. The protocol has no token, so it goes by the caller's address.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::header::{HOST, ORIGIN, REFERER, USER_AGENT};
use axum::http::request::Parts;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use semcast_io::http::ApiError;
use semcast_io::net::Peer;

use super::Receiver;
use super::approvals::Approved;
use super::refusal::Refusal;

/// Behind a proxy, everyone would have the proxy's address.
const PROXY_HEADERS: [&str; 4] = ["forwarded", "x-forwarded-for", "x-real-ip", "via"];

/// A request from any program on the network, while the role is on.
pub struct AnyClient {
    pub receiver: Arc<Receiver>,
    /// What it called the gateway. The router has checked that this is one of its names.
    pub host: Authority,
}

/// A request from an approved address.
pub struct ApprovedClient {
    pub receiver: Arc<Receiver>,
    pub host: Authority,
    pub approved: Arc<Approved>,
}

impl FromRequestParts<Option<Arc<Receiver>>> for AnyClient {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, role: &Option<Arc<Receiver>>) -> Result<Self, Response> {
        let off = || ApiError::new(StatusCode::NOT_FOUND, "no_such_route", "there is no such route").into_response();
        let receiver = role.clone().ok_or_else(off)?;
        let host = parts.headers.get(HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
        let host = host.ok_or_else(|| Refusal::BAD_REQUEST.into_response())?;
        if !is_from_an_app(&parts.headers, host.as_str()) {
            return Err(Refusal::UNAUTHORIZED.into_response());
        }
        Ok(Self { receiver, host })
    }
}

impl FromRequestParts<Option<Arc<Receiver>>> for ApprovedClient {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, role: &Option<Arc<Receiver>>) -> Result<Self, Response> {
        let AnyClient { receiver, host } = AnyClient::from_request_parts(parts, role).await?;
        let user_agent = parts.headers.get(USER_AGENT).map(|said| String::from_utf8_lossy(said.as_bytes()));
        let approved = parts.extensions.get::<Peer>().and_then(|peer| {
            let address = peer.admission.address.to_canonical();
            let approved = receiver.approvals.admit(address, user_agent.as_deref().unwrap_or("companion app"))?;
            peer.admission.mark_authenticated();
            Some(approved)
        });
        Ok(Self { receiver, host, approved: approved.ok_or_else(|| Refusal::UNAUTHORIZED.into_response())? })
    }
}

/// An approved phone also has a browser, and every page in it has the phone's address. A browser names the page's
/// origin on all that the page could read or that changes anything. `--allow-origin` opens nothing here, since it
/// counts on tokens. Some WebSocket libraries send the server's own origin, which no foreign page can.
fn is_from_an_app(headers: &HeaderMap, host: &str) -> bool {
    let own = format!("http://{host}");
    let is_from_page = headers.get_all(ORIGIN).iter().any(|origin| *origin != own)
        || headers.get("sec-fetch-site").is_some_and(|site| site != "none")
        || headers.contains_key(REFERER);
    !is_from_page && !PROXY_HEADERS.iter().any(|name| headers.contains_key(*name))
}
