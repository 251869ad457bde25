//! `GET /v1/cues`: live cues as `mux --live` puts them into a stream.

use axum::extract::State;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use futures_util::stream;
use semcast_io::http::{ApiError, Query};
use semcast_signal::atsc::MAX_CAPTION_TRIGGER;
use serde_json::json;
use tokio::time::{Instant, timeout_at};

use super::base::Base;
use super::cue::Cue;
use super::extract::{Operator, Shared};
use super::live::{AFTER, KEEP_ALIVE, UNBUFFERED, endless};
use super::origin::Origin;
use super::publisher::no_such_programme;
use super::snapshot::Snapshot;

pub async fn get(_: Operator, State(origin): Shared, base: Base, query: Query) -> Result<Response, ApiError> {
    let after = query.get("after").map(str::parse::<u64>).transpose();
    let after = after.map_err(|_| ApiError::bad_request("after is a cue's number"))?;
    let only = query.get("programme").map(String::from);
    if let Some(name) = &only {
        origin.programme(name).await.ok_or_else(no_such_programme)?;
    }
    // A higher number is from an origin whose state is gone.
    let first = after.unwrap_or(u64::MAX).min(origin.snapshot().latest());
    let lines = stream::unfold((origin, base, only, first), async |(origin, base, only, mut after)| {
        let (mut snapshots, deadline) = (origin.publisher.subscribe(), Instant::now() + KEEP_ALIVE);
        let lines = loop {
            let snapshot = snapshots.borrow_and_update().clone();
            let wanted = snapshot.after(after).filter(|cue| only.as_ref().is_none_or(|name| cue.is_of(name)));
            let lines: String = wanted.filter_map(|cue| line(&origin, &snapshot, cue, &base)).collect();
            after = snapshot.latest();
            if !lines.is_empty()
                || origin.stop.run_until_cancelled(timeout_at(deadline, snapshots.changed())).await?.is_err()
            {
                break lines;
            }
        };
        Some((lines, (origin, base, only, after)))
    });
    let headers =
        [(CONTENT_TYPE, "application/jsonl"), (CACHE_CONTROL, "no-store"), (AFTER, &first.to_string()), UNBUFFERED];
    Ok((headers, endless(lines)).into_response())
}

/// `None` for a cue that has no EM.
fn line(origin: &Origin, snapshot: &Snapshot, cue: &Cue, base: &Base) -> Option<String> {
    let (private_data, trigger) = (cue.private_data(base)?, trigger_on_air(origin, snapshot, cue, base));
    Some(format!("{}\n", json!({"number": cue.number, "private_data": private_data, "trigger": trigger})))
}

/// The caller may use an inside address, so a table's own locator goes before the request's.
pub fn trigger_on_air(origin: &Origin, snapshot: &Snapshot, cue: &Cue, base: &Base) -> Option<String> {
    let programme = snapshot.programmes.get(cue.programme.as_ref()?)?;
    let own = programme.own_locator().filter(|_| origin.settings.base.is_none());
    let trigger = programme.trigger(cue, &own.map_or_else(|| programme.locator(base), String::from))?;
    let unnumbered = trigger.rsplit_once("&N=").map(|(rest, _)| rest);
    [Some(&*trigger), unnumbered].into_iter().flatten().find(|form| form.len() <= MAX_CAPTION_TRIGGER).map(String::from)
}
