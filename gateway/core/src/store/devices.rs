//! The tables of devices, and the gateway's id.

use jiff::Timestamp;
use rusqlite::{Connection, Result, params};
use semcast_io::secret::TokenHash;
use semcast_sdk::{Filter, Role, Sequence};
use serde::{Deserialize, Serialize};

use super::{from_json, synced, timestamp, to_json};

/// A cluster keeps it as JSON, so its names are a stored format too.
#[derive(Clone, Serialize, Deserialize)]
pub struct Row {
    pub id: String,
    pub name: String,
    pub role: Role,
    pub delay_ms: u32,
    pub filter: Filter,
    pub paired_at: Timestamp,
    pub access: Access,
    /// Whether what it reports as playing is looked up in the library.
    #[serde(default)]
    pub library: bool,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Access {
    /// It connects by itself.
    Token(#[serde(with = "as_hex")] TokenHash),
    Dialled(Link),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Link {
    /// Where it last proved itself.
    pub url: String,
    pub advertised_id: Option<String>,
    /// Its `.local.` name at approval.
    pub host: Option<String>,
    /// Both sides compute their proofs from it, so it cannot be kept hashed.
    pub secret: String,
    pub acknowledged: Sequence,
}

pub fn gateway_id(db: &Connection) -> Result<String> {
    db.query_row("SELECT id FROM gateway", [], |row| row.get(0))
}

/// `None` for a row that is damaged.
pub fn all(db: &Connection) -> Result<Vec<Option<Row>>> {
    let read = |row: &rusqlite::Row| -> Result<Row> {
        let access = match row.get::<_, Option<[u8; 32]>>(6)? {
            Some(hash) => Access::Token(TokenHash(hash)),
            None => Access::Dialled(Link {
                url: row.get(7)?,
                advertised_id: row.get(8)?,
                secret: row.get(9)?,
                host: row.get(11)?,
                acknowledged: Sequence(row.get::<_, i64>(10)?.cast_unsigned()),
            }),
        };
        let (role, filter, paired_at) = (from_json(row, 2)?, from_json(row, 4)?, timestamp(row.get(5)?));
        Ok(Row {
            id: row.get(0)?,
            name: row.get(1)?,
            role,
            delay_ms: row.get(3)?,
            filter,
            paired_at,
            access,
            library: row.get(12)?,
        })
    };
    db.prepare("SELECT * FROM devices")?.query_map([], |row| Ok(read(row).ok()))?.collect()
}

pub fn add(db: &Connection, Row { id, name, role, delay_ms, filter, paired_at, access, library }: &Row) -> Result<()> {
    let (token, link) = match access {
        Access::Token(hash) => (Some(hash.0), None),
        Access::Dialled(link) => (None, Some(link)),
    };
    let values = params![
        id,
        name,
        to_json(role)?,
        delay_ms,
        to_json(filter)?,
        paired_at.as_millisecond(),
        token,
        link.map(|link| &link.url),
        link.and_then(|link| link.advertised_id.as_ref()),
        link.map(|link| &link.secret),
        link.map(|link| link.acknowledged.0.cast_signed()),
        link.and_then(|link| link.host.as_ref()),
        library,
    ];
    synced(db, |db| db.execute("INSERT INTO devices VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", values)).map(drop)
}

pub fn change(db: &Connection, row: &Row) -> Result<()> {
    let update = "UPDATE devices SET name = ?2, delay_ms = ?3, filter = ?4, library = ?5 WHERE id = ?1";
    db.execute(update, params![row.id, row.name, row.delay_ms, to_json(&row.filter)?, row.library]).map(drop)
}

pub fn note_progress(db: &Connection, id: &str, link: &Link) -> Result<()> {
    let mut update = db.prepare_cached("UPDATE devices SET url = ?2, acknowledged = ?3 WHERE id = ?1")?;
    update.execute(params![id, link.url, link.acknowledged.0.cast_signed()]).map(drop)
}

pub fn remove(db: &Connection, id: &str) -> Result<()> {
    synced(db, |db| db.execute("DELETE FROM devices WHERE id = ?1", [id])).map(drop)
}

mod as_hex {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use super::TokenHash;

    pub fn serialize<S: Serializer>(hash: &TokenHash, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&hex::encode(hash.0))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<TokenHash, D::Error> {
        hex::FromHex::from_hex(String::deserialize(deserializer)?).map(TokenHash).map_err(Error::custom)
    }
}
