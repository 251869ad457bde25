//! Cues and table versions on disk. Nothing is sent before it is here, so no number or version is used twice.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Mutex};

use rusqlite::Connection;
use semcast_io::locked;

use super::cue::Cue;
use super::programme::{PublishedProgramme, Record};
use super::snapshot::{KEPT_CUES, Snapshot};
use super::task::blocking;

const FILE: &str = "origin.db";

pub struct Database {
    db: Arc<Mutex<Connection>>,
    /// Also of programmes whose files are gone, since they may come back.
    records: HashMap<String, Record>,
}

impl Database {
    /// The snapshot has the kept cues, and no programme yet.
    pub fn open(folder: &Path) -> anyhow::Result<(Self, Snapshot)> {
        let db = Connection::open(folder.join(FILE))?;
        db.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
             CREATE TABLE IF NOT EXISTS cues (number INTEGER PRIMARY KEY, json TEXT NOT NULL);
             CREATE TABLE IF NOT EXISTS programmes (name TEXT PRIMARY KEY, json TEXT NOT NULL);",
        )?;
        let (mut snapshot, mut records) = (Snapshot::default(), HashMap::new());
        for json in db.prepare("SELECT json FROM cues ORDER BY number")?.query_map([], |row| row.get::<_, String>(0))? {
            snapshot.add(serde_json::from_str(&json?)?);
        }
        for row in db.prepare("SELECT name, json FROM programmes")?.query_map([], |row| row.try_into())? {
            let (name, json): (String, String) = row?;
            records.insert(name, serde_json::from_str(&json)?);
        }
        Ok((Self { db: Arc::new(db.into()), records }, snapshot))
    }

    pub fn record(&self, programme: &str) -> Option<Record> {
        self.records.get(programme).cloned()
    }

    /// Both or neither.
    pub async fn write(&mut self, programme: Option<&PublishedProgramme>, cue: Option<Arc<Cue>>) -> anyhow::Result<()> {
        let record = programme.map(|programme| (programme.name.clone(), programme.record.clone()));
        let (db, row) = (self.db.clone(), record.clone());
        let write = move || {
            let mut db = locked(&db);
            let change = db.transaction()?;
            if let Some((name, record)) = row {
                change.execute("REPLACE INTO programmes VALUES (?, ?)", (name, serde_json::to_string(&record)?))?;
            }
            if let Some(cue) = cue {
                let number = i64::try_from(cue.number)?;
                change.execute("INSERT INTO cues VALUES (?, ?)", (number, serde_json::to_string(&cue)?))?;
                change.execute("DELETE FROM cues WHERE number <= ?", [number - KEPT_CUES as i64])?;
            }
            anyhow::Ok(change.commit()?)
        };
        blocking(write).await?;
        self.records.extend(record);
        Ok(())
    }
}
