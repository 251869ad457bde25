//! `/v1/hybridcast`

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::Path;
use axum::http::StatusCode;
use axum::routing::{get, post, put};
use axum::{Json, Router};
use semcast_io::http::{ApiError, JsonBody};
use semcast_sdk::Role;
use semcast_sdk::hybridcast::{Channel, CompanionApp, FollowedTv, HybridcastInfo, HybridcastTv, Tuning};
use serde::Deserialize;

use super::auth::{Caller, Owner};
use super::{Answer, Api, Shared};
use crate::hybridcast::{Companion, Receiver, TvError};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Approval {
    name: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Choice {
    tv: String,
}

pub fn routes(api: &Api) -> Router<Arc<Api>> {
    Router::new()
        .route("/v1/hybridcast", get(describe))
        .route("/v1/hybridcast/apps/{address}", put(approve).delete(revoke))
        .route("/v1/hybridcast/search", post(search))
        .route("/v1/hybridcast/tv", put(follow).delete(forget))
        .route("/v1/hybridcast/channels", get(channels))
        .route("/v1/hybridcast/tune", post(tune))
        .merge(api.hybridcast.routes())
}

async fn describe(_: Owner, api: Shared) -> Json<HybridcastInfo> {
    Json(api.hybridcast.describe(api.address))
}

async fn approve(_: Owner, api: Shared, at: Path<String>, body: JsonBody<Approval>) -> Answer<CompanionApp> {
    Ok(Json(receiver(&api)?.approvals.approve(address(&at)?, body.0.name.as_deref()).await?))
}

async fn revoke(_: Owner, api: Shared, at: Path<String>) -> Result<StatusCode, ApiError> {
    receiver(&api)?.approvals.revoke(address(&at)?).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn search(_: Owner, api: Shared) -> Answer<Vec<HybridcastTv>> {
    Ok(Json(companion(&api)?.search().await?))
}

async fn follow(_: Owner, api: Shared, choice: JsonBody<Choice>) -> Answer<FollowedTv> {
    Ok(Json(companion(&api)?.follow(&choice.0.tv).await?))
}

async fn forget(_: Owner, api: Shared) -> Result<StatusCode, ApiError> {
    companion(&api)?.choose(None).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn channels(caller: Caller, api: Shared) -> Answer<Vec<Channel>> {
    caller.require(Role::Tv)?;
    Ok(Json(companion(&api)?.channels().await?))
}

async fn tune(caller: Caller, api: Shared, body: Result<JsonBody<Tuning>, ApiError>) -> Result<StatusCode, ApiError> {
    caller.require(Role::Tv)?;
    companion(&api)?.tune(body?.0).await?;
    Ok(StatusCode::NO_CONTENT)
}

fn receiver(api: &Api) -> Result<&Receiver, ApiError> {
    api.hybridcast.receiver.as_deref().ok_or_else(|| off("receiver"))
}

fn companion(api: &Api) -> Result<&Companion, ApiError> {
    api.hybridcast.companion.as_deref().ok_or_else(|| off("companion"))
}

fn off(role: &str) -> ApiError {
    ApiError::new(StatusCode::CONFLICT, "role_off", format!("the {role} is off; serve --hybridcast-{role} turns it on"))
}

fn address(written: &str) -> Result<IpAddr, ApiError> {
    let address = written.trim().parse::<IpAddr>().map(|address| address.to_canonical());
    let address = address.ok().filter(|address| !address.is_unspecified() && !address.is_multicast());
    address
        .ok_or_else(|| ApiError::bad_request(format!("{written:?} is not one device's address, such as 192.168.1.23")))
}

impl From<TvError> for ApiError {
    fn from(error: TvError) -> Self {
        let (status, reason) = match error {
            TvError::Invalid(_) => return Self::bad_request(error),
            TvError::NotFound(_) => (StatusCode::NOT_FOUND, "not_found"),
            TvError::NoTv => (StatusCode::CONFLICT, "no_tv"),
            TvError::NoDiscovery => (StatusCode::CONFLICT, "discovery_off"),
            TvError::Failed(_) => (StatusCode::BAD_GATEWAY, "tv_failed"),
            TvError::Store(error) => return error.into(),
        };
        Self::new(status, reason, error)
    }
}
