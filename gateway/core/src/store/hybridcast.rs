//! What the owner has decided about Hybridcast Connect.

use std::net::IpAddr;

use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension, Result, params};
use semcast_sdk::hybridcast::HybridcastTv;

use super::{from_json, synced, timestamp, to_json};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Approval {
    pub address: IpAddr,
    pub name: String,
    pub approved_at: Timestamp,
}

pub fn approvals(db: &Connection) -> Result<Vec<Approval>> {
    let mut query = db.prepare("SELECT address, name, approved_at FROM hybridcast_approvals")?;
    let read = |row: &rusqlite::Row| {
        Ok(Approval { address: from_json(row, 0)?, name: row.get(1)?, approved_at: timestamp(row.get(2)?) })
    };
    query.query_map([], read)?.collect()
}

pub fn approve(db: &Connection, Approval { address, name, approved_at }: &Approval) -> Result<()> {
    let values = params![to_json(address)?, name, approved_at.as_millisecond()];
    synced(db, |db| db.execute("INSERT OR REPLACE INTO hybridcast_approvals VALUES (?, ?, ?)", values)).map(drop)
}

pub fn revoke(db: &Connection, address: IpAddr) -> Result<()> {
    synced(db, |db| db.execute("DELETE FROM hybridcast_approvals WHERE address = ?1", [to_json(&address)?])).map(drop)
}

pub fn tv(db: &Connection) -> Result<Option<HybridcastTv>> {
    db.query_row("SELECT about FROM hybridcast_tv", [], |row| from_json(row, 0)).optional()
}

pub fn set_tv(db: &Connection, tv: Option<&HybridcastTv>) -> Result<()> {
    let change = |db: &Connection| match tv {
        Some(tv) => db.execute("INSERT OR REPLACE INTO hybridcast_tv VALUES (1, ?1)", [to_json(tv)?]),
        None => db.execute("DELETE FROM hybridcast_tv", []),
    };
    synced(db, change).map(drop)
}
