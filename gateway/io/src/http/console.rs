//! The console's pages. They hold nothing private, and so need no token.

use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Response};

use super::ApiError;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
                      base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

pub async fn page(uri: Uri) -> Result<Response, ApiError> {
    named(match uri.path() {
        "/" => "index.html",
        "/stage" => "stage.html",
        "/phone" => "phone.html",
        other => other.trim_start_matches("/console/"),
    })
}

pub fn named(path: &str) -> Result<Response, ApiError> {
    let page = semcast_console::page(path)
        .ok_or_else(|| ApiError::new(StatusCode::NOT_FOUND, "no_such_page", "there is no such page"))?;
    let policy = if path == "stage.html" { format!("{POLICY}; frame-src http: https:") } else { POLICY.into() };
    let headers = [
        (CONTENT_TYPE, page.content_type),
        (CONTENT_SECURITY_POLICY, &policy),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (REFERRER_POLICY, "same-origin"),
        (CACHE_CONTROL, "no-cache"),
    ];
    Ok((headers, page.bytes).into_response())
}
