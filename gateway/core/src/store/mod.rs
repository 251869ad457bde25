//! The one SQLite file, on a thread of its own so that a slow disk never stops delivery.

mod checkpoint;
pub mod definitions;
pub mod devices;
pub mod events;
pub mod hybridcast;
mod migrations;
pub mod outlet_states;
pub mod registry;
pub mod sign_ins;
pub mod subjects;

use std::path::{Path, PathBuf};
use std::sync::mpsc;

use anyhow::Context;
use jiff::Timestamp;
use rusqlite::types::Type;
use rusqlite::{Connection, Row};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::oneshot;

/// SQLite's default.
const CHECKPOINT_PAGES: u32 = 1000;

type Job = Box<dyn FnOnce(&mut Connection) + Send>;

enum Request {
    Run(Job),
    /// The sender is dropped once the database is closed.
    Close(oneshot::Sender<()>),
}

/// Jobs run one at a time, in order. Each caller waits for its own, which bounds the queue.
#[derive(Clone)]
pub struct Store(mpsc::Sender<Request>);

/// A failure of the database, with its cause in words.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the database failed: {0}")]
pub struct StoreError(pub String);

impl Store {
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let opened = Connection::open(path).map_err(Into::into).and_then(|db| Self::start(db, Some(path.into())));
        opened.with_context(|| format!("cannot open the database {}", path.display()))
    }

    pub fn in_memory() -> anyhow::Result<Self> {
        Self::start(Connection::open_in_memory()?, None)
    }

    /// For a change that is rare, and that nothing waits for. A failure is only logged.
    pub fn run_later(&self, job: impl FnOnce(&mut Connection) -> rusqlite::Result<()> + Send + 'static) {
        let logged =
            |db: &mut Connection| job(db).unwrap_or_else(|error| tracing::debug!(%error, "a change is not kept"));
        let _ = self.0.send(Request::Run(Box::new(logged)));
    }

    pub async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, StoreError> {
        let (answer, answered) = oneshot::channel();
        // A thread that has ended drops the job, which shows below.
        let _ = self.0.send(Request::Run(Box::new(move |db| drop(answer.send(job(db))))));
        // A test's paused clock leaps ahead while all tasks wait, unless one waits for blocking work.
        #[cfg(test)]
        let answered = async { tokio::task::spawn_blocking(|| answered.blocking_recv()).await.unwrap() };
        let result = answered.await.map_err(|_| StoreError("it is closed".into()))?;
        result.map_err(|error| StoreError(error.to_string()))
    }

    /// A checkpoint grows the database, and on a full disk takes all the room that there is.
    pub async fn allow_checkpoints(&self, is_allowed: bool) -> Result<(), StoreError> {
        let pages = if is_allowed { CHECKPOINT_PAGES } else { 0 };
        self.run(move |db| db.pragma_update(None, "wal_autocheckpoint", pages)).await
    }

    /// Finishes the jobs that wait, moves the write-ahead log into the database's file, and closes it for every clone.
    /// Later jobs fail. Without room for that move the log stays, and nothing is lost.
    pub async fn close(&self) {
        let (done, closed) = oneshot::channel();
        let _ = self.0.send(Request::Close(done));
        let _ = closed.await;
    }

    fn start(mut db: Connection, path: Option<PathBuf>) -> anyhow::Result<Self> {
        // With WAL, NORMAL survives a killed process, and syncs only at checkpoints.
        db.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA cache_size = -512;
             PRAGMA journal_size_limit = 4194304; PRAGMA temp_store = MEMORY;",
        )?;
        migrations::apply(&mut db)?;
        let (requests, queue) = mpsc::channel();
        std::thread::Builder::new().name("store".into()).spawn(move || serve(db, path, queue))?;
        Ok(Self(requests))
    }
}

fn serve(mut db: Connection, path: Option<PathBuf>, queue: mpsc::Receiver<Request>) {
    for request in &queue {
        match request {
            Request::Run(job) => job(&mut db),
            Request::Close(_done) => {
                if let Some(path) = path {
                    checkpoint::close(db, &path);
                }
                return;
            }
        }
    }
}

/// Makes a change that a power cut must not undo.
fn synced<T>(db: &Connection, change: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> rusqlite::Result<T> {
    db.pragma_update(None, "synchronous", "FULL")?;
    let result = change(db);
    db.pragma_update(None, "synchronous", "NORMAL")?;
    result
}

/// Times are stored as milliseconds since 1970.
fn timestamp(milliseconds: i64) -> Timestamp {
    Timestamp::from_millisecond(milliseconds).unwrap_or(Timestamp::MAX)
}

fn to_json(value: &impl Serialize) -> rusqlite::Result<String> {
    serde_json::to_string(value).map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))
}

fn from_json<T: DeserializeOwned>(row: &Row, column: usize) -> rusqlite::Result<T> {
    serde_json::from_str(&row.get::<_, String>(column)?)
        .map_err(|error| rusqlite::Error::FromSqlConversionFailure(column, Type::Text, error.into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_closed_store_is_one_whole_file_though_a_clone_lives() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("test.db");
        let store = Store::open(&path).unwrap();
        let clone = store.clone();
        store.run(|db| subjects::add(db, &["goal".into()])).await.unwrap();
        store.close().await;

        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
        assert_eq!(subjects::all(&Connection::open(&path).unwrap()).unwrap(), ["goal"]);
        let late = clone.run(|db| subjects::all(db)).await;
        assert_eq!(late.unwrap_err().to_string(), "the database failed: it is closed");
        clone.close().await;
    }
}
