//! The database's format. A released step never changes; a new format is a new step at the end.

use anyhow::ensure;
use rusqlite::Connection;

const STEPS: &[&str] = &[
    "
    CREATE TABLE definitions (
        name TEXT NOT NULL,
        url TEXT NOT NULL, -- empty for a preloaded file
        size INTEGER NOT NULL,
        kept_at INTEGER NOT NULL,
        used_at INTEGER NOT NULL,
        expires INTEGER,
        about TEXT NOT NULL,
        source TEXT NOT NULL,
        PRIMARY KEY (name, url)
    ) STRICT;
    CREATE TABLE events (
        sequence INTEGER PRIMARY KEY,
        previous INTEGER NOT NULL,
        stored_at INTEGER NOT NULL,
        source TEXT NOT NULL,
        type TEXT NOT NULL,
        subject TEXT,
        body TEXT NOT NULL
    ) STRICT;
    CREATE TABLE journal (reserved_through INTEGER NOT NULL, dropped_through INTEGER NOT NULL) STRICT;
    INSERT INTO journal VALUES (0, 0);
",
    "
    ALTER TABLE events ADD device TEXT; -- for that device alone
    ALTER TABLE events ADD private_data BLOB NOT NULL DEFAULT x'';
    CREATE TABLE devices (
        id TEXT PRIMARY KEY,
        name TEXT NOT NULL,
        role TEXT NOT NULL,
        delay_ms INTEGER NOT NULL,
        filter TEXT NOT NULL,
        paired_at INTEGER NOT NULL,
        token_hash BLOB, -- or else all below
        url TEXT,
        advertised_id TEXT,
        secret TEXT,
        acknowledged INTEGER,
        host TEXT
    ) STRICT;
    CREATE TABLE source_delays (source TEXT PRIMARY KEY, delay_ms INTEGER NOT NULL) STRICT;
    CREATE TABLE gateway (id TEXT NOT NULL) STRICT;
    INSERT INTO gateway VALUES (lower(hex(randomblob(6))));
",
    "CREATE TABLE subjects (subject TEXT PRIMARY KEY) STRICT;",
    "ALTER TABLE events ADD destination TEXT NOT NULL DEFAULT 'null';",
    "
    ALTER TABLE journal ADD clock_offset INTEGER NOT NULL DEFAULT 0; -- ms from the wall clock to that of stored_at
    ALTER TABLE journal ADD lost_through INTEGER NOT NULL DEFAULT 0; -- damage may have taken events up to here
",
    "
    CREATE TABLE hybridcast_approvals (address TEXT PRIMARY KEY, name TEXT NOT NULL, approved_at INTEGER NOT NULL) STRICT;
    CREATE TABLE hybridcast_tv (only INTEGER PRIMARY KEY CHECK (only = 1), about TEXT NOT NULL) STRICT;
",
    "
    CREATE TABLE sources (name TEXT PRIMARY KEY, keys TEXT NOT NULL) STRICT; -- as a JSON object
    CREATE TABLE outlets (name TEXT PRIMARY KEY, keys TEXT NOT NULL) STRICT;
    CREATE TABLE outlet_delays (outlet TEXT PRIMARY KEY, delay_ms INTEGER NOT NULL) STRICT;
    CREATE TABLE outlet_states (outlet TEXT NOT NULL, state TEXT NOT NULL, PRIMARY KEY (outlet, state)) STRICT;
",
    "
    ALTER TABLE devices ADD library INTEGER NOT NULL DEFAULT 0;
    CREATE TABLE sign_ins (source TEXT PRIMARY KEY, server TEXT NOT NULL, token TEXT NOT NULL) STRICT;
",
];

pub(super) fn apply(db: &mut Connection) -> anyhow::Result<()> {
    let version: u32 = db.pragma_query_value(None, "user_version", |row| row.get(0))?;
    let known = STEPS.len();
    ensure!(version as usize <= known, "a newer semcast wrote it (format {version}; this one reads up to {known})");
    for (step, number) in STEPS.iter().zip(1u32..).skip(version as usize) {
        let transaction = db.transaction()?;
        transaction.execute_batch(step)?;
        transaction.pragma_update(None, "user_version", number)?;
        transaction.commit()?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_of_the_first_format_open_whole() {
        let mut db = Connection::open_in_memory().unwrap();
        db.execute_batch(STEPS[0]).unwrap();
        db.execute_batch("PRAGMA user_version = 1; INSERT INTO events VALUES (7, 0, 1, 's', 't', NULL, '{}')").unwrap();
        apply(&mut db).unwrap();
        let page = crate::store::events::page_after(&db, semcast_sdk::Sequence::START).unwrap();
        assert_eq!((page[0].sequence.0, &*page[0].body), (7, "{}"));
    }

    #[test]
    fn a_database_from_before_hybridcast_keeps_its_data_and_approves_nobody() {
        use crate::store::{hybridcast, subjects};
        let mut db = Connection::open_in_memory().unwrap();
        db.execute_batch(&STEPS[..4].concat()).unwrap();
        db.execute_batch("PRAGMA user_version = 4; INSERT INTO subjects VALUES ('goal')").unwrap();
        apply(&mut db).unwrap();
        assert_eq!(subjects::all(&db).unwrap(), ["goal"]);
        assert_eq!((hybridcast::approvals(&db), hybridcast::tv(&db)), (Ok(vec![]), Ok(None)));

        let approved_at = jiff::Timestamp::UNIX_EPOCH;
        let approval = hybridcast::Approval { address: [10, 0, 0, 2].into(), name: "phone".into(), approved_at };
        hybridcast::approve(&db, &approval).unwrap();
        apply(&mut db).unwrap();
        assert_eq!(hybridcast::approvals(&db), Ok(vec![approval]));
    }

    #[test]
    fn a_newer_format_is_refused_and_left_alone() {
        let mut db = Connection::open_in_memory().unwrap();
        db.pragma_update(None, "user_version", 99).unwrap();
        assert!(apply(&mut db).unwrap_err().to_string().contains("format 99"));
        assert_eq!(db.query_row("SELECT count(*) FROM sqlite_schema", [], |row| row.get(0)), Ok(0));
    }
}
