//! `GET /v1/events`, as a WebSocket or as server-sent events.

use std::convert::Infallible;

use axum::body::Body;
use axum::http::HeaderMap;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, UPGRADE};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use semcast_sdk::{Filter, SEQUENCE_HEADER};
use tokio::time::timeout;

use super::auth::Owner;
use super::query::Query;
use super::socket::{self, PING_EVERY, Socket, Upgrade};
use super::{ApiError, Shared};
use crate::journal::Feed;
use crate::metrics;

const MAX_FRAME: usize = 8 << 10;

pub async fn listen(
    _: Owner,
    api: Shared,
    query: Query,
    headers: HeaderMap,
    upgrade: Upgrade,
) -> Result<Response, ApiError> {
    let filter = query.all("type").fold(Filter::default(), Filter::kind);
    let filter = query.all("source").fold(query.all("subject").fold(filter, Filter::subject), Filter::source);
    // A browser that reconnects repeats its URL, and adds how far it has come.
    let last_event = headers.get("last-event-id").and_then(|id| id.to_str().ok()).filter(|id| !id.is_empty());
    let after = last_event.or(query.get("after")).map(str::parse).transpose();
    let after = after.map_err(|_| ApiError::bad_request("after and Last-Event-ID take an event's sequence, or 0"))?;
    let listener = Listener::new(api.journal.feed(filter, after));
    let cursor = [(SEQUENCE_HEADER, listener.0.cursor().to_string())];
    if !headers.contains_key(UPGRADE) {
        return Ok((cursor, listener.into_event_stream()).into_response());
    }
    let connections = api.connections.clone();
    let upgrade = socket::accept(upgrade, MAX_FRAME)?.protocols(["cloudevents.json"]);
    let answer = upgrade.on_upgrade(move |socket| connections.track_future(listener.push(Socket::new(socket))));
    Ok((cursor, answer).into_response())
}

struct Listener(Feed);

impl Listener {
    fn new(feed: Feed) -> Self {
        metrics::LISTENERS.inc();
        Self(feed)
    }

    async fn push(mut self, mut socket: Socket) {
        loop {
            tokio::select! {
                delivery = self.0.next() => {
                    let Some(delivery) = delivery else { return socket.close_for_stop().await };
                    if !socket.send(delivery.json()).await {
                        return;
                    }
                }
                frame = socket.receive() => if frame.is_none() {
                    return;
                },
            }
        }
    }

    fn into_event_stream(self) -> impl IntoResponse {
        let opening = Bytes::from_static(b": listening\n\n");
        let events = stream::unfold(self, async |mut listener| {
            let parts = match timeout(PING_EVERY, listener.0.next()).await {
                Ok(delivery) => {
                    let delivery = delivery?;
                    vec![format!("id: {}\ndata: ", delivery.cursor()).into(), delivery.json().into(), "\n\n".into()]
                }
                Err(_) => vec![Bytes::from_static(b":\n\n")],
            };
            Some((stream::iter(parts), listener))
        });
        let body = stream::iter([opening]).chain(events.flatten()).map(Ok::<_, Infallible>);
        ([(CONTENT_TYPE, "text/event-stream"), (CACHE_CONTROL, "no-store")], Body::from_stream(body))
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        metrics::LISTENERS.dec();
    }
}
