//! Turns a request into a WebSocket.

use axum::extract::OptionalFromRequestParts;
use axum::http::StatusCode;
use axum::http::header::{
    CONNECTION, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_KEY, SEC_WEBSOCKET_PROTOCOL, SEC_WEBSOCKET_VERSION, UPGRADE,
};
use axum::http::request::Parts;
use axum::response::{AppendHeaders, IntoResponse, Response};
use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper_util::rt::TokioIo;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::Role;
use tokio_util::task::TaskTracker;

use super::ApiError;
use crate::net::{LimitCounts, Peer, Socket, socket_config};

const SUBPROTOCOL: &str = "cloudevents.json";

pub type Accepted = Socket<TokioIo<Upgraded>>;

pub struct Upgrade {
    pending: OnUpgrade,
    accept_key: String,
    offers_subprotocol: bool,
    limits: LimitCounts,
}

impl Upgrade {
    pub fn accept<F: Future<Output = ()> + Send>(
        self,
        tasks: &TaskTracker,
        max_frame: usize,
        converse: impl FnOnce(Accepted) -> F + Send + 'static,
    ) -> Response {
        tasks.spawn(async move {
            let Ok(stream) = self.pending.await else { return };
            let opening =
                WebSocketStream::from_raw_socket(TokioIo::new(stream), Role::Server, Some(socket_config(max_frame)));
            let socket = Socket::new(Box::pin(opening).await, &self.limits);
            converse(socket).await;
        });
        let headers = [(CONNECTION, "upgrade"), (UPGRADE, "websocket"), (SEC_WEBSOCKET_ACCEPT, &self.accept_key)];
        let subprotocol = AppendHeaders(self.offers_subprotocol.then_some((SEC_WEBSOCKET_PROTOCOL, SUBPROTOCOL)));
        (StatusCode::SWITCHING_PROTOCOLS, headers, subprotocol).into_response()
    }

    fn of(parts: &mut Parts) -> Result<Option<Self>, ApiError> {
        let lists = |name, wanted: &str| {
            let values = parts.headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok());
            values.flat_map(|value| value.split(',')).any(|one| one.trim().eq_ignore_ascii_case(wanted))
        };
        if !lists(UPGRADE, "websocket") {
            return Ok(None);
        }
        let key = parts.headers.get(SEC_WEBSOCKET_KEY).filter(|_| lists(SEC_WEBSOCKET_VERSION, "13"));
        let offers_subprotocol = lists(SEC_WEBSOCKET_PROTOCOL, SUBPROTOCOL);
        let (key, pending) = key
            .zip(parts.extensions.remove())
            .ok_or_else(|| ApiError::bad_request("not a WebSocket handshake of version 13"))?;
        let limits = parts.extensions.get::<Peer>().map(|peer| peer.limits.clone()).unwrap_or_default();
        Ok(Some(Self { pending, accept_key: derive_accept_key(key.as_bytes()), offers_subprotocol, limits }))
    }
}

impl<S: Sync> OptionalFromRequestParts<S> for Upgrade {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Option<Self>, ApiError> {
        Self::of(parts)
    }
}
