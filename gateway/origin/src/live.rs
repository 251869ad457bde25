//! The live trigger server: short poll, long poll and streaming.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::State;
use axum::http::Uri;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, HeaderName};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use jiff::{SignedDuration, Timestamp};
use semcast_io::http::{ApiError, Query};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use super::base::Base;
use super::cursor::{After, Cursor, Request};
use super::extract::Shared;
use super::folder::name_of;
use super::origin::Origin;
use super::publisher::no_such_programme;
use super::settings::Mode;
use super::snapshot::Snapshot;

pub const PATH: &str = "/v1/live";
pub const DELIVERY_MODE: HeaderName = HeaderName::from_static("atsc-delivery-mode");
/// The number after which a reply starts.
pub const AFTER: HeaderName = HeaderName::from_static("semcast-after");
/// Has a proxy pass on each line as it comes.
pub const UNBUFFERED: (HeaderName, &str) = (HeaderName::from_static("x-accel-buffering"), "no");
/// How long a stream is silent before it gets a blank line.
pub const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// Under the 30 s that CDNs wait for an origin.
const HOLD: Duration = Duration::from_secs(25);
/// Covers the time between two requests of a receiver that names no number.
const OVERLAP: Duration = Duration::from_secs(2);
/// Such a receiver has most likely had what the overlap holds, and would ask again and again if it were answered at once.
const REPEAT_AFTER: Duration = Duration::from_secs(1);

struct Listener {
    origin: Arc<Origin>,
    snapshot: watch::Receiver<Arc<Snapshot>>,
    cursor: Cursor,
    programme: String,
    locator: String,
    _waiting: Arc<()>,
}

pub async fn get(State(origin): Shared, base: Base, uri: Uri, query: Query) -> Result<Response, ApiError> {
    let (mode, after, media_time) = read(&query, origin.settings.mode)?;
    let name = uri.path().strip_prefix(PATH).and_then(name_of).ok_or_else(no_such_programme)?;
    let programme = origin.programme(&name).await.ok_or_else(no_such_programme)?;
    let (period, start) = (origin.settings.poll_period, Instant::now());
    let overlap = if mode == Mode::Short && after == After::Unsaid { period + OVERLAP } else { OVERLAP };
    let overlap = overlap.try_into().unwrap_or_default();
    let request = Request { programme: name.clone(), after, media_time, arrived: Timestamp::now(), overlap };
    let (cursor, snapshot) = (Cursor::new(request, &origin.snapshot()), origin.publisher.subscribe());
    let (first, locator, _waiting) = (cursor.after, programme.locator(&base), programme.waiting.clone());
    drop(programme);
    let mut listener = Listener { origin, snapshot, cursor, programme: name, locator, _waiting };
    let (mode_name, body) = match mode {
        Mode::Short => (format!("ShortPolling {}", period.as_secs()), listener.take().0.into()),
        Mode::Long => {
            let ready = listener.take().0;
            let lines = match after {
                After::Number(_) | After::Unsaid if ready.is_empty() => listener.next(start + HOLD).await,
                After::Unsaid => Some(ready + &listener.next(start + REPEAT_AFTER).await.unwrap_or_default()),
                // A new receiver learns its number at once, so that a broken connection costs it nothing.
                After::New | After::Number(_) => Some(ready),
            };
            ("LongPolling".into(), lines.unwrap_or_default().into())
        }
        Mode::Stream => ("Streaming".into(), listener.into_body()),
    };
    // A stale reply to a numbered short poll loses nothing, so a CDN may answer a crowd with one.
    let is_shared = mode == Mode::Short && matches!(after, After::Number(_));
    let headers = [
        (CONTENT_TYPE, "text/plain; charset=utf-8"),
        (CACHE_CONTROL, if is_shared { "public, max-age=1" } else { "no-store" }),
        (DELIVERY_MODE, &mode_name),
        (AFTER, &first.to_string()),
        UNBUFFERED,
    ];
    Ok((headers, body).into_response())
}

fn read(query: &Query, usual: Mode) -> Result<(Mode, After, Option<SignedDuration>), ApiError> {
    let mode = query.get("mode").map_or(Ok(usual), str::parse);
    let after = match query.get("after") {
        None => Ok(After::Unsaid),
        Some("new") => Ok(After::New),
        Some(number) => number.parse().map(After::Number),
    };
    let millis =
        query.get("mt").map(|digits| i64::from_str_radix(digits, 16).ok().filter(|&millis| millis >= 0).ok_or(()));
    Ok((
        mode.map_err(|_| ApiError::bad_request("mode is short, long or stream"))?,
        after.map_err(|_| ApiError::bad_request("after is a cue's number, or `new`"))?,
        millis
            .transpose()
            .map_err(|()| ApiError::bad_request("mt is the media time, in hexadecimal milliseconds"))?
            .map(SignedDuration::from_millis),
    ))
}

impl Listener {
    /// The triggers that are due, one a line, and how long until the next that is known.
    fn take(&mut self) -> (String, Option<Duration>) {
        let (snapshot, now) = (self.snapshot.borrow_and_update(), Timestamp::now());
        let (cues, next) = self.cursor.take(&snapshot, now);
        let programme = snapshot.programmes.get(&self.programme);
        let lines = cues.into_iter().filter_map(|cue| Some(programme?.trigger(cue, &self.locator)? + "\n"));
        (lines.collect(), next.map(|next| next.duration_since(now).unsigned_abs()))
    }

    /// Waits for triggers, and has none at `deadline`. `None` when the origin stops.
    async fn next(&mut self, deadline: Instant) -> Option<String> {
        loop {
            let (lines, wait) = self.take();
            if !lines.is_empty() || Instant::now() >= deadline {
                return Some(lines);
            }
            tokio::select! {
                _ = self.snapshot.changed() => {}
                () = sleep_until(wait.map_or(deadline, |wait| deadline.min(Instant::now() + wait.min(HOLD)))) => {}
                () = self.origin.stop.cancelled() => return None,
            }
        }
    }

    fn into_body(self) -> Body {
        endless(stream::unfold(self, async |mut listener| {
            Some((listener.next(Instant::now() + KEEP_ALIVE).await?, listener))
        }))
    }
}

/// An empty piece becomes a blank line. One goes first, since a proxy may hold the headers until the body starts.
pub fn endless(pieces: impl stream::Stream<Item = String> + Send + 'static) -> Body {
    let pieces = stream::iter([String::new()]).chain(pieces);
    Body::from_stream(pieces.map(|piece| Ok::<_, Infallible>(if piece.is_empty() { "\n".into() } else { piece })))
}
