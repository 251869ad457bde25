//! Makes a backup of a data folder, whether or not a gateway runs in it.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use jiff::Timestamp;
use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

use super::backup_file::{Backup, Header};
use super::{ADDRESS, BALLAST, DATABASE, DataDir, LOCK, OWNER_TOKEN, WAL, rescue};
use crate::store::devices::gateway_id;

impl DataDir {
    /// Writes a backup that only its owner can read, whole or not at all. It blocks the thread.
    pub fn back_up_to(&self, target: &Path) -> anyhow::Result<Backup> {
        let cannot_write = || format!("cannot write {}", target.display());
        let resolved = self.check_target(target).with_context(cannot_write)?;
        let folder = resolved.parent().unwrap_or(&resolved);
        let mut file = tempfile::Builder::new().prefix(".semcast-").tempfile_in(folder).with_context(cannot_write)?;
        let mut backup = self.back_up(folder)?;
        let write = || {
            backup.write(file.as_file_mut())?;
            file.as_file().sync_all()?;
            if folder.starts_with(self.0.canonicalize()?) {
                self.give_to_owner(file.path())?;
            }
            file.persist(&resolved)?;
            File::open(folder)?.sync_all()
        };
        write().with_context(cannot_write)?;
        Ok(backup)
    }

    /// Copies every table as of one moment, into a temporary file under `scratch`. It blocks the thread.
    pub fn back_up(&self, scratch: &Path) -> anyhow::Result<Backup> {
        self.snapshot(scratch).with_context(|| format!("cannot back up {}", self.0.display()))
    }

    /// Opens the database without making, migrating or checkpointing it.
    pub(super) fn open_for_reading(&self) -> rusqlite::Result<Connection> {
        let has_log = self.0.join(WAL).exists();
        // A read-only connection could not remove the log that it makes. Under root, SQLite gives its files to the
        // database's owner.
        let db = Connection::open_with_flags(self.0.join(DATABASE), OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, has_log)?;
        db.query_row("SELECT count(*) FROM sqlite_schema", [], |_| Ok(()))?;
        Ok(db)
    }

    fn snapshot(&self, scratch: &Path) -> anyhow::Result<Backup> {
        ensure!(self.has_database()?, "it holds no {DATABASE}; name the gateway's folder with --data-dir");
        let mut builder = tempfile::Builder::new();
        builder.prefix(".semcast-").permissions(Permissions::from_mode(0o700));
        let scratch = builder.tempdir_in(scratch).context("cannot make a temporary folder")?;
        let db = match self.open_for_reading() {
            // SQLite needs to write beside a database to read it, which a full or read-only disk does not allow.
            Err(_) if !self.is_locked()? => self.copy_to(scratch.path())?.open_for_reading()?,
            opened => opened?,
        };
        let gateway = gateway_id(&db).with_context(|| format!("{DATABASE} holds no gateway's data"))?;
        let copy = scratch.path().join("snapshot");
        let made_at = Timestamp::now();
        db.execute("VACUUM INTO CAST(?1 AS TEXT)", [copy.as_os_str().as_bytes()])
            .context("cannot copy the database")?;
        if let Some(damage) = rescue::damage(&copy) {
            bail!("its database is damaged ({damage}); the gateway repairs it when it starts");
        }
        let database = File::open(&copy)?;
        let owner_token = self.owner_token().context("cannot read the owner's token")?;
        let header = Header { gateway, made_at, owner_token, database_bytes: database.metadata()?.len() };
        Ok(Backup::new(header, database))
    }

    fn copy_to(&self, folder: &Path) -> io::Result<Self> {
        for name in [DATABASE, WAL] {
            if self.0.join(name).exists() {
                io::copy(&mut File::open(self.0.join(name))?, &mut File::create(folder.join(name))?)?;
            }
        }
        Ok(Self(folder.into()))
    }

    /// Gives the target's path with its links resolved.
    fn check_target(&self, target: &Path) -> anyhow::Result<PathBuf> {
        let is_special = fs::metadata(target).is_ok_and(|there| !there.is_file());
        ensure!(!is_special, "a folder or a device has that name");
        let absolute = std::path::absolute(target)?;
        let (folder, name) = absolute.parent().zip(absolute.file_name()).context("it is no file's name")?;
        let given = folder.canonicalize()?.join(name);
        let resolved = given.canonicalize().unwrap_or_else(|_| given.clone());
        ensure!(!self.owns(&given) && !self.owns(&resolved), "it is one of the data folder's own files");
        Ok(resolved)
    }

    /// Whether a gateway uses this path, or may come to.
    fn owns(&self, path: &Path) -> bool {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let is_own_name = name.starts_with(DATABASE) || [OWNER_TOKEN, ADDRESS, LOCK, BALLAST].contains(&&*name);
        is_own_name && self.0.canonicalize().is_ok_and(|own| path.parent() == Some(&own))
    }
}
