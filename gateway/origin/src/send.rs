//! What changes the board: a cue, a new table, and a setting of the clock.

use std::sync::Arc;

use axum::http::StatusCode;
use jiff::{SignedDuration, Timestamp};
use semcast_sdk::link::random_hex;
use semcast_sem::Em;
use semcast_signal::arib::MAX_PRIVATE_DATA;
use serde_json::{Value, json};
use tracing::{error, info};

use super::board::Content;
use super::edition::Edition;
use super::entry::{Entry, key_of};
use super::ledger::Ledger;
use super::programme::Record;
use super::{Board, Cue, Origin, Programme, finish};
use semcast_io::http::ApiError;

pub const MAX_PROGRAMMES: usize = 256;

pub enum Change {
    /// By what it says, by its ids in the table, or both.
    Cue {
        programme: Option<String>,
        data: Option<Value>,
        ids: Option<String>,
    },
    /// `is_forced` makes a new version of files that have not changed.
    Publish {
        programme: String,
        edition: Arc<Edition>,
        is_forced: bool,
    },
    Withdraw(String),
    Clock {
        programme: String,
        position: Option<SignedDuration>,
    },
}

/// A change that has yet to be stored.
struct Pending {
    board: Board,
    programme: Option<Arc<Programme>>,
    cue: Option<Arc<Cue>>,
}

impl Origin {
    /// Gives the cue that it made. It is carried through even if the caller hangs up.
    pub(super) async fn change(self: &Arc<Self>, change: Change) -> Result<Option<Arc<Cue>>, ApiError> {
        let origin = self.clone();
        let carry_out = async move {
            let mut ledger = origin.ledger.lock().await;
            let mut pending = Pending { board: Board::clone(&origin.board()), programme: None, cue: None };
            pending.apply(change, &ledger, Timestamp::now())?;
            let Pending { board, programme, cue } = pending;
            ledger.write(programme.as_deref(), cue.clone()).await.map_err(|error| {
                error!(%error, "the origin's state cannot be written");
                let detail = format!("nothing was sent, since it cannot be stored: {error}");
                ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, "database_failed", detail)
            })?;
            origin.board.send_replace(board.into());
            if let Some(cue) = cue.as_ref().filter(|cue| cue.content.is_some()) {
                info!(number = cue.number, programme = ?cue.programme.as_deref().unwrap_or_default(), "sent a cue");
            }
            Ok(cue)
        };
        finish(tokio::spawn(carry_out)).await
    }
}

impl Pending {
    fn apply(&mut self, change: Change, ledger: &Ledger, now: Timestamp) -> Result<(), ApiError> {
        match change {
            Change::Cue { programme, data, ids } => {
                let programme = programme.map(|name| self.find(&name)).transpose()?;
                self.send(programme.as_deref(), data, ids, now)?;
            }
            Change::Publish { programme, edition, is_forced } => {
                if self.board.programmes.len() >= MAX_PROGRAMMES && !self.board.programmes.contains_key(&programme) {
                    let detail = format!("the origin has its limit of {MAX_PROGRAMMES} programmes");
                    return Err(ApiError::new(StatusCode::INSUFFICIENT_STORAGE, "no_room", detail));
                }
                self.publish(&programme, edition, ledger.record(&programme), is_forced, now);
            }
            Change::Withdraw(name) => drop(self.board.programmes.remove(&name)),
            Change::Clock { programme, position } => {
                let programme = self.find(&programme)?;
                let (zero, clock_set_after) = (position.map(|position| now - position), self.board.latest());
                let record = Record { zero, clock_set_after, ..programme.record.clone() };
                self.put(&programme.name, programme.edition.clone(), record);
            }
        }
        Ok(())
    }

    fn send(
        &mut self,
        programme: Option<&Programme>,
        data: Option<Value>,
        ids: Option<String>,
        now: Timestamp,
    ) -> Result<(), ApiError> {
        let edition = programme.map(|programme| &programme.edition);
        let (entry, data) = match (data, ids) {
            (Some(data), ids) => (edition.and_then(|edition| edition.find(&key_of(&data), ids.as_deref())), data),
            (None, Some(ids)) => {
                let unknown = || ApiError::new(StatusCode::NOT_FOUND, "no_such_event", "the table has no such event");
                (Some(edition.and_then(|edition| edition.entry(&ids)).ok_or_else(unknown)?), Value::Null)
            }
            (None, None) => return Err(ApiError::bad_request("a cue needs `data`, or the `event` of a table")),
        };
        let content = entry.map_or_else(|| free_form(data), |entry| Ok(listed(entry)))?;
        // The table gains an event for a free-form cue.
        let version = programme.map(|programme| programme.version.wrapping_add(entry.is_none().into()));
        let zero = programme.and_then(|programme| programme.record.zero);
        self.add(Cue {
            sent: now,
            at: zero.map(|zero| now.duration_since(zero).max(SignedDuration::ZERO)),
            programme: programme.map(|programme| programme.name.clone()),
            version,
            content: Some(content),
            ..Cue::default()
        });
        if let Some((programme, version)) = programme.zip(version).filter(|_| entry.is_none()) {
            self.put(&programme.name, programme.edition.clone(), Record { version, ..programme.record.clone() });
        }
        Ok(())
    }

    fn publish(&mut self, name: &str, edition: Arc<Edition>, last: Option<Record>, is_forced: bool, now: Timestamp) {
        let written_version = edition.tables.tpts[0].version.filter(|_| !edition.is_made);
        let version = match &last {
            None => written_version.unwrap_or(1),
            Some(last) if last.digest == edition.digest && !is_forced => last.version,
            Some(last) => {
                // A maker who numbers the file expects that number, which the triggers on air will name.
                let chosen = written_version.filter(|&own| Some(own) != last.written_version && own != last.version);
                let version = chosen.unwrap_or(last.version.wrapping_add(1));
                self.add(Cue { sent: now, programme: Some(name.into()), version: Some(version), ..Cue::default() });
                version
            }
        };
        let digest = edition.digest.clone();
        self.put(name, edition, Record { version, digest, written_version, ..last.unwrap_or_default() });
    }

    fn find(&self, name: &str) -> Result<Arc<Programme>, ApiError> {
        self.board.programmes.get(name).cloned().ok_or_else(no_such_programme)
    }

    fn add(&mut self, cue: Cue) {
        let cue = Arc::new(Cue { number: self.board.latest() + 1, ..cue });
        self.board.add(cue.clone());
        self.cue = Some(cue);
    }

    fn put(&mut self, name: &str, edition: Arc<Edition>, record: Record) {
        let programme = Arc::new(Programme::new(name, edition, record, &self.board));
        self.board.programmes.insert(name.into(), programme.clone());
        self.programme = Some(programme);
    }
}

pub fn no_such_programme() -> ApiError {
    ApiError::new(StatusCode::NOT_FOUND, "no_such_programme", "no such programme is published")
}

/// Nobody can guess it, so no cache learns ahead that it is missing.
pub fn new_file_name() -> String {
    format!("{}.js", random_hex(8))
}

fn listed(entry: &Entry) -> Content {
    Content {
        key: entry.key.clone(),
        ids: Some(entry.ids()),
        label: entry.sem.is_none().then(|| entry.label.clone()),
        sem: entry.sem.clone(),
        private_data: entry.private_data.clone().filter(|em| em.to_string().len() <= MAX_PRIVATE_DATA),
        file: new_file_name(),
    }
}

/// Refuses what a gateway would.
fn free_form(data: Value) -> Result<Content, ApiError> {
    if data.as_object().is_none_or(|fields| fields.is_empty()) {
        return Err(ApiError::bad_request(r#"`data` is an object, such as {"event": "news", "text": "…"}"#));
    }
    Em::parse(json!({"is_transposable": true, "sEM": data}).to_string().as_bytes())?;
    Ok(Content { key: key_of(&data), sem: Some(data), file: new_file_name(), ..Content::default() })
}
