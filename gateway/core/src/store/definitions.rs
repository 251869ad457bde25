//! The table of kept definition files.

use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension, Result, Row, params};
use semcast_sdk::DefinitionInfo;
use semcast_sem::Location;
use semcast_sem::script::About;

use super::{from_json, synced, timestamp, to_json};

/// For fetched files, and again for preloaded ones.
pub const MAX_FILES: u32 = 1024;
pub const MAX_BYTES: u32 = 64 << 20;

const INFO: &str = "name, url, octet_length(source), kept_at, expires, about";

#[derive(Clone, Debug)]
pub struct File {
    /// Without a URL for a preloaded file.
    pub location: Location,
    pub source: String,
    pub about: About,
    pub expires: Option<Timestamp>,
}

/// The file that a message means: a preloaded one of its name, or else the one from its URL.
pub fn find(db: &Connection, wanted: &Location, now: Timestamp) -> Result<Option<File>> {
    let (now, mut select) = (
        now.as_millisecond(),
        db.prepare_cached(
            "SELECT url, source, about, expires FROM definitions
             WHERE name = ?1 AND url IN ('', ?2) AND (expires IS NULL OR expires > ?3) ORDER BY url LIMIT 1",
        )?,
    );
    let read = |row: &Row| {
        Ok(File {
            location: Location { name: wanted.name.clone(), url: url_at(row, 0)? },
            source: row.get(1)?,
            about: from_json(row, 2)?,
            expires: row.get::<_, Option<i64>>(3)?.map(timestamp),
        })
    };
    let found = select.query_row(params![wanted.name, key(wanted), now], read).optional()?;
    if let Some(File { location, .. }) = &found {
        // It only ranks files for eviction, so a full disk must not fail the read.
        let touch = "UPDATE definitions SET used_at = ?3 WHERE name = ?1 AND url = ?2";
        let _ = db.execute(touch, params![location.name, key(location), now]);
    }
    Ok(found)
}

/// Keeps a fetched file, and drops those longest unused to stay within the totals.
pub fn keep(db: &Connection, file: &File, now: Timestamp) -> Result<()> {
    insert(db, file, now)?;
    db.execute(
        "DELETE FROM definitions WHERE rowid IN (
             SELECT id FROM (
                 SELECT rowid AS id, count(*) OVER newer AS files, sum(size) OVER newer AS bytes
                 FROM definitions WHERE url != '' WINDOW newer AS (ORDER BY used_at DESC, rowid DESC)
             ) WHERE files > ?1 OR bytes > ?2)",
        [MAX_FILES, MAX_BYTES],
    )?;
    Ok(())
}

/// Keeps the owner's file, which nothing evicts. `None` if there is no room.
pub fn preload(db: &Connection, file: &File, now: Timestamp) -> Result<Option<DefinitionInfo>> {
    let others = "SELECT count(*) < ?2 AND total(size) + ?3 <= ?4 FROM definitions WHERE url = '' AND name != ?1";
    let size = file.source.len() as i64;
    let has_room: bool =
        db.query_row(others, params![file.location.name, MAX_FILES, size, MAX_BYTES], |row| row.get(0))?;
    has_room.then(|| synced(db, |db| insert(db, file, now))).transpose()
}

pub fn list(db: &Connection, now: Timestamp) -> Result<Vec<DefinitionInfo>> {
    let select = format!("SELECT {INFO} FROM definitions WHERE expires IS NULL OR expires > ?1 ORDER BY name, url");
    db.prepare(&select)?.query_map([now.as_millisecond()], info)?.collect()
}

pub fn remove(db: &Connection, name: &str, url: Option<&str>) -> Result<Vec<DefinitionInfo>> {
    let delete = format!("DELETE FROM definitions WHERE name = ?1 AND url = coalesce(?2, url) RETURNING {INFO}");
    db.prepare(&delete)?.query_map(params![name, url], info)?.collect()
}

pub fn sweep(db: &Connection, now: Timestamp) -> Result<usize> {
    db.execute("DELETE FROM definitions WHERE expires <= ?1", [now.as_millisecond()])
}

fn insert(db: &Connection, file: &File, now: Timestamp) -> Result<DefinitionInfo> {
    let about = to_json(&file.about)?;
    let File { location, source, expires, .. } = file;
    let (size, expires) = ((source.len() + about.len()) as i64, expires.map(Timestamp::as_millisecond));
    db.query_row(
        &format!("INSERT OR REPLACE INTO definitions VALUES (?1, ?2, ?3, ?4, ?4, ?5, ?6, ?7) RETURNING {INFO}"),
        params![location.name, key(location), size, now.as_millisecond(), expires, about, source],
        info,
    )
}

fn info(row: &Row) -> Result<DefinitionInfo> {
    let (url, about) = (url_at(row, 1)?, from_json::<About>(row, 5)?);
    Ok(DefinitionInfo {
        name: row.get(0)?,
        preloaded: url.is_none(),
        url,
        size: row.get::<_, u32>(2)?.into(),
        kept_at: timestamp(row.get(3)?),
        expires: row.get::<_, Option<i64>>(4)?.map(timestamp),
        program_id: about.program_id,
        subjects: about.subjects,
        schema: about.schema.and_then(|schema| serde_json::from_str(schema.get()).ok()),
    })
}

fn key(location: &Location) -> &str {
    location.url.as_deref().unwrap_or_default()
}

fn url_at(row: &Row, column: usize) -> Result<Option<String>> {
    Ok(Some(row.get::<_, String>(column)?).filter(|url| !url.is_empty()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn database() -> Connection {
        let mut db = Connection::open_in_memory().unwrap();
        super::super::migrations::apply(&mut db).unwrap();
        db
    }

    fn file(name: &str, url: Option<&str>, size: usize, expires: Option<i64>) -> File {
        let location = Location { name: name.into(), url: url.map(String::from) };
        File { location, source: " ".repeat(size), about: About::default(), expires: expires.map(timestamp) }
    }

    #[test]
    fn a_file_is_gone_from_its_expiry_on() {
        let (db, file) = (database(), file("a", Some("u"), 1, Some(10)));
        keep(&db, &file, timestamp(0)).unwrap();
        assert!(find(&db, &file.location, timestamp(9)).unwrap().is_some());
        assert!(find(&db, &file.location, timestamp(10)).unwrap().is_none());
        assert_eq!((sweep(&db, timestamp(9)), sweep(&db, timestamp(10))), (Ok(0), Ok(1)));
    }

    #[test]
    fn the_longest_unused_file_makes_room_and_a_preloaded_one_never_does() {
        let (db, third) = (database(), MAX_BYTES as usize / 3);
        preload(&db, &file("own", None, 1, None), timestamp(0)).unwrap();
        let [a, b, c] = ["a", "b", "c"].map(|name| file(name, Some("u"), third, None));
        keep(&db, &a, timestamp(1)).unwrap();
        keep(&db, &b, timestamp(2)).unwrap();
        find(&db, &a.location, timestamp(3)).unwrap();
        keep(&db, &c, timestamp(4)).unwrap();
        let names: Vec<_> = list(&db, timestamp(5)).unwrap().into_iter().map(|info| info.name).collect();
        assert_eq!(names, ["a", "c", "own"]);
    }
}
