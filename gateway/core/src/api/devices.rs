//! `/v1/devices` for the owner, and `/v1/me` and `/v1/replies` for a device.

use std::sync::Arc;

use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::Response;
use semcast_io::http::{ApiError, JsonBody};
use semcast_sdk::{Device, DeviceChange, DeviceInfo, DeviceUpdate, Me, Role};
use semcast_sem::MAX_SUBJECT;
use serde::Deserialize;
use serde_json::{Value, json};

use super::auth::{Caller, Owner};
use super::messages::answer_with_event;
use super::{Answer, Api, Delay, Shared};
use crate::devices::Member;
use crate::events;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Addition {
    url: String,
    name: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Test {
    subject: Option<String>,
}

#[derive(Deserialize)]
pub struct ReplyBody {
    data: Option<Value>,
}

pub async fn list(_: Owner, api: Shared) -> Json<Vec<DeviceInfo>> {
    Json(api.devices.list().await.into_iter().map(|device| info(&api, device)).collect())
}

pub async fn add(_: Owner, api: Shared, JsonBody(Addition { url, name }): JsonBody<Addition>) -> Answer<DeviceInfo> {
    Ok(Json(info(&api, api.devices.add_by_url(&url, name.as_deref()).await?)))
}

pub async fn approve(_: Owner, api: Shared, id: Path<String>) -> Answer<DeviceInfo> {
    Ok(Json(info(&api, api.devices.approve(&id).await?)))
}

pub async fn change(_: Owner, api: Shared, id: Path<String>, change: JsonBody<DeviceUpdate>) -> Answer<DeviceInfo> {
    Ok(Json(info(&api, api.devices.change(&*member(&api, &id).await?, change.0).await?)))
}

pub async fn revoke(_: Owner, api: Shared, id: Path<String>) -> Result<StatusCode, ApiError> {
    api.devices.revoke(&*member(&api, &id).await?).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn test(_: Owner, api: Shared, id: Path<String>, test: JsonBody<Test>) -> Result<Response, ApiError> {
    let subject = test.0.subject.filter(|subject| !subject.is_empty()).unwrap_or_else(|| "test".into());
    if subject.len() > MAX_SUBJECT {
        return Err(ApiError::bad_request(format!("the limit of a subject is {MAX_SUBJECT} bytes")));
    }
    let event = events::test(&member(&api, &id).await?.id, subject);
    answer_with_event(Some(api.tests.submit_event(event)?)).await
}

pub async fn me(caller: Caller, api: Shared) -> Json<Me> {
    let device = caller.member.map(|member| member.describe());
    Json(Me { role: caller.role, gateway: api.devices.gateway_id.clone(), device })
}

pub async fn set_own_delay(caller: Caller, api: Shared, delay: JsonBody<Delay>) -> Answer<Device> {
    let member = caller.member.ok_or_else(|| ApiError::bad_request("the owner's token has no delay"))?;
    let change = DeviceChange { delay_ms: Some(delay.0.delay_ms), ..DeviceChange::default() };
    Ok(Json(api.devices.change(&member, change.into()).await?))
}

pub async fn reply(
    caller: Caller,
    api: Shared,
    body: Result<JsonBody<ReplyBody>, ApiError>,
) -> Result<(StatusCode, Json<Value>), ApiError> {
    caller.require(Role::Device)?;
    let data = body?.0.data.ok_or_else(|| ApiError::bad_request(r#"a reply is {"data": text or JSON}"#))?;
    let receivers = api.devices.replies.send(caller.member.as_deref(), data)?;
    Ok((StatusCode::ACCEPTED, Json(json!({"receivers": receivers}))))
}

fn info(api: &Api, device: Device) -> DeviceInfo {
    let library = api.devices.with_id(&device.id).is_ok_and(|member| member.may_use_library());
    DeviceInfo::new(device, library)
}

async fn member(api: &Api, id: &str) -> Result<Arc<Member>, ApiError> {
    if api.devices.with_id(id).is_err() {
        api.devices.catch_up().await?;
    }
    Ok(api.devices.with_id(id)?)
}
