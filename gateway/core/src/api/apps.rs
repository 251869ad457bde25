//! `/v1/triggers`, `/v1/apps`, and the files of applications.

use axum::Json;
use axum::extract::Path;
use axum::http::header::{
    ACCESS_CONTROL_ALLOW_ORIGIN, CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY,
};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use semcast_io::http::{ApiError, JsonBody, Query};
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
use crate::registry::ChangeError;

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
        Ok((cues_of(api, Some(self.source.as_deref().unwrap_or(usual)), None)?, Command::Trigger(trigger, arrival)))
    }
}

pub async fn trigger(caller: Caller, api: Shared, body: Body<TriggerBody>) -> Result<StatusCode, ApiError> {
    caller.require(Role::Tv)?;
    let (cues, command) = body?.0.check(&api, API_SOURCE)?;
    cues.send(command).await;
    Ok(StatusCode::ACCEPTED)
}

pub async fn list(caller: Caller, api: Shared) -> Answer<Vec<App>> {
    let audience = caller.settings();
    let mut apps = api.sources.apps();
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
    let cues = cues_of(&api, asked.source.as_deref(), asked.app.as_deref().or(asked.replace.as_deref()))?;
    let scope = asked
        .time_scope
        .map(|scope| scope.to_string().trim_matches('"').parse::<Scope>())
        .transpose()
        .map_err(ApiError::bad_request)?;
    let (target, scope) = match (asked.app, asked.ait_uri) {
        (Some(id), None) => (Target::Listed(id), scope),
        (None, Some(uri)) => {
            let url = Url::parse(&uri).map_err(|error| ApiError::bad_request(format!("ait_uri: {error}")))?;
            let entries = cues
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
    accepted(cues.ask(|done| Command::Start { target, scope, replaces: asked.replace, done }).await)
}

pub async fn stop(caller: Caller, api: Shared, query: Query) -> Result<StatusCode, ApiError> {
    caller.require(Role::Tv)?;
    let id = query.get("app").ok_or_else(|| ApiError::bad_request("?app= is needed"))?;
    accepted(cues_of(&api, query.get("source"), Some(id))?.ask(|done| Command::Stop(id.into(), done)).await)
}

/// The sandbox gives the page an origin of its own, so it can reach nothing of the console's.
pub async fn file(api: Shared, Path((key, path)): Path<(String, String)>) -> Result<Response, ApiError> {
    let slot = api.sources.slots().into_iter().find(|slot| slot.parts.cues.files.key == key);
    let file = slot.and_then(|slot| slot.parts.cues.files.get(&path));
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
fn cues_of(api: &Api, source: Option<&str>, app: Option<&str>) -> Result<CueHandle, ApiError> {
    let holder = api
        .sources
        .slots()
        .into_iter()
        .find(|slot| slot.parts.cues.apps.borrow().iter().any(|one| Some(&*one.app) == app));
    let listed = api.sources.all();
    let only = listed.first().filter(|_| listed.len() == 1).map(|source| &*source.name);
    let name = source.or(holder.as_ref().map(|slot| slot.name())).or(only).unwrap_or(API_SOURCE);
    api.sources.cues(name).ok_or_else(|| ChangeError::NotFound("source").into())
}

fn accepted(was_there: Option<bool>) -> Result<StatusCode, ApiError> {
    (was_there == Some(true)).then_some(StatusCode::ACCEPTED).ok_or_else(no_such_app)
}

fn no_such_app() -> ApiError {
    ApiError::new(StatusCode::NOT_FOUND, "no_such_app", "there is no such application")
}
