//! `POST /v1/playback`, and what the owner can ask about players and the library.

use axum::Json;
use axum::http::StatusCode;
use semcast_io::http::{ApiError, JsonBody};
use semcast_sdk::{LibraryInfo, Nearby, PlaybackAccepted, PlaybackReport, PlayerInfo, Role};
use tokio::task::spawn_blocking;

use super::Shared;
use super::auth::{Caller, Owner};
use crate::events::API_SOURCE;
use crate::sources::{ReportRefusal, is_player_input};

pub async fn report(
    caller: Caller,
    api: Shared,
    body: Result<JsonBody<PlaybackReport>, ApiError>,
) -> Result<(StatusCode, Json<PlaybackAccepted>), ApiError> {
    caller.require(Role::Tv)?;
    let (accepted, _) = api.sources.report(body?.0.into(), API_SOURCE, caller.may_use_library()).await?;
    Ok((StatusCode::ACCEPTED, Json(accepted)))
}

/// The sources that are players, and any other to which a player has reported.
pub async fn list(_: Owner, api: Shared) -> Json<Vec<PlayerInfo>> {
    let is_player =
        |name: &str| api.sources.get(name).is_some_and(|entry| entry.shown("input").is_some_and(is_player_input));
    let all = api.sources.slots().into_iter().map(|slot| {
        let mut info = slot.parts.player.info();
        info.source = slot.name().into();
        info
    });
    Json(all.filter(|info| info.playback.is_some() || is_player(&info.source)).collect())
}

pub async fn library(_: Owner, api: Shared) -> Json<Vec<LibraryInfo>> {
    let libraries = api.libraries.clone();
    Json(spawn_blocking(move || libraries.describe()).await.unwrap_or_default())
}

pub async fn nearby(_: Owner, api: Shared) -> Json<Vec<Nearby>> {
    Json(api.search.find(&api.sources.list()).await)
}

impl From<ReportRefusal> for ApiError {
    fn from(refusal: ReportRefusal) -> Self {
        match refusal {
            ReportRefusal::Invalid(_) => Self::bad_request(refusal),
            ReportRefusal::NoSuchSource => Self::new(StatusCode::NOT_FOUND, "no_such_source", refusal),
            ReportRefusal::Conflict(_) => Self::new(StatusCode::CONFLICT, "cannot_follow", refusal),
        }
    }
}
