//! `GET /v1/tv`: the TV's app sends messages and its player's reports, each answered in order, and gets devices' replies.

use std::sync::{Arc, Weak};

use axum::response::Response;
use futures_util::StreamExt;
use futures_util::stream::FuturesOrdered;
use semcast_io::http::{Accepted, ApiError, Upgrade};
use semcast_sdk::{PlaybackReport, ReportedState, Role, TvFrame};
use serde_json::value::RawValue;
use serde_json::{Map, Value};
use tokio::sync::broadcast;
use tokio_tungstenite::tungstenite::Utf8Bytes;

use super::apps::TriggerBody;
use super::auth::Caller;
use super::messages::event_of;
use super::{Api, Shared};
use crate::events::TV_SOURCE;
use crate::message_body::{self, MAX_BODY};
use crate::pipeline::Stored;
use crate::playback::{self, Traits};
use crate::sources::{Report, Reported, Slot};

/// Frames past this many unanswered ones are left unread, which slows the sender.
const MAX_UNANSWERED: usize = 256;

pub async fn connect(caller: Caller, api: Shared, upgrade: Option<Upgrade>) -> Result<Response, ApiError> {
    caller.require(Role::Tv)?;
    let upgrade = upgrade.ok_or_else(|| ApiError::bad_request("this route is a WebSocket"))?;
    let (connected, replies) = (caller.connect()?, api.devices.replies.subscribe());
    Ok(upgrade.accept(&api.connections.clone(), MAX_BODY, async move |socket| {
        let mut reported_to = Vec::new();
        converse(api.0, caller, replies, socket, &mut reported_to).await;
        for (slot, count) in reported_to {
            // Another TV, or this one on a new socket, may have taken over.
            if let Some(slot) = slot.upgrade().filter(|slot| slot.parts.player.reports_given() == count) {
                slot.parts.player.report(playback::Report::of(ReportedState::Stopped), Traits::REPORTING).await;
            }
        }
        drop(connected);
    }))
}

async fn converse(
    api: Arc<Api>,
    caller: Caller,
    mut replies: broadcast::Receiver<Utf8Bytes>,
    mut socket: Accepted,
    reported_to: &mut Vec<(Weak<Slot>, u64)>,
) {
    let mut unanswered = FuturesOrdered::new();
    loop {
        tokio::select! {
            biased;
            () = caller.revoked() => return socket.close_as_revoked().await,
            Some(answer) = unanswered.next() => if !socket.send(answer).await {
                return;
            },
            reply = replies.recv() => match reply {
                Ok(reply) => if !socket.send(reply).await {
                    return;
                },
                Err(_) => api.metrics.limits.met("reply_queue", "a TV's app reads too slowly, and misses replies"),
            },
            () = api.stop.cancelled(), if unanswered.is_empty() => return socket.close_for_stop().await,
            frame = socket.receive(), if unanswered.len() < MAX_UNANSWERED => {
                let Some(frame) = frame else { return };
                let submitted = match serde_json::from_slice::<TriggerBody>(&frame) {
                    Ok(body) => trigger(&api, body).await,
                    Err(_) => submit(&api, &caller, &frame, reported_to).await,
                };
                unanswered.push_back(answer(submitted));
            }
        }
    }
}

async fn trigger(api: &Api, body: TriggerBody) -> Result<Option<Stored>, ApiError> {
    let (cues, command) = body.check(api, TV_SOURCE)?;
    cues.send(command).await;
    Ok(None)
}

/// `reported_to` gathers the sources whose player this socket is, which has stopped once it closes.
async fn submit(
    api: &Api,
    caller: &Caller,
    frame: &[u8],
    reported_to: &mut Vec<(Weak<Slot>, u64)>,
) -> Result<Option<Stored>, ApiError> {
    let report: Reported = match message_body::parse(frame) {
        Ok(message) => return Ok(api.from_tv.submit(message)?),
        Err(error) => read_report(frame).ok_or(error)??,
    };
    let (_, slot) =
        api.sources.report(report, TV_SOURCE, caller.may_use_library()).await.map_err(ApiError::bad_request)?;
    reported_to.retain(|(known, _)| known.upgrade().is_some_and(|known| !Arc::ptr_eq(&known, &slot)));
    reported_to.push((Arc::downgrade(&slot), slot.parts.player.reports_given()));
    Ok(None)
}

/// `None` for a frame that is no report. One in the form that steers a stream stays that, whatever other keys it has.
fn read_report(frame: &[u8]) -> Option<Result<Reported, ApiError>> {
    let keys: Map<String, Value> = serde_json::from_slice(frame).ok()?;
    let steering = serde_json::from_slice::<Report>(frame)
        .ok()
        .filter(|report| report.position.is_some() || report.date.is_some());
    let is_steering = ["paused", "date"].iter().any(|key| keys.contains_key(*key));
    match (serde_json::from_slice::<PlaybackReport>(frame), steering) {
        (Ok(report), steering) if !is_steering || steering.is_none() => Some(Ok(report.into())),
        (_, Some(report)) => Some(Ok(report.into())),
        (report, None) => {
            report.err().filter(|_| keys.contains_key("state")).map(|fault| Err(ApiError::bad_request(fault)))
        }
    }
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
