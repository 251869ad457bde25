//! `GET /v1/tv`: the TV's app sends messages, and each is answered in order.

use std::sync::Arc;

use axum::response::Response;
use futures_util::StreamExt;
use futures_util::stream::FuturesOrdered;
use semcast_sdk::TvFrame;
use serde_json::value::RawValue;

use super::auth::Owner;
use super::messages::event_of;
use super::socket::{self, Socket, Upgrade};
use super::{Api, ApiError, Shared};
use crate::lane::Stored;
use crate::message_body::{self, MAX_BODY};

/// Frames past this many unanswered ones are left unread, which slows the sender.
const MAX_UNANSWERED: usize = 256;

pub async fn connect(_: Owner, api: Shared, upgrade: Upgrade) -> Result<Response, ApiError> {
    let connections = api.connections.clone();
    let upgrade = socket::accept(upgrade, MAX_BODY)?.read_buffer_size(8 << 10);
    Ok(upgrade.on_upgrade(move |socket| connections.track_future(converse(api.0, Socket::new(socket)))))
}

async fn converse(api: Arc<Api>, mut socket: Socket) {
    let mut unanswered = FuturesOrdered::new();
    loop {
        tokio::select! {
            biased;
            Some(answer) = unanswered.next() => if !socket.send(String::into(answer)).await {
                return;
            },
            () = api.stop.cancelled(), if unanswered.is_empty() => return socket.close_for_stop().await,
            frame = socket.receive(), if unanswered.len() < MAX_UNANSWERED => {
                let Some(frame) = frame else { return };
                unanswered.push_back(answer(submit(&api, &frame)));
            }
        }
    }
}

fn submit(api: &Api, frame: &[u8]) -> Result<Option<Stored>, ApiError> {
    Ok(api.from_tv.submit(message_body::parse(frame)?)?)
}

async fn answer(submitted: Result<Option<Stored>, ApiError>) -> String {
    let stored = async { event_of(submitted?).await }.await;
    let frame: TvFrame<&RawValue> = match &stored {
        Ok(entry) => TvFrame::Ack {
            sequence: entry.as_ref().map(|entry| entry.sequence),
            event: entry.as_ref().and_then(|entry| serde_json::from_str(&entry.json).ok()),
        },
        Err(ApiError(problem)) => TvFrame::Error(problem.clone()),
    };
    serde_json::to_string(&frame).unwrap_or_default()
}
