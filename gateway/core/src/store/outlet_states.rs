//! The table of the states whose start an outlet was given, and whose end it has yet to get.

use rusqlite::{Connection, Result};

pub fn of(db: &Connection, outlet: &str) -> Result<Vec<String>> {
    db.prepare("SELECT state FROM outlet_states WHERE outlet = ?1")?.query_map([outlet], |row| row.get(0))?.collect()
}

pub fn set(db: &Connection, outlet: &str, state: &str, is_on: bool) -> Result<()> {
    let change = if is_on {
        "INSERT OR IGNORE INTO outlet_states VALUES (?1, ?2)"
    } else {
        "DELETE FROM outlet_states WHERE outlet = ?1 AND state = ?2"
    };
    db.execute(change, [outlet, state]).map(drop)
}

pub fn rename(db: &Connection, from: &str, to: &str) -> Result<()> {
    db.execute("UPDATE OR REPLACE outlet_states SET outlet = ?2 WHERE outlet = ?1", [from, to]).map(drop)
}

pub fn remove(db: &Connection, outlet: &str) -> Result<()> {
    db.execute("DELETE FROM outlet_states WHERE outlet = ?1", [outlet]).map(drop)
}
