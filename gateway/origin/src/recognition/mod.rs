//! The recognition server: a fingerprint or a watermark's code goes in, and triggers come out.

mod ingest;
mod rules;

use std::path::Path;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::header::{ACCEPT, CACHE_CONTROL};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Extension, Json, Router};
pub use ingest::Channel;
use ingest::LiveIndex;
use jiff::Timestamp;
use rules::Frame;
use semcast_acr::audio::Fingerprint;
use semcast_acr::follow::Place;
use semcast_acr::watermark::ContentId;
use semcast_io::catalogue::wire::{Candidate, MAX_POSITION, Reply};
use semcast_io::catalogue::{Code, Library};
use semcast_io::http::{ApiError, Query, read_body};
use tokio::sync::Semaphore;

use crate::origin::Origin;
use crate::task::blocking;

/// Past this many, a request is refused at once.
const MAX_WAITING: usize = 256;

pub struct Settings {
    /// Live programmes that are fingerprinted as they go out.
    pub ingest: Vec<Channel>,
    /// Whether activations are timed from the frame (`d=`), and not on the media clock (`t=`).
    pub relative_activations: bool,
}

struct Server {
    library: Library,
    live: Arc<LiveIndex>,
    is_relative: bool,
    waiting: Semaphore,
    working: Arc<Semaphore>,
}

/// It knows the indexes and the watermark codes in `folder`.
pub async fn router(origin: &Origin, folder: &Path, settings: Settings) -> anyhow::Result<Router<Arc<Origin>>> {
    let server = Server {
        library: Library::open(folder).await?,
        live: LiveIndex::start(settings.ingest, &origin.stop)?,
        is_relative: settings.relative_activations,
        waiting: Semaphore::new(MAX_WAITING),
        working: Semaphore::new(std::thread::available_parallelism().map_or(1, Into::into)).into(),
    };
    Ok(Router::new().route("/v1/recognise", post(recognise)).layer(Extension(Arc::new(server))))
}

async fn recognise(
    State(origin): State<Arc<Origin>>,
    Extension(server): Extension<Arc<Server>>,
    query: Query,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, ApiError> {
    let wants_detail =
        headers.get(ACCEPT).and_then(|kinds| kinds.to_str().ok()).is_some_and(|kinds| kinds.contains("json"));
    let mut reply = match code_in(&query)? {
        Some(code) => Reply {
            expected: None,
            found: server.library.contents().codes.resolve(&code).map(Candidate::at).into_iter().collect(),
        },
        None => {
            let bytes = read_body(body, Fingerprint::MAX_ENCODED).await?;
            let heard = Fingerprint::decode(&bytes).map_err(ApiError::bad_request)?;
            let expected = query.get("locator").zip(number(&query, "position", MAX_POSITION)?).filter(|_| wants_detail);
            let expected = expected.map(|(locator, position)| Place { locator: locator.into(), position });
            server.clone().hear(heard, expected, query.get("search") != Some("false")).await?
        }
    };
    let (snapshot, now) = (origin.snapshot(), Timestamp::now());
    for entry in reply.entries() {
        let programme = origin.locate(&entry.locator).await;
        let frame = Frame { locator: &entry.locator, position: entry.frame(), is_relative: server.is_relative };
        entry.triggers =
            frame.triggers(programme.as_deref(), &snapshot, now, |sent| server.live.position_at(&entry.locator, sent));
    }
    let answer = match reply.found.first() {
        None if reply.expected.is_none() => StatusCode::NO_CONTENT.into_response(),
        Some(best) if !wants_detail => (best.triggers.join("\n") + "\n").into_response(),
        _ => Json(reply).into_response(),
    };
    Ok(([(CACHE_CONTROL, "no-store")], answer).into_response())
}

impl Server {
    async fn hear(
        self: Arc<Self>,
        heard: Fingerprint,
        expected: Option<Place>,
        search: bool,
    ) -> Result<Reply, ApiError> {
        let busy = || {
            let detail = format!("the limit of {MAX_WAITING} fingerprints are waiting already");
            ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "too_many_waiting", detail)
        };
        let _permit = self.waiting.try_acquire().map_err(|_| busy())?;
        let (turn, server) = (self.working.clone().acquire_owned().await, self.clone());
        let consult = move || {
            let (_turn, mut reply) = (turn, Reply::default());
            reply.consult(&server.live.index(), &heard, expected.as_ref(), search, true);
            for index in &server.library.contents().indexes {
                reply.consult(index, &heard, expected.as_ref(), search, false);
            }
            reply
        };
        Ok(blocking(consult).await)
    }
}

fn code_in(query: &Query) -> Result<Option<Code>, ApiError> {
    let time = || number(query, "time", u32::MAX.into())?.ok_or_else(|| ApiError::bad_request("a code needs its time"));
    Ok(match (query.get("content_id"), query.get("vp1_server")) {
        // An id of a type that we cannot read is only unknown.
        (Some(id), _) => {
            Some(Code::Content { id: id.parse::<ContentId>().map_or(id.into(), |id| id.to_string()), time: time()? })
        }
        (None, Some(server)) => {
            let server = server.parse().map_err(|_| ApiError::bad_request("vp1_server is not a whole number"))?;
            Some(Code::Vp1 { server, time: time()? })
        }
        (None, None) => None,
    })
}

fn number(query: &Query, key: &str, limit: f64) -> Result<Option<f64>, ApiError> {
    let read = |text: &str| text.parse().ok().filter(|number: &f64| number.abs() <= limit);
    query
        .get(key)
        .map(|text| read(text).ok_or_else(|| ApiError::bad_request(format!("{key} is not a number of seconds"))))
        .transpose()
}
