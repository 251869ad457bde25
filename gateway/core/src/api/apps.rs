//! `/v1/triggers`, `/v1/apps`, and the files of applications.

use axum::Json;
use axum::extract::Path;
use axum::http::header::{
    ACCESS_CONTROL_ALLOW_ORIGIN, CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY,
};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use semcast_sdk::Role;
use semcast_sdk::data::App;
use semcast_signal::ait::{Control, Scope};
use semcast_timeline::interactive::Arrival;
use serde::Deserialize;
use url::Url;

use super::auth::Caller;
use super::{Answer, Api, Shared};
use crate::cues::{Command, CueHandle, Target};
use crate::events::{API_SOURCE, source_path};
use semcast_io::http::{ApiError, JsonBody, Query};

#[derive(Deserialize)]
pub struct TriggerBody {
    trigger: String,
    #[serde(default)]
    direct: bool,
    source: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Start {
    source: Option<String>,
    app: Option<String>,
    ait_uri: Option<String>,
    org_id: Option<u32>,
    app_id: Option<u16>,
    time_scope: Option<serde_json::Value>,
    termination_flag_tag: Option<u8>,
    replace: Option<String>,
}

type Body<T> = Result<JsonBody<T>, ApiError>;

impl TriggerBody {
    /// `usual` is the source for one that names none.
    pub fn check(self, api: &Api, usual: &str) -> Result<(CueHandle, Command), ApiError> {
        let (trigger, arrival) = (
            self.trigger.parse().map_err(ApiError::bad_request)?,
            if self.direct { Arrival::Direct } else { Arrival::Sent },
        );
        Ok((desk(api, Some(self.source.as_deref().unwrap_or(usual)), None)?, Command::Trigger(trigger, arrival)))
    }
}

pub async fn trigger(caller: Caller, api: Shared, body: Body<TriggerBody>) -> Result<StatusCode, ApiError> {
    caller.require(Role::Tv)?;
    let (desk, command) = body?.0.check(&api, API_SOURCE)?;
    desk.send(command).await;
    Ok(StatusCode::ACCEPTED)
}

pub async fn list(caller: Caller, api: Shared) -> Answer<Vec<App>> {
    let audience = caller.settings();
    let mut apps: Vec<_> = api.sources.desks().iter().flat_map(|(_, desk)| desk.apps.borrow().clone()).collect();
    apps.retain(|app| audience.is_meant(app.destination));
    // This list is of the present, which a device with a delay is not to see; its events tell it in time.
    if !audience.delay.is_zero() {
        let due = api.journal.due(&audience).await?;
        let latest = api.journal.latest();
        apps.retain(|app| {
            !latest.iter().any(|entry| {
                entry.kind == semcast_sdk::kind::APP && entry.sequence > due && entry.source == source_path(&app.source)
            })
        });
    }
    Ok(Json(apps))
}

pub async fn start(caller: Caller, api: Shared, body: Body<Start>) -> Result<StatusCode, ApiError> {
    caller.require(Role::Tv)?;
    let asked = body?.0;
    if asked.termination_flag_tag.is_some_and(|flag| !(1..=8).contains(&flag)) {
        return Err(ApiError::bad_request("termination_flag_tag is from 1 to 8"));
    }
    let desk = desk(&api, asked.source.as_deref(), asked.app.as_deref().or(asked.replace.as_deref()))?;
    let scope = asked
        .time_scope
        .map(|scope| scope.to_string().trim_matches('"').parse::<Scope>())
        .transpose()
        .map_err(ApiError::bad_request)?;
    let (target, scope) = match (asked.app, asked.ait_uri) {
        (Some(id), None) => (Target::Listed(id), scope),
        (None, Some(uri)) => {
            let url = Url::parse(&uri).map_err(|error| ApiError::bad_request(format!("ait_uri: {error}")))?;
            let entries = desk
                .read_ait(&url, None)
                .await
                .map_err(|error| ApiError::new(StatusCode::BAD_GATEWAY, "ait_unavailable", error))?;
            let fitting = entries.into_iter().rev().filter(|entry| {
                entry.control != Control::Kill
                    && asked.org_id.is_none_or(|id| id == entry.organisation)
                    && asked.app_id.is_none_or(|id| id == entry.id)
            });
            let entry = fitting
                .max_by_key(|entry| (entry.control == Control::Autostart, entry.priority))
                .ok_or_else(no_such_app)?;
            (Target::FromAit(entry), scope.or(Scope::of_url(&url)))
        }
        _ => return Err(ApiError::bad_request("it needs one of app and ait_uri")),
    };
    let scope = scope.map(|scope| scope.with_flag(asked.termination_flag_tag));
    accepted(desk.ask(|done| Command::Start { target, scope, replaces: asked.replace, done }).await)
}

pub async fn stop(caller: Caller, api: Shared, query: Query) -> Result<StatusCode, ApiError> {
    caller.require(Role::Tv)?;
    let id = query.get("app").ok_or_else(|| ApiError::bad_request("?app= is needed"))?;
    accepted(desk(&api, query.get("source"), Some(id))?.ask(|done| Command::Stop(id.into(), done)).await)
}

/// The sandbox gives the page an origin of its own, so it can reach nothing of the console's.
pub async fn file(api: Shared, Path((key, path)): Path<(String, String)>) -> Result<Response, ApiError> {
    let file = api
        .sources
        .desks()
        .into_iter()
        .find(|(_, desk)| desk.content.key == key)
        .and_then(|(_, desk)| desk.content.get(&path));
    let file = file.ok_or_else(|| ApiError::new(StatusCode::NOT_FOUND, "no_such_file", "there is no such file"))?;
    let by_name = semcast_console::content_type(&path).unwrap_or("application/octet-stream");
    let content_type = file
        .content_type
        .and_then(|kind| HeaderValue::try_from(kind).ok())
        .unwrap_or(HeaderValue::from_static(by_name));
    let headers = [
        (CONTENT_SECURITY_POLICY, "sandbox allow-scripts"),
        (ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
        (CACHE_CONTROL, "no-cache"),
        (REFERRER_POLICY, "no-referrer"),
    ];
    Ok((headers, [(CONTENT_TYPE, content_type)], file.bytes).into_response())
}

/// The named source; else the one that has the application; else the only configured one; else the API's own.
fn desk(api: &Api, source: Option<&str>, app: Option<&str>) -> Result<CueHandle, ApiError> {
    let (desks, configured) = (api.sources.desks(), api.sources.list());
    let holder = desks.iter().find(|(_, desk)| desk.apps.borrow().iter().any(|one| Some(&*one.app) == app));
    let only = configured.first().filter(|_| configured.len() == 1).map(|source| &*source.name);
    let name =
        source.or(holder.map(|(name, _)| &**name)).or(only).unwrap_or(API_SOURCE).trim_start_matches("/sources/");
    let found = desks.iter().find(|(known, _)| known == name).map(|(_, desk)| desk.clone());
    found.ok_or_else(|| ApiError::new(StatusCode::NOT_FOUND, "no_such_source", "there is no such source"))
}

fn accepted(was_there: Option<bool>) -> Result<StatusCode, ApiError> {
    (was_there == Some(true)).then_some(StatusCode::ACCEPTED).ok_or_else(no_such_app)
}

fn no_such_app() -> ApiError {
    ApiError::new(StatusCode::NOT_FOUND, "no_such_app", "there is no such application")
}
