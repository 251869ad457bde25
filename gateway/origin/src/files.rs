//! What anyone may fetch: tables, definitions and the folder's files, with what a cache needs.

use axum::body::Body;
use axum::extract::{FromRequestParts, Path, Request, State};
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, ETAG, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, RANGE};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use semcast_io::http::ApiError;
use tower_http::services::ServeFile;

use super::base::Base;
use super::document::Document;
use super::extract::Shared;
use super::folder::{FoundFile, name_of};
use super::task::blocking;

/// A trigger may name a new version at any moment, so a cache has to ask each time.
const ALWAYS_CHECKED: &str = "public, no-cache";
const NEVER_CHANGES: &str = "public, max-age=86400, immutable";
/// A live stream's manifest changes with each segment.
const MANIFEST_AGE: u64 = 1;

pub async fn get(State(origin): Shared, request: Request) -> Result<Response, ApiError> {
    let (mut parts, _) = request.into_parts();
    let path = parts.uri.path();
    let name = if path.ends_with('/') { name_of(&format!("{path}index.html")) } else { name_of(path) };
    let name = name.ok_or_else(not_found)?;
    if !origin.snapshot().programmes.contains_key(&name) {
        let wanted = name.clone();
        let folder = origin.folder.clone();
        if let Some(file) = blocking(move || folder.public(&wanted)).await {
            return send_file(&file, Request::from_parts(parts, Body::empty()), origin.settings.max_age.as_secs())
                .await;
        }
    }
    let base = Base::from_request_parts(&mut parts, &origin).await?;
    let document = match (origin.programme(&name).await, name.strip_suffix(".js")) {
        (Some(programme), _) => programme.table_document(&base, &origin.settings),
        (None, Some(name)) => origin.programme(name).await.and_then(|programme| programme.definition(&base)),
        (None, None) => None,
    };
    Ok(send(document.ok_or_else(not_found)?, ALWAYS_CHECKED, &parts.headers))
}

pub async fn one_off(State(origin): Shared, Path(name): Path<String>, asked: HeaderMap) -> Result<Response, ApiError> {
    let snapshot = origin.snapshot();
    let content = snapshot.after(0).rev().filter_map(|cue| cue.content.as_ref()).find(|content| content.file == name);
    let script = content.and_then(|content| content.script()).ok_or_else(not_found)?;
    Ok(send(Document::script(script), NEVER_CHANGES, &asked))
}

/// The same for a file that is hidden as for one that is not there.
pub fn not_found() -> ApiError {
    ApiError::new(StatusCode::NOT_FOUND, "not_found", "there is no such file or programme")
}

fn send(document: Document, caching: &str, asked: &HeaderMap) -> Response {
    let headers = [(ETAG, &*document.etag), (CACHE_CONTROL, caching)];
    if is_held(asked, &document.etag) {
        return (StatusCode::NOT_MODIFIED, headers).into_response();
    }
    (headers, [(CONTENT_TYPE, &*document.content_type)], document.body).into_response()
}

async fn send_file(file: &FoundFile, mut request: Request, max_age: u64) -> Result<Response, ApiError> {
    let ending = file.name.rsplit('.').next().unwrap_or_default().to_ascii_lowercase();
    let (content_type, max_age) = match &*ending {
        "m3u8" => (Some("application/vnd.apple.mpegurl"), max_age.min(MANIFEST_AGE)),
        "mpd" => (Some("application/dash+xml"), max_age.min(MANIFEST_AGE)),
        "ts" | "m2ts" => (Some("video/mp2t"), max_age),
        "m4s" => (Some("video/iso.segment"), max_age),
        _ => (None, max_age),
    };
    let (etag, asked) = (format!("\"{}\"", file.stamp()), request.headers_mut());
    let headers = [(ETAG, etag.clone()), (CACHE_CONTROL, format!("public, max-age={max_age}"))];
    if is_held(asked, &etag) {
        return Ok((StatusCode::NOT_MODIFIED, headers).into_response());
    }
    // A date cannot tell apart two changes in one second, so the tag decides where there is one.
    if asked.contains_key(IF_NONE_MATCH) {
        asked.remove(IF_MODIFIED_SINCE);
    }
    if asked.get(IF_RANGE).is_some_and(|held| *held != *etag) {
        asked.remove(RANGE);
    }
    let unreadable = |error| ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, "unreadable", error);
    let answer = ServeFile::new(&file.path).try_call(request).await.map_err(unreadable)?.map(Body::new);
    Ok(match answer.status() {
        StatusCode::NOT_FOUND => return Err(not_found()),
        status if status.is_client_error() => answer,
        _ => (headers, content_type.map(|kind| [(CONTENT_TYPE, kind)]), answer).into_response(),
    })
}

/// A CDN that compresses a reply makes its tag weak.
fn is_held(asked: &HeaderMap, etag: &str) -> bool {
    let lists = asked.get_all(IF_NONE_MATCH).iter().filter_map(|list| list.to_str().ok());
    lists
        .flat_map(|list| list.split(','))
        .map(str::trim)
        .any(|held| held == "*" || held.trim_start_matches("W/") == etag)
}
