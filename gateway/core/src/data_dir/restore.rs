//! Brings a backup back into a data folder.

use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail, ensure};

use super::backup_file::Backup;
use super::{ADDRESS, BALLAST, DATABASE, DataDir, LOCK, OWNER_TOKEN, SHM, WAL, create_private, leap, rescue};
use crate::store::Store;

/// The folder in which the new files are made ready.
const STAGING: &str = "semcast.db.restoring";
/// A folder that has only these counts as empty.
const LEFTOVERS: [&str; 5] = [ADDRESS, BALLAST, LOCK, STAGING, "lost+found"];

/// What a restore does with a folder that is not empty.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IfUsed {
    /// It fails, and changes nothing.
    Refuse,
    /// It moves the old files aside.
    Replace,
}

impl DataDir {
    /// Whether it is new or empty. It fails while a gateway runs there, and changes nothing.
    pub fn is_unused(&self) -> anyhow::Result<bool> {
        let cannot_read = || format!("cannot use the data folder {}", self.0.display());
        let is_locked = self.is_locked().with_context(cannot_read)?;
        ensure!(!is_locked, "a gateway is running in the data folder {}; stop it first", self.0.display());
        self.is_empty().with_context(cannot_read)
    }

    /// Gives the folder that now holds what was replaced, if anything was. After an error the old files are in place.
    /// It waits for the disk, so call it before the runtime has other work.
    pub async fn restore(&self, backup: &mut Backup, if_used: IfUsed) -> anyhow::Result<Option<PathBuf>> {
        let _lock = self.lock()?;
        self.give_to_owner(&self.0.join(LOCK))?;
        ensure!(if_used == IfUsed::Replace || self.is_empty()?, "the data folder {} is not empty", self.0.display());
        let staging = Self(self.0.join(STAGING));
        let _ = fs::remove_dir_all(&staging.0);
        let restored = self.stage(backup, &staging).await.and_then(|()| self.swap_in(&staging));
        let _ = fs::remove_dir_all(&staging.0);
        restored
    }

    fn is_empty(&self) -> io::Result<bool> {
        match fs::read_dir(&self.0) {
            Ok(mut entries) => entries.try_fold(true, |is_empty, entry| {
                let name = entry?.file_name();
                Ok(is_empty && LEFTOVERS.iter().any(|leftover| name == *leftover))
            }),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(true),
            Err(error) => Err(error),
        }
    }

    async fn stage(&self, backup: &mut Backup, staging: &Self) -> anyhow::Result<()> {
        let cannot_write = || format!("cannot write to {}", self.0.display());
        self.make_subfolder(&staging.0).with_context(cannot_write)?;
        let path = staging.0.join(DATABASE);
        create_private(&path).and_then(|mut file| backup.write_database(&mut file)).with_context(cannot_write)?;
        if let Some(damage) = rescue::damage(&path) {
            bail!("its database is damaged ({damage})");
        }
        // The old database may be damaged or absent, and then the clock alone decides the leap.
        let used_here = self.open_for_reading().and_then(|old| leap::reserved_through(&old)).unwrap_or(0);
        // The temporary path would only mislead in an error.
        let store = Store::open(&path).map_err(|error| anyhow!("{}", error.root_cause()))?;
        let leapt = store
            .run(move |db| {
                // Without a log, all of it is in the one file that is renamed.
                db.pragma_update(None, "journal_mode", "DELETE")?;
                leap::apply(db, used_here)
            })
            .await;
        store.close().await;
        leapt?;
        File::open(&path)?.sync_all()?;
        self.give_to_owner(&path)?;
        if let Some(token) = backup.owner_token() {
            staging.write(OWNER_TOKEN, token).with_context(cannot_write)?;
            self.give_to_owner(&staging.owner_token_path())?;
        }
        Ok(())
    }

    fn swap_in(&self, staging: &Self) -> anyhow::Result<Option<PathBuf>> {
        let has = |folder: &Self, name: &str| folder.0.join(name).symlink_metadata().is_ok();
        let new: Vec<_> = [OWNER_TOKEN, DATABASE].into_iter().filter(|name| has(staging, name)).collect();
        // SQLite would apply an old log to the new database, so that goes too.
        let old: Vec<_> = [SHM, WAL].iter().chain(&new).filter(|name| has(self, name)).collect();
        let mut renames = Vec::new();
        let kept = if old.is_empty() { None } else { Some(self.make_replaced_folder()?) };
        if let Some(kept) = &kept {
            renames.extend(old.iter().map(|name| (self.0.join(name), kept.join(name))));
        }
        renames.extend(new.iter().map(|name| (staging.0.join(name), self.0.join(name))));
        rename_all(&renames).with_context(|| format!("cannot replace the files in {}", self.0.display()))?;
        kept.iter().chain([&self.0]).try_for_each(|folder| File::open(folder)?.sync_all())?;
        Ok(kept)
    }

    fn make_replaced_folder(&self) -> anyhow::Result<PathBuf> {
        let mut paths = (1..u32::MAX).map(|number| self.0.join(format!("replaced-{number}")));
        let path =
            paths.find(|path| path.symlink_metadata().is_err()).context("every name for the old files is taken")?;
        self.make_subfolder(&path).with_context(|| format!("cannot make {}", path.display()))?;
        Ok(path)
    }

    fn make_subfolder(&self, path: &Path) -> io::Result<()> {
        DirBuilder::new().mode(0o700).create(path)?;
        self.give_to_owner(path)
    }
}

/// If one fails, those before it are undone.
fn rename_all(renames: &[(PathBuf, PathBuf)]) -> io::Result<()> {
    for (done, (from, to)) in renames.iter().enumerate() {
        if let Err(error) = fs::rename(from, to) {
            renames[..done].iter().rev().for_each(|(from, to)| _ = fs::rename(to, from));
            return Err(error);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::metrics::Metrics;

    #[tokio::test]
    async fn a_table_that_no_code_names_comes_back_from_an_open_database() {
        let top = tempfile::tempdir().unwrap();
        let [old, new] = ["old", "new"].map(|name| DataDir(top.path().join(name)));
        let _claim = old.claim().unwrap();
        let store = old.store(&Metrics::new()).await.unwrap();
        store.run(|db| db.execute_batch("CREATE TABLE later (x); INSERT INTO later VALUES (7)")).await.unwrap();

        let mut backup = old.back_up(top.path()).unwrap();
        assert_eq!(new.restore(&mut backup, IfUsed::Refuse).await.unwrap(), None);
        assert_eq!(new.open_for_reading().unwrap().query_row("SELECT x FROM later", [], |row| row.get(0)), Ok(7));
        assert!(new.restore(&mut backup, IfUsed::Refuse).await.unwrap_err().to_string().contains("not empty"));
        assert!(old.restore(&mut backup, IfUsed::Replace).await.unwrap_err().to_string().contains("another gateway"));
    }

    #[test]
    fn a_failed_rename_undoes_the_earlier_ones() {
        let top = tempfile::tempdir().unwrap();
        let at = |name| top.path().join(name);
        fs::write(at("old"), "data").unwrap();
        assert!(rename_all(&[(at("old"), at("kept")), (at("missing"), at("old"))]).is_err());
        assert_eq!(fs::read(at("old")).unwrap(), b"data");
    }
}
