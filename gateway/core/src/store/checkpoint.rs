//! Closes the database so that its one file holds everything.

use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, ensure};
use rusqlite::Connection;
use rusqlite::config::DbConfig;
use semcast_io::secret;
use tracing::warn;

/// If the checkpoint cannot be made, the write-ahead log stays, and the next start reads it.
pub(super) fn close(db: Connection, path: &Path) {
    if let Err(error) = checkpoint(&db, path) {
        // SQLite would otherwise try again as it closes.
        let _ = db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true);
        warn!("the latest data stays in {}-wal, so keep that file with the database: {error:#}", path.display());
    }
}

fn checkpoint(db: &Connection, path: &Path) -> anyhow::Result<()> {
    let size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size";
    let size: i64 = db.query_row(size, [], |row| row.get(0))?;
    let growth = size.cast_unsigned().saturating_sub(path.metadata()?.len());
    // A checkpoint that runs out of room keeps what it took, and the next start needs some.
    if growth > 0 {
        check_room(path.parent().unwrap_or(path), growth).context("the disk has no room for a checkpoint")?;
    }
    let is_blocked: bool = db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0))?;
    ensure!(!is_blocked, "another program is reading the database");
    Ok(())
}

/// A trial write also finds a quota, which the count of free blocks does not show.
fn check_room(folder: &Path, bytes: u64) -> io::Result<()> {
    let mut trial = tempfile::tempfile_in(folder)?;
    // The bytes are random, since zeros take no room on a file system that compresses.
    (0..bytes).step_by(4096).try_for_each(|_| trial.write_all(&secret::random::<4096>()))
}
