//! Replaces a damaged database by a new one with all that can still be read.

use std::fs;
use std::path::{Path, PathBuf};

use rusqlite::config::DbConfig;
use rusqlite::types::Value;
use rusqlite::{Connection, ErrorCode, params_from_iter};

use super::{create_private, leap};
use crate::store::Store;

/// What is wrong with the file's structure. Any other failure is left for whoever opens it.
pub(super) fn damage(path: &Path) -> Option<String> {
    if path.metadata().ok()?.len() == 0 {
        return Some("it is empty".into());
    }
    let check = Connection::open(path).and_then(|db| {
        // On a full disk, that checkpoint would take the room that the start needs.
        db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        db.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))
    });
    match check {
        Ok(verdict) => Some(verdict).filter(|verdict| verdict != "ok"),
        Err(error) => matches!(error.sqlite_error_code()?, ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase)
            .then(|| error.to_string()),
    }
}

/// Gives where the damaged file now is. If it is cut short, the damaged file is still in place.
pub(super) async fn replace(path: &Path) -> anyhow::Result<PathBuf> {
    let beside = |ending: &str| PathBuf::from(format!("{}{ending}", path.display()));
    let (new, old, damaged) = (beside(".new"), beside(".damaged"), path.to_owned());
    for ending in [".new", ".new-wal", ".new-shm", ".damaged", ".damaged-wal"] {
        let _ = fs::remove_file(beside(ending));
    }
    create_private(&new)?;
    Store::open(&new)?.run(move |db| fill(db, &damaged)).await?;
    fs::File::open(&new)?.sync_all()?;
    fs::hard_link(path, &old).or_else(|_| fs::copy(path, &old).map(drop))?;
    let _ = (fs::rename(beside("-wal"), beside(".damaged-wal")), fs::remove_file(beside("-shm")));
    fs::rename(&new, path)?;
    Ok(old)
}

fn fill(db: &mut Connection, damaged: &Path) -> rusqlite::Result<()> {
    // All of it is then in the one file, which can be renamed.
    db.pragma_update(None, "journal_mode", "DELETE")?;
    let new = db.transaction()?;
    let mut list = new.prepare("SELECT name FROM sqlite_schema WHERE type = 'table'")?;
    let tables: Vec<String> = list.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?;
    drop(list);
    if let Ok(old) = Connection::open(damaged) {
        // With this, SQLite reads a file that is shorter than its header says.
        let _ = old.pragma_update(None, "writable_schema", true);
        for table in tables {
            // Reading stops at damage, so it comes from both ends.
            copy(&old, &new, &table, "ASC")?;
            copy(&old, &new, &table, "DESC")?;
        }
    }
    // Nobody knows which sequences were given out, so they leap ahead, and listeners are told of a gap.
    leap::apply(&new, 0)?;
    new.commit()
}

/// Only a failure to write is an error.
fn copy(old: &Connection, new: &Connection, table: &str, order: &str) -> rusqlite::Result<()> {
    let Ok(mut select) = old.prepare(&format!("SELECT rowid, * FROM {table} ORDER BY 1 {order}")) else {
        return Ok(());
    };
    let (count, columns) = (select.column_count(), select.column_names().skip(1).collect::<Vec<_>>().join(", "));
    let insert = format!("INSERT OR REPLACE INTO {table} (rowid, {columns}) VALUES (?{})", ", ?".repeat(count - 1));
    let (Ok(mut insert), Ok(mut rows)) = (new.prepare(&insert), select.query([])) else { return Ok(()) };
    while let Ok(Some(row)) = rows.next() {
        let value = |column| match row.get_ref(column) {
            Ok(rusqlite::types::ValueRef::Text(text)) => str::from_utf8(text).ok().map(|text| text.to_owned().into()),
            _ => row.get::<_, Value>(column).ok(),
        };
        let Some(values) = (0..count).map(value).collect::<Option<Vec<_>>>() else { continue };
        if let Err(error) = insert.execute(params_from_iter(values))
            && !matches!(error.sqlite_error_code(), Some(ErrorCode::ConstraintViolation | ErrorCode::TypeMismatch))
        {
            return Err(error);
        }
    }
    Ok(())
}
