//! The folder in which a gateway keeps everything, readable by its owner alone.

mod backup;
mod backup_file;
mod leap;
mod rescue;
mod restore;

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, lchown};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail};
pub use backup_file::Backup;
pub use restore::IfUsed;
use semcast_io::secret;

use crate::metrics::Metrics;
use crate::store::Store;

const DATABASE: &str = "semcast.db";
const WAL: &str = "semcast.db-wal";
const SHM: &str = "semcast.db-shm";
const OWNER_TOKEN: &str = "owner-token";
const ADDRESS: &str = "address";
const LOCK: &str = "lock";
/// Room that is held back while a gateway runs, so that the next can start on a full disk.
const BALLAST: &str = "ballast";
const BALLAST_SIZE: u64 = 256 << 10;

/// The folder in which a gateway keeps everything.
pub struct DataDir(PathBuf);

/// Held while a gateway runs.
pub struct Claim {
    _lock: File,
    address: PathBuf,
    ballast: PathBuf,
}

impl DataDir {
    /// Without a choice, it is `semcast` in the user's data folder.
    pub fn new(chosen: Option<PathBuf>) -> anyhow::Result<Self> {
        let data_home = std::env::var_os("XDG_DATA_HOME").filter(|path| !path.is_empty()).map(PathBuf::from);
        let usual = || Some(data_home.or_else(|| Some(std::env::home_dir()?.join(".local/share")))?.join("semcast"));
        chosen.or_else(usual).map(Self).context("there is no home folder; pass --data-dir")
    }

    /// Where the folder is.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Makes the folder if need be, and keeps any other gateway out of it.
    pub fn claim(&self) -> anyhow::Result<Claim> {
        let lock = self.lock()?;
        let ballast = self.0.join(BALLAST);
        let _ = fs::remove_file(&ballast);
        Ok(Claim { _lock: lock, address: self.0.join(ADDRESS), ballast })
    }

    /// Whether a gateway has run here.
    pub fn has_database(&self) -> io::Result<bool> {
        self.0.join(DATABASE).try_exists()
    }

    /// Opens the database, after replacing it if it is damaged.
    pub(crate) async fn store(&self, metrics: &Metrics) -> anyhow::Result<Store> {
        let path = self.0.join(DATABASE);
        if let Some(damage) = rescue::damage(&path) {
            let told = format!("{} was found damaged ({})", path.display(), damage.replace('\n', " "));
            let old = rescue::replace(&path).await.with_context(|| format!("{told}, and cannot be replaced"))?;
            let outcome = "what could be read is kept, and a device that is missing has to pair again";
            metrics.degraded.report("database", Some(format!("{told}; {outcome}; the old file is {}", old.display())));
        }
        // SQLite gives its other files the mode of this one.
        create_private(&path).with_context(|| format!("cannot open {}", path.display()))?;
        Store::open(&path)
    }

    /// The file that holds the owner's token.
    pub fn owner_token_path(&self) -> PathBuf {
        self.0.join(OWNER_TOKEN)
    }

    /// The owner's token, if one has been made.
    pub fn owner_token(&self) -> io::Result<Option<String>> {
        self.read(OWNER_TOKEN)
    }

    /// The owner's token, which is made if there is none.
    pub fn owner_token_or_new(&self) -> anyhow::Result<String> {
        let get = || match self.owner_token()? {
            Some(token) => io::Result::Ok(token),
            None => {
                let token = secret::new_token();
                self.write(OWNER_TOKEN, &token).map(|()| token)
            }
        };
        get().with_context(|| format!("cannot keep the owner's token in {}", self.owner_token_path().display()))
    }

    /// Where the gateway of this folder answers.
    pub fn address(&self) -> io::Result<Option<String>> {
        self.read(ADDRESS)
    }

    /// Tells the commands where the gateway answers.
    pub fn set_address(&self, url: &str) -> io::Result<()> {
        self.write(ADDRESS, url)
    }

    /// Takes what room there is for the ballast. The future does so again whenever storing works again. Call it last
    /// in a start.
    pub(crate) fn keep_ballast(&self, metrics: Arc<Metrics>) -> impl Future<Output = ()> + use<> {
        let path = self.0.join(BALLAST);
        let _ = top_up(&path);
        async move {
            loop {
                metrics.degraded.recovery().await;
                let path = path.clone();
                let _ = tokio::task::spawn_blocking(move || top_up(&path)).await;
            }
        }
    }

    fn lock(&self) -> anyhow::Result<File> {
        let open = || {
            DirBuilder::new().recursive(true).mode(0o700).create(&self.0)?;
            create_private(&self.0.join(LOCK))
        };
        let lock = open().with_context(|| format!("cannot use the data folder {}", self.0.display()))?;
        match lock.try_lock() {
            Ok(()) => Ok(lock),
            Err(TryLockError::WouldBlock) => bail!("another gateway is using the data folder {}", self.0.display()),
            Err(TryLockError::Error(error)) => Err(error).context("cannot lock the data folder"),
        }
    }

    fn is_locked(&self) -> io::Result<bool> {
        match File::open(self.0.join(LOCK)).map(|lock| lock.try_lock_shared()) {
            Ok(Ok(())) => Ok(false),
            Ok(Err(TryLockError::WouldBlock)) => Ok(true),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
            Ok(Err(TryLockError::Error(error))) | Err(error) => Err(error),
        }
    }

    /// A service could not open what root has made in its folder. Any other user cannot give a file away, and keeps it.
    fn give_to_owner(&self, path: &Path) -> io::Result<()> {
        let owner = self.0.join(DATABASE).metadata().or_else(|_| self.0.metadata())?;
        match lchown(path, Some(owner.uid()), Some(owner.gid())) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(()),
            result => result,
        }
    }

    fn read(&self, name: &str) -> io::Result<Option<String>> {
        match fs::read(self.0.join(name)) {
            Ok(bytes) => {
                let text = semcast_sem::text::decode(&bytes, None).ok_or(io::ErrorKind::InvalidData)?;
                Ok(Some(text.trim().to_owned()).filter(|text| !text.is_empty()))
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// A reader sees the whole file or none.
    fn write(&self, name: &str, line: &str) -> io::Result<()> {
        let mut file = tempfile::NamedTempFile::new_in(&self.0)?;
        writeln!(file, "{line}")?;
        file.as_file().sync_all()?;
        file.persist(self.0.join(name)).map(drop).map_err(|failed| failed.error)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.address);
        // On a full disk, the next start needs the room that this stop has freed.
        if self.ballast.exists() {
            let _ = top_up(&self.ballast);
        }
    }
}

fn top_up(ballast: &Path) -> io::Result<()> {
    let mut file = create_private(ballast)?;
    // Random, or a file system that compresses would hold nothing back.
    (file.metadata()?.len()..BALLAST_SIZE).step_by(4096).try_for_each(|_| file.write_all(&secret::random::<4096>()))
}

fn create_private(path: &Path) -> io::Result<File> {
    OpenOptions::new().append(true).create(true).mode(0o600).open(path)
}
