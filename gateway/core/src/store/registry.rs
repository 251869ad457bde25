//! The tables of the sources and outlets that the owner has added, and of the delays that were set while running.

use rusqlite::{Connection, OptionalExtension, Result, params};
use serde_json::{Map, Value};

use super::{outlet_states, synced, to_json};

/// `source` or `outlet`, from which the names of its tables follow.
#[derive(Clone, Copy)]
pub struct Tables(pub &'static str);

impl Tables {
    /// From the oldest. Keys that are damaged are given as none.
    pub fn all(self, db: &Connection) -> Result<Vec<(String, Map<String, Value>)>> {
        let read = |row: &rusqlite::Row| {
            let keys = row.get::<_, String>(1).ok().and_then(|keys| serde_json::from_str(&keys).ok());
            Ok((row.get(0)?, keys.unwrap_or_default()))
        };
        db.prepare(&format!("SELECT name, keys FROM {}s ORDER BY rowid", self.0))?.query_map([], read)?.collect()
    }

    /// Takes the place of the row named `replaces`, if any.
    pub fn keep(
        self,
        db: &Connection,
        replaces: &str,
        name: &str,
        keys: &Map<String, Value>,
        delay_ms: u32,
    ) -> Result<()> {
        let keys = to_json(keys)?;
        synced(db, |db| {
            let transaction = db.unchecked_transaction()?;
            if replaces != name {
                if self.are_outlets() {
                    outlet_states::rename(db, replaces, name)?;
                }
                self.delete(db, replaces)?;
            }
            let insert = format!("INSERT INTO {}s VALUES (?1, ?2) ON CONFLICT DO UPDATE SET keys = ?2", self.0);
            db.execute(&insert, [name, &keys])?;
            self.set_delay(db, name, delay_ms)?;
            transaction.commit()
        })
    }

    pub fn remove(self, db: &Connection, name: &str) -> Result<()> {
        synced(db, |db| {
            let transaction = db.unchecked_transaction()?;
            self.delete(db, name)?;
            transaction.commit()
        })
    }

    pub fn delay(self, db: &Connection, name: &str) -> Result<Option<u32>> {
        let select = format!("SELECT delay_ms FROM {0}_delays WHERE {0} = ?1", self.0);
        db.query_row(&select, [name], |row| row.get(0)).optional()
    }

    pub fn set_delay(self, db: &Connection, name: &str, delay_ms: u32) -> Result<()> {
        db.execute(&format!("INSERT OR REPLACE INTO {}_delays VALUES (?1, ?2)", self.0), params![name, delay_ms])
            .map(drop)
    }

    fn are_outlets(self) -> bool {
        self.0 == "outlet"
    }

    fn delete(self, db: &Connection, name: &str) -> Result<()> {
        if self.are_outlets() {
            outlet_states::remove(db, name)?;
        }
        db.execute(&format!("DELETE FROM {}s WHERE name = ?1", self.0), [name])?;
        db.execute(&format!("DELETE FROM {0}_delays WHERE {0} = ?1", self.0), [name]).map(drop)
    }
}
