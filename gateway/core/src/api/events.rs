//! `GET /v1/events`, as a WebSocket or as server-sent events.

use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use axum::body::Body;
use axum::http::HeaderMap;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use semcast_io::http::{Accepted, ApiError, Query, Upgrade};
use semcast_io::net::PING_EVERY;
use semcast_sdk::{Filter, Role, SEQUENCE_HEADER, Sequence};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::sleep;
use tokio_tungstenite::tungstenite::Utf8Bytes;

use super::Shared;
use super::auth::Caller;
use crate::devices::MAX_FRAME;
use crate::journal::{Delivery, Feed, Start};

const MAX_LAST: u32 = 1000;

pub async fn listen(
    caller: Caller,
    api: Shared,
    query: Query,
    headers: HeaderMap,
    upgrade: Option<Upgrade>,
) -> Result<Response, ApiError> {
    let filter = query.all("type").fold(Filter::default(), Filter::kind);
    let filter = query.all("source").fold(query.all("subject").fold(filter, Filter::subject), Filter::source);
    let raw = query.get("raw") == Some("true");
    if raw {
        caller.require(Role::Owner)?;
    }
    let feed = api.journal.feed(filter, start(&query, &headers)?, caller.audience()).await?;
    let cursor = [(SEQUENCE_HEADER, feed.cursor().to_string())];
    let listener = Box::new(Listener {
        _connected: caller.connect()?,
        feed,
        caller,
        raw,
        listeners: api.metrics.listeners.clone(),
    });
    api.metrics.listeners.inc();
    Ok(match upgrade {
        Some(upgrade) => {
            (cursor, upgrade.accept(&api.connections, MAX_FRAME, |socket| listener.push(socket))).into_response()
        }
        None => (cursor, listener.into_event_stream()).into_response(),
    })
}

fn start(query: &Query, headers: &HeaderMap) -> Result<Start, ApiError> {
    // A browser that reconnects repeats its URL, and adds how far it has come.
    let last_event = headers.get("last-event-id").and_then(|id| id.to_str().ok()).filter(|id| !id.is_empty());
    let start = match (last_event.or(query.get("after")), query.get("last")) {
        (Some(after), _) => {
            after.parse().ok().map(|after| if after == Sequence::START { Start::Kept } else { Start::After(after) })
        }
        (None, Some(count)) => count.parse().ok().filter(|&count| count <= MAX_LAST).map(Start::Last),
        (None, None) => Some(Start::Last(0)),
    };
    start
        .ok_or_else(|| ApiError::bad_request(format!("after takes a sequence or 0, and last a count up to {MAX_LAST}")))
}

/// Goes to the back of the tasks that are ready, so that all listeners are written to before any sets up its next wait.
/// `yield_now` would come back sooner, and out of order.
async fn let_others_go_first() {
    let mut has_waited = false;
    poll_fn(|context| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

struct Listener {
    feed: Feed,
    caller: Caller,
    /// Adds to each sEM the message that it came from.
    raw: bool,
    listeners: prometheus::IntGauge,
    _connected: Option<OwnedSemaphorePermit>,
}

impl Listener {
    async fn push(mut self: Box<Self>, mut socket: Accepted) {
        let mut revoked = pin!(self.caller.revoked());
        loop {
            tokio::select! {
                biased;
                () = &mut revoked => return socket.close_as_revoked().await,
                delivery = self.feed.next() => {
                    let Some(delivery) = delivery else { return socket.close_for_stop().await };
                    if !socket.send(self.json(&delivery)).await {
                        return;
                    }
                    if self.feed.is_at_end() {
                        let_others_go_first().await;
                    }
                }
                frame = socket.receive() => if frame.is_none() {
                    return;
                },
            }
        }
    }

    fn into_event_stream(self: Box<Self>) -> impl IntoResponse {
        // With an id, a browser resumes even if the link breaks before the first event.
        let opening = Bytes::from(format!("id: {}\n\n", self.feed.cursor()));
        let events = stream::unfold(self, async |mut listener| {
            let parts = tokio::select! {
                biased;
                () = listener.caller.revoked() => return None,
                delivery = listener.feed.next() => {
                    let delivery = delivery?;
                    vec![format!("id: {}\ndata: ", delivery.cursor()).into(), listener.json(&delivery).into(), "\n\n".into()]
                }
                () = sleep(PING_EVERY) => vec![Bytes::from_static(b":\n\n")],
            };
            Some((stream::iter(parts), listener))
        });
        let body = stream::iter([opening]).chain(events.flatten()).map(Ok::<_, Infallible>);
        ([(CONTENT_TYPE, "text/event-stream"), (CACHE_CONTROL, "no-store")], Body::from_stream(body))
    }

    fn json(&self, delivery: &Delivery) -> Utf8Bytes {
        if self.raw { delivery.json_with_private_data() } else { delivery.json() }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.listeners.dec();
    }
}
