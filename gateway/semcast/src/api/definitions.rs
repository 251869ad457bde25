//! `/v1/definitions`

use axum::Json;
use axum::body::Body;
use axum::http::StatusCode;
use semcast_sdk::DefinitionInfo;
use semcast_sem::{MAX_DEFINITION, MAX_NAME};

use super::auth::Owner;
use super::query::{Query, read_body};
use super::{ApiError, Shared};

pub async fn list(_: Owner, api: Shared) -> Result<Json<Vec<DefinitionInfo>>, ApiError> {
    Ok(Json(api.definitions.list().await?))
}

pub async fn preload(_: Owner, api: Shared, query: Query, body: Body) -> Result<Json<DefinitionInfo>, ApiError> {
    Ok(Json(api.definitions.preload(name(&query)?, &read_body(body, MAX_DEFINITION).await?).await?))
}

pub async fn remove(_: Owner, api: Shared, query: Query) -> Result<Json<Vec<DefinitionInfo>>, ApiError> {
    let name = name(&query)?;
    let removed = api.definitions.remove(name.into(), query.get("url").map(String::from)).await?;
    if removed.is_empty() {
        return Err(ApiError::new(
            StatusCode::NOT_FOUND,
            "definition_not_found",
            format!("no file is kept as {name:?}"),
        ));
    }
    Ok(Json(removed))
}

fn name(query: &Query) -> Result<&str, ApiError> {
    let name = query.get("name").map(str::trim).filter(|name| (1..=MAX_NAME).contains(&name.len()));
    name.ok_or_else(|| ApiError::bad_request(format!("?name= is needed, of at most {MAX_NAME} bytes")))
}
