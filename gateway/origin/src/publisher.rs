//! What changes the snapshot: a cue, a new table, and a setting of the clock.

use std::sync::Arc;

use axum::http::StatusCode;
use jiff::{SignedDuration, Timestamp};
use semcast_io::http::ApiError;
use semcast_sem::Em;
use semcast_signal::arib::MAX_PRIVATE_DATA;
use serde_json::{Value, json};
use tokio::sync::{Mutex, watch};
use tracing::{error, info};

use super::cue::{Content, Cue, new_file_name};
use super::database::Database;
use super::programme::{PublishedProgramme, Record};
use super::revision::Revision;
use super::snapshot::Snapshot;
use super::table_event::{TableEvent, key_of};
use super::task::join;

pub const MAX_PROGRAMMES: usize = 256;

pub struct Publisher {
    snapshot: watch::Sender<Arc<Snapshot>>,
    /// Whoever changes the snapshot holds this.
    database: Mutex<Database>,
}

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
        revision: Arc<Revision>,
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
    snapshot: Snapshot,
    programme: Option<Arc<PublishedProgramme>>,
    cue: Option<Arc<Cue>>,
}

impl Publisher {
    pub fn new(database: Database, snapshot: Snapshot) -> Self {
        Self { snapshot: watch::Sender::new(snapshot.into()), database: database.into() }
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.borrow().clone()
    }

    pub fn subscribe(&self) -> watch::Receiver<Arc<Snapshot>> {
        self.snapshot.subscribe()
    }

    /// Gives the cue that it made. It is carried through even if the caller hangs up.
    pub async fn change(self: &Arc<Self>, change: Change) -> Result<Option<Arc<Cue>>, ApiError> {
        let publisher = self.clone();
        let carry_out = async move {
            let mut database = publisher.database.lock().await;
            let mut pending = Pending { snapshot: Snapshot::clone(&publisher.snapshot()), programme: None, cue: None };
            pending.apply(change, &database, Timestamp::now())?;
            let Pending { snapshot, programme, cue } = pending;
            database.write(programme.as_deref(), cue.clone()).await.map_err(|error| {
                error!(%error, "the origin's state cannot be written");
                let detail = format!("nothing was sent, since it cannot be stored: {error}");
                ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, "database_failed", detail)
            })?;
            publisher.snapshot.send_replace(snapshot.into());
            if let Some(cue) = cue.as_ref().filter(|cue| cue.content.is_some()) {
                info!(number = cue.number, programme = ?cue.programme.as_deref().unwrap_or_default(), "sent a cue");
            }
            Ok(cue)
        };
        join(tokio::spawn(carry_out)).await
    }
}

impl Pending {
    fn apply(&mut self, change: Change, database: &Database, now: Timestamp) -> Result<(), ApiError> {
        match change {
            Change::Cue { programme, data, ids } => {
                let programme = programme.map(|name| self.find(&name)).transpose()?;
                self.send(programme.as_deref(), data, ids, now)?;
            }
            Change::Publish { programme, revision, is_forced } => {
                if self.snapshot.programmes.len() >= MAX_PROGRAMMES
                    && !self.snapshot.programmes.contains_key(&programme)
                {
                    let detail = format!("the origin has its limit of {MAX_PROGRAMMES} programmes");
                    return Err(ApiError::new(StatusCode::INSUFFICIENT_STORAGE, "no_room", detail));
                }
                self.publish(&programme, revision, database.record(&programme), is_forced, now);
            }
            Change::Withdraw(name) => drop(self.snapshot.programmes.remove(&name)),
            Change::Clock { programme, position } => {
                let programme = self.find(&programme)?;
                let (zero, clock_set_after) = (position.map(|position| now - position), self.snapshot.latest());
                let record = Record { zero, clock_set_after, ..programme.record.clone() };
                self.put(&programme.name, programme.revision.clone(), record);
            }
        }
        Ok(())
    }

    fn send(
        &mut self,
        programme: Option<&PublishedProgramme>,
        data: Option<Value>,
        ids: Option<String>,
        now: Timestamp,
    ) -> Result<(), ApiError> {
        let revision = programme.map(|programme| &programme.revision);
        let (table_event, data) = match (data, ids) {
            (Some(data), ids) => (revision.and_then(|revision| revision.find(&key_of(&data), ids.as_deref())), data),
            (None, Some(ids)) => {
                let unknown = || ApiError::new(StatusCode::NOT_FOUND, "no_such_event", "the table has no such event");
                (Some(revision.and_then(|revision| revision.table_event(&ids)).ok_or_else(unknown)?), Value::Null)
            }
            (None, None) => return Err(ApiError::bad_request("a cue needs `data`, or the `event` of a table")),
        };
        let content = table_event.map_or_else(|| free_form(data), |table_event| Ok(listed(table_event)))?;
        // The table gains an event for a free-form cue.
        let version = programme.map(|programme| programme.version.wrapping_add(table_event.is_none().into()));
        let zero = programme.and_then(|programme| programme.record.zero);
        self.add(Cue {
            sent: now,
            at: zero.map(|zero| now.duration_since(zero).max(SignedDuration::ZERO)),
            programme: programme.map(|programme| programme.name.clone()),
            version,
            content: Some(content),
            ..Cue::default()
        });
        if let Some((programme, version)) = programme.zip(version).filter(|_| table_event.is_none()) {
            self.put(&programme.name, programme.revision.clone(), Record { version, ..programme.record.clone() });
        }
        Ok(())
    }

    fn publish(&mut self, name: &str, revision: Arc<Revision>, last: Option<Record>, is_forced: bool, now: Timestamp) {
        let written_version = revision.tables.tpts[0].version.filter(|_| !revision.is_made);
        let version = match &last {
            None => written_version.unwrap_or(1),
            Some(last) if last.digest == revision.digest && !is_forced => last.version,
            Some(last) => {
                // A maker who numbers the file expects that number, which the triggers on air will name.
                let chosen = written_version.filter(|&own| Some(own) != last.written_version && own != last.version);
                let version = chosen.unwrap_or(last.version.wrapping_add(1));
                self.add(Cue { sent: now, programme: Some(name.into()), version: Some(version), ..Cue::default() });
                version
            }
        };
        let digest = revision.digest.clone();
        self.put(name, revision, Record { version, digest, written_version, ..last.unwrap_or_default() });
    }

    fn find(&self, name: &str) -> Result<Arc<PublishedProgramme>, ApiError> {
        self.snapshot.programmes.get(name).cloned().ok_or_else(no_such_programme)
    }

    fn add(&mut self, cue: Cue) {
        let cue = Arc::new(Cue { number: self.snapshot.latest() + 1, ..cue });
        self.snapshot.add(cue.clone());
        self.cue = Some(cue);
    }

    fn put(&mut self, name: &str, revision: Arc<Revision>, record: Record) {
        let earlier = self.snapshot.programmes.get(name).map(Arc::as_ref);
        let programme = Arc::new(PublishedProgramme::new(name, revision, record, &self.snapshot.cues, earlier));
        self.snapshot.programmes.insert(name.into(), programme.clone());
        self.programme = Some(programme);
    }
}

pub fn no_such_programme() -> ApiError {
    ApiError::new(StatusCode::NOT_FOUND, "no_such_programme", "no such programme is published")
}

fn listed(table_event: &TableEvent) -> Content {
    Content {
        key: table_event.key.clone(),
        ids: Some(table_event.ids()),
        label: table_event.sem.is_none().then(|| table_event.label.clone()),
        sem: table_event.sem.clone(),
        private_data: table_event.private_data.clone().filter(|em| em.to_string().len() <= MAX_PRIVATE_DATA),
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
