//! `/v1/sources`

use axum::Json;
use axum::extract::Path;
use axum::http::StatusCode;
use semcast_sdk::SourceInfo;

use super::auth::Owner;
use super::{Answer, Delay, Shared};
use semcast_io::http::{ApiError, JsonBody};
use semcast_io::setting::checked_delay;

pub async fn list(_: Owner, api: Shared) -> Json<Vec<SourceInfo>> {
    Json(api.sources.list())
}

pub async fn change(_: Owner, api: Shared, name: Path<String>, delay: JsonBody<Delay>) -> Answer<SourceInfo> {
    let changed = api.sources.set_delay(&name, checked_delay(delay.0.delay_ms).map_err(ApiError::bad_request)?).await?;
    changed.map(Json).ok_or_else(|| ApiError::new(StatusCode::NOT_FOUND, "no_such_source", "there is no such source"))
}
