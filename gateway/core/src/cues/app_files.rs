//! Applications' files: those of a carousel, and content items that were fetched ahead.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use moka::policy::EvictionPolicy;
use moka::sync::Cache;
use semcast_io::fetch::{Fetcher, within};
use semcast_io::secret;
use tokio::sync::Semaphore;
use tracing::warn;
use url::{Position, Url};

/// For the carousel, and again for content items.
const CACHE_BYTES: u64 = 16 << 20;
const MAX_ITEM: usize = 4 << 20;
const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_PREFETCHES: usize = 256;

#[derive(Clone)]
pub struct File {
    pub content_type: Option<String>,
    pub bytes: Bytes,
}

#[derive(Clone)]
pub struct AppFiles {
    /// A frame cannot send a token, so its files lie under a path that cannot be guessed.
    pub key: String,
    carousel: Cache<String, File>,
    items: Cache<String, File>,
    waiting: Arc<Semaphore>,
    fetching: Arc<Semaphore>,
}

impl Default for AppFiles {
    fn default() -> Self {
        let cache = || {
            let weigher = |path: &String, file: &File| (path.len() + file.bytes.len() + 256) as u32;
            Cache::builder().max_capacity(CACHE_BYTES).weigher(weigher).eviction_policy(EvictionPolicy::lru()).build()
        };
        Self {
            key: secret::new_token(),
            carousel: cache(),
            items: cache(),
            waiting: Semaphore::new(MAX_PREFETCHES).into(),
            fetching: Semaphore::new(2).into(),
        }
    }
}

impl AppFiles {
    /// `TAG/MODULE/NAME` in the carousel, or `web/HOST/PATH`.
    pub fn get(&self, path: &str) -> Option<File> {
        path.strip_prefix("web/").map_or_else(|| self.carousel.get(&path.to_lowercase()), |url| self.items.get(url))
    }

    pub fn keep(&self, path: &str, file: File) {
        self.carousel.insert(path.to_lowercase(), file);
        self.carousel.run_pending_tasks();
    }

    pub fn leave_channel(&self) {
        self.carousel.invalidate_all();
    }

    /// Where a browser opens an application.
    pub fn address_of(&self, url: &Url) -> String {
        if url.scheme() == "arib-dc" {
            format!("/apps/{}{}", self.key, &url[Position::BeforePath..])
        } else {
            url.as_str().into()
        }
    }

    /// `None` if too many are waiting already.
    pub fn prefetch(&self, url: Url, fetcher: &Fetcher) -> Option<impl Future<Output = ()> + use<>> {
        let (this, fetcher, path) =
            (self.clone(), fetcher.clone(), url[Position::BeforeHost..Position::AfterPath].to_owned());
        let permit = self.waiting.clone().try_acquire_owned().ok()?;
        Some(async move {
            let _held = (permit, this.fetching.acquire().await);
            match within(TIMEOUT, fetcher.get(url.as_str(), MAX_ITEM)).await {
                Ok(fetched) => this.items.insert(path, File { content_type: None, bytes: fetched.bytes.into() }),
                Err(error) => warn!(?path, %error, "a content item was not fetched ahead"),
            }
            this.items.run_pending_tasks();
        })
    }
}
