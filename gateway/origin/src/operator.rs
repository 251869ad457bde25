//! The routes behind the operator's page.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use jiff::{SignedDuration, Timestamp};
use semcast_io::http::{ApiError, JsonBody};
use serde::Deserialize;
use serde_json::{Value, json};

use super::base::Base;
use super::cue::Cue;
use super::extract::{Operator, Shared};
use super::feed::trigger_on_air;
use super::origin::Origin;
use super::programme::PublishedProgramme;
use super::publisher::{Change, no_such_programme};

const MAX_BODY: usize = 64 << 10;
const LISTED_CUES: usize = 30;
/// Its milliseconds fit the eight hexadecimal digits of a trigger's time for weeks more.
const MAX_POSITION: SignedDuration = SignedDuration::from_hours(7 * 24);

type Answer = Result<Json<Value>, ApiError>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewCue {
    programme: Option<String>,
    data: Option<Value>,
    event: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PublishRequest {
    programme: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ClockRequest {
    programme: Option<String>,
    /// Seconds. Null stops the clock, so it may not be left out.
    #[serde(deserialize_with = "Option::deserialize")]
    position: Option<f64>,
}

pub async fn status(_: Operator, State(origin): Shared, base: Base) -> Answer {
    let drafts = origin.drafts.review_all().await;
    let snapshot = origin.snapshot();
    let programmes = drafts.iter().map(|(name, draft)| {
        let published = snapshot.programmes.get(name).map(|programme| describe(programme, &base));
        json!({"name": name, "published": published, "files": draft.files, "faults": draft.faults})
    });
    let cues = snapshot.after(0).rev().take(LISTED_CUES).map(describe_cue);
    Ok(Json(json!({"programmes": programmes.collect::<Value>(), "cues": cues.collect::<Value>()})))
}

pub async fn cue(_: Operator, State(origin): Shared, base: Base, JsonBody(body): JsonBody<NewCue, MAX_BODY>) -> Answer {
    let programme = choose(&origin, body.programme).await?;
    let cue =
        origin.publisher.change(Change::Cue { programme, data: body.data, ids: body.event }).await?.unwrap_or_default();
    let mut answer = describe_cue(&cue);
    answer["private_data"] = cue.private_data(&base).into();
    answer["trigger"] = trigger_on_air(&origin, &origin.snapshot(), &cue, &base).into();
    Ok(Json(answer))
}

pub async fn publish(_: Operator, State(origin): Shared, JsonBody(body): JsonBody<PublishRequest>) -> Answer {
    let name = choose(&origin, body.programme).await?.ok_or_else(no_such_programme)?;
    origin.drafts.publish(&name).await?;
    let version = origin.snapshot().programmes.get(&name).map(|programme| programme.version);
    Ok(Json(json!({"programme": name, "version": version})))
}

pub async fn clock(_: Operator, State(origin): Shared, JsonBody(body): JsonBody<ClockRequest>) -> Answer {
    let read = |seconds| {
        let position = SignedDuration::try_from_secs_f64(seconds).ok();
        let position = position.filter(|position| (SignedDuration::ZERO..=MAX_POSITION).contains(position));
        position.ok_or_else(|| ApiError::bad_request("the position is from 0 seconds to the limit of a week"))
    };
    let position = body.position.map(read).transpose()?;
    let name = choose(&origin, body.programme).await?.ok_or_else(no_such_programme)?;
    origin.publisher.change(Change::Clock { programme: name.clone(), position }).await?;
    Ok(Json(json!({"programme": name, "position": body.position})))
}

/// The only programme need not be named. `None` if there is none.
async fn choose(origin: &Arc<Origin>, named: Option<String>) -> Result<Option<String>, ApiError> {
    if let Some(name) = &named {
        origin.programme(name).await;
        return Ok(named);
    }
    if origin.snapshot().programmes.is_empty() {
        origin.drafts.review_all().await;
    }
    let names: Vec<_> = origin.snapshot().programmes.keys().cloned().collect();
    match &names[..] {
        [] | [_] => Ok(names.into_iter().next()),
        _ => Err(ApiError::bad_request(format!("say which `programme` is meant: {}", names.join(", ")))),
    }
}

fn describe(programme: &PublishedProgramme, base: &Base) -> Value {
    json!({
        "locator": programme.locator(base),
        "version": programme.version,
        "position": programme.record.zero.map(|zero| seconds(Timestamp::now().duration_since(zero))),
        "waiting": Arc::strong_count(&programme.waiting) - 1,
        "choices": programme.revision.choices,
    })
}

fn describe_cue(cue: &Cue) -> Value {
    let content = cue.content.as_ref();
    json!({
        "number": cue.number,
        "time": cue.sent,
        "position": cue.at.map(seconds),
        "programme": cue.programme,
        "version": cue.version,
        "data": content.map(|content| &content.sem),
        "label": content.map(|content| &content.label),
    })
}

fn seconds(time: SignedDuration) -> f64 {
    time.as_millis() as f64 / 1000.0
}
