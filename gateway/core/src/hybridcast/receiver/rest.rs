//! The routes under `TVControlURL`.

use axum::http::StatusCode;
use axum::response::Response;
use jiff::Timestamp;
use semcast_io::http::{ApiError, JsonBody, Query};
use semcast_io::locked;
use serde_json::{Value, json};

use super::guard::ApprovedClient;
use super::refusal::{Refusal, envelope};
use super::screen::Screen;
use super::tasks::Request;

/// Those of version 2.0.
const MEDIA: [&str; 3] = ["TD", "BS", "CS"];

type Answer = Result<Response, Refusal>;

pub async fn media(client: ApprovedClient) -> Answer {
    let (screen, mut body) = (client.receiver.screen().await?, json!({"created_at": now()}));
    for media in MEDIA {
        body[media] = if listed(&screen, media).is_empty() { "NotAvailable" } else { "Available" }.into();
    }
    ok(body)
}

pub async fn channels(client: ApprovedClient, query: Query) -> Answer {
    let wanted = query.get("media").unwrap_or("ALL");
    let wanted: Vec<_> = MEDIA.into_iter().filter(|media| wanted == "ALL" || wanted == *media).collect();
    if wanted.is_empty() {
        return Err(Refusal::BAD_REQUEST);
    }
    let screen = client.receiver.screen().await?;
    let lists = wanted.into_iter().map(|media| (media, listed(&screen, media))).filter(|(_, list)| !list.is_empty());
    let media: Vec<_> = lists.map(|(media, channels)| json!({"type": media, "channels": channels})).collect();
    ok(json!({"created_at": now(), "media": media}))
}

pub async fn status(ApprovedClient { receiver, .. }: ApprovedClient) -> Answer {
    let screen = receiver.screen().await?;
    ok(json!({"status": {
        "hybridcast": if screen.active.is_empty() { "NotStarted" } else { "Running" },
        "companion_apps": receiver.approvals.sockets(),
        "resource": screen.resource(),
    }}))
}

pub async fn task(client: ApprovedClient) -> Answer {
    ok(locked(&client.receiver.task).describe())
}

pub async fn start(
    ApprovedClient { receiver, approved, .. }: ApprovedClient,
    query: Query,
    body: Result<JsonBody<Request>, ApiError>,
) -> Answer {
    let request = body.map_err(|_| Refusal::BAD_REQUEST)?.0.check(query.get("mode").unwrap_or("app"))?;
    if !receiver.settings.control {
        return Err(Refusal::REFUSED);
    }
    let id = receiver.begin(request, approved.revoked.clone())?;
    Ok(envelope(StatusCode::CREATED, "Created", json!({"taskid": id.to_string()})))
}

fn listed(screen: &Screen, media: &str) -> Vec<Value> {
    let channels = screen.channels.values().filter(|channel| channel.media == media);
    channels
        .map(|one| json!({"logical_channel_number": one.number, "resource": one.resource, "broadcast_channel_name": one.name}))
        .collect()
}

fn now() -> String {
    format!("{:.0}", Timestamp::now())
}

fn ok(body: Value) -> Answer {
    Ok(envelope(StatusCode::OK, "OK", body))
}
