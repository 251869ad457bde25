//! One folder of the library, and the thread that keeps its index up to date.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

use semcast_io::locked;
use tokio::sync::watch;
use tracing::{info, warn};

use super::index::Index;
use super::subjects::{SubjectBits, Subjects};

/// A share on the network tells of no change, so the folder is looked at again and again.
const SHORTEST_REST: Duration = Duration::from_secs(2);
const LONGEST_REST: Duration = Duration::from_mins(10);
/// The rest after a pass is this many times as long as the pass, which bounds its share of the disk and the processor.
const REST_FACTOR: u32 = 100;
/// A folder that takes longer than this is not looked at again for the sake of one item.
const QUICK: Duration = Duration::from_secs(1);

/// Dropping it ends its thread.
pub struct Folder {
    pub index: Arc<Index>,
    passes: watch::Receiver<Passes>,
    wake: SyncSender<()>,
    subjects: Subjects,
}

#[derive(Clone, Copy, Default)]
struct Passes {
    begun: u64,
    done: u64,
    is_slow: bool,
}

impl Folder {
    pub fn indexed(root: PathBuf, subjects: Subjects) -> Arc<Self> {
        let index = Arc::new(Index::new(root));
        let (told, passes) = watch::channel(Passes::default());
        let (wake, woken) = mpsc::sync_channel(1);
        let (kept, shared) = (index.clone(), subjects.clone());
        let thread = std::thread::Builder::new().name("library".into());
        if let Err(error) = thread.spawn(move || keep_up(&kept, &told, &woken, &shared)) {
            warn!(%error, "the library cannot be indexed, so only paths are found in it");
        }
        Arc::new(Self { index, passes, wake, subjects })
    }

    pub fn unindexed(root: PathBuf) -> Arc<Self> {
        let passes = watch::channel(Passes::default()).1;
        Arc::new(Self {
            index: Arc::new(Index::new(root)),
            passes,
            wake: mpsc::sync_channel(0).0,
            subjects: Subjects::default(),
        })
    }

    /// One of which only the files at its top are indexed, once. It reads the disk.
    pub fn listed(root: PathBuf) -> Arc<Self> {
        let folder = Self::unindexed(root.clone());
        let _ = folder.index.list_if_changed(&root, "");
        folder
    }

    pub fn is_indexed(&self) -> bool {
        self.passes.borrow().done > 0
    }

    pub async fn refresh(&self) {
        let Passes { begun, done, is_slow } = *self.passes.borrow();
        let wanted = if done == 0 || is_slow { 1 } else { begun + 1 };
        if wanted > 1 {
            let _ = self.wake.try_send(());
        }
        let _ = self.passes.clone().wait_for(|passes| passes.done >= wanted).await;
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        self.subjects.set(&self.index.root, Default::default());
    }
}

fn keep_up(index: &Index, passes: &watch::Sender<Passes>, woken: &Receiver<()>, subjects: &Subjects) {
    let mut bits = SubjectBits::default();
    for number in 1.. {
        let _ = woken.try_recv();
        passes.send_modify(|passes| passes.begun = number);
        let started = Instant::now();
        let used = index.update(&mut bits, || passes.is_closed());
        if passes.is_closed() {
            return;
        }
        subjects.set(&index.root, bits.keep(used));
        // The first pass reads every sheet, and says little of how long the others take.
        let took = if number == 1 { Duration::ZERO } else { started.elapsed() };
        if number == 1 {
            locked(&index.trouble).iter().for_each(|trouble| warn!(?trouble, "the library is not whole"));
            info!(folder = ?index.root, files = index.len(), seconds = started.elapsed().as_secs(), "the library is indexed");
        }
        passes.send_modify(|passes| (passes.done, passes.is_slow) = (number, took > QUICK));
        if woken.recv_timeout((took * REST_FACTOR).clamp(SHORTEST_REST, LONGEST_REST))
            == Err(RecvTimeoutError::Disconnected)
        {
            return;
        }
    }
}
