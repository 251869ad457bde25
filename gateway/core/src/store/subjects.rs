//! The subjects that Home Assistant has been told of. Automations name them, so they outlive their definitions.

use rusqlite::{Connection, Result};

pub fn all(db: &Connection) -> Result<Vec<String>> {
    db.prepare("SELECT subject FROM subjects ORDER BY rowid")?.query_map([], |row| row.get(0))?.collect()
}

pub fn add(db: &Connection, subjects: &[String]) -> Result<()> {
    subjects
        .iter()
        .try_for_each(|subject| db.execute("INSERT OR IGNORE INTO subjects VALUES (?1)", [subject]).map(drop))
}
