//! `/v1/definitions` and `/v1/try`

use axum::Json;
use axum::body::Body;
use axum::http::StatusCode;
use jiff::Timestamp;
use semcast_io::http::{ApiError, JsonBody, Query, read_body};
use semcast_sdk::DefinitionInfo;
use semcast_sem::{Location, MAX_DEFINITION, MAX_NAME, Reason, Sem};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::auth::{Caller, Owner};
use super::{Answer, Shared};

pub async fn list(caller: Caller, api: Shared) -> Answer<Vec<DefinitionInfo>> {
    let (mut files, delay) = (api.converter.definitions.list().await?, caller.settings().delay);
    // A file's arrival would give away the message that named it.
    files.retain(|file| delay.is_zero() || file.kept_at <= Timestamp::now() - delay);
    Ok(Json(files))
}

pub async fn preload(_: Owner, api: Shared, query: Query, body: Body) -> Answer<DefinitionInfo> {
    Ok(Json(api.converter.definitions.preload(name(&query)?, &read_body(body, MAX_DEFINITION).await?).await?))
}

pub async fn remove(_: Owner, api: Shared, query: Query) -> Answer<Vec<DefinitionInfo>> {
    let name = name(&query)?;
    let removed = api.converter.definitions.remove(name.into(), query.get("url").map(String::from)).await?;
    if removed.is_empty() {
        return Err(ApiError::new(
            StatusCode::NOT_FOUND,
            "definition_not_found",
            format!("no file is kept as {name:?}"),
        ));
    }
    Ok(Json(removed))
}

/// A message, and either a definition's text or the name of a kept one.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Trial {
    message: Box<RawValue>,
    definition: Option<String>,
    name: Option<String>,
    url: Option<String>,
}

pub async fn try_out(_: Owner, api: Shared, JsonBody(trial): JsonBody<Trial, { 2 * MAX_DEFINITION }>) -> Answer<Sem> {
    let definition = match (trial.definition, trial.name) {
        (Some(text), _) => text,
        (None, Some(name)) => {
            let kept = api.converter.definitions.source_of(Location { name, url: trial.url }).await?;
            kept.ok_or_else(|| Reason::DefinitionNotFound.because("no such file is kept"))?
        }
        (None, None) => return Err(ApiError::bad_request("it needs a definition, or the name of a kept one")),
    };
    Ok(Json(api.converter.try_out(definition.as_bytes(), trial.message.get()).await?))
}

fn name(query: &Query) -> Result<&str, ApiError> {
    let name = query.get("name").map(str::trim).filter(|name| (1..=MAX_NAME).contains(&name.len()));
    name.ok_or_else(|| ApiError::bad_request(format!("?name= is needed, of at most {MAX_NAME} bytes")))
}
