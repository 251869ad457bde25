//! `/v1/sources` and `/v1/outlets`

use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use semcast_io::http::{ApiError, JsonBody};
use semcast_sdk::{Configured, OutletInfo, SetBy, SourceInfo};
use serde_json::{Map, Value};

use super::auth::Owner;
use super::{Answer, Shared};

type Keys = JsonBody<Map<String, Value>>;
type Created<T> = Result<(StatusCode, Json<Configured<T>>), ApiError>;

pub async fn sources(_: Owner, api: Shared) -> Json<Vec<Configured<SourceInfo>>> {
    Json(api.sources.list())
}

pub async fn add_source(_: Owner, api: Shared, keys: Keys) -> Created<SourceInfo> {
    Ok((StatusCode::CREATED, Json(api.sources.add(keys.0).await?.info())))
}

pub async fn change_source(_: Owner, api: Shared, name: Path<String>, keys: Keys) -> Answer<Configured<SourceInfo>> {
    Ok(Json(api.sources.change(&name, keys.0).await?.info()))
}

pub async fn remove_source(_: Owner, api: Shared, name: Path<String>) -> Result<StatusCode, ApiError> {
    api.sources.remove(&name, SetBy::Api).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn outlets(_: Owner, api: Shared) -> Json<Vec<Configured<OutletInfo>>> {
    Json(api.list_outlets())
}

pub async fn add_outlet(_: Owner, api: Shared, keys: Keys) -> Created<OutletInfo> {
    Ok((StatusCode::CREATED, Json(api.outlets.add(keys.0).await?.info())))
}

pub async fn change_outlet(_: Owner, api: Shared, name: Path<String>, keys: Keys) -> Answer<Configured<OutletInfo>> {
    refuse_receiver(&api, &name)?;
    Ok(Json(api.outlets.change(&name, keys.0).await?.info()))
}

pub async fn remove_outlet(_: Owner, api: Shared, name: Path<String>) -> Result<StatusCode, ApiError> {
    refuse_receiver(&api, &name)?;
    api.outlets.remove(&name, SetBy::Api).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// The Hybridcast receiver is listed as an outlet, and is no entry of the registry.
fn refuse_receiver(api: &Shared, name: &str) -> Result<(), ApiError> {
    if api.outlets.get(name).is_none() && api.list_outlets().iter().any(|outlet| outlet.info.name == name) {
        return Err(ApiError::new(
            StatusCode::CONFLICT,
            "set_elsewhere",
            "it is set by [hybridcast] in the config file",
        ));
    }
    Ok(())
}
