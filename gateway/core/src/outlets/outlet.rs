//! What a kind of outlet has to do.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use semcast_io::fetch::{Fetcher, without_secrets};
use url::Url;

use super::queue::{Queue, STALE_AFTER};
use crate::registry::{KeyError, Keys, missing};
use crate::services::Services;

/// Something that the gateway pushes events to.
///
/// The gateway calls [`run`](Self::run). If that fails, it reports why, waits, and calls it again.
pub trait Outlet: Send + 'static {
    /// Connects, and sends what [`Queue::next`] gives until that gives `None`.
    fn run(&mut self, context: &mut OutletContext) -> impl Future<Output = anyhow::Result<()>> + Send;

    /// How old an event may be and still be sent, unless the owner says otherwise.
    fn stale_after(&self) -> Duration {
        STALE_AFTER
    }
}

/// An outlet's queue, which also keeps its health.
pub struct OutletContext {
    /// Its events, after its filter and its delay.
    pub queue: Queue,
    pub(super) name: String,
    pub(super) services: Services,
}

/// Makes an outlet from its settings, for the `kind` of this name.
#[derive(Clone)]
pub struct OutletKind {
    pub(super) name: &'static str,
    pub(super) open: Arc<Open>,
}

type Open = dyn Fn(&mut Keys<'_>) -> Result<Box<dyn AnyOutlet>, KeyError> + Send + Sync;

impl OutletContext {
    /// The outlet's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// It stays the same for as long as the data folder does.
    pub fn gateway_id(&self) -> &str {
        &self.services.gateway_id
    }

    /// It fetches only what the owner's rules allow.
    pub fn fetcher(&self) -> &Fetcher {
        &self.services.fetcher
    }
}

impl OutletKind {
    /// `open` reads the kind's own keys. `name`, `filter`, `delay_ms` and `stale_after` are read for it.
    pub fn new<O: Outlet>(
        name: &'static str,
        open: impl Fn(&mut Keys<'_>) -> Result<O, KeyError> + Send + Sync + 'static,
    ) -> Self {
        Self { name, open: Arc::new(move |keys| Ok(Box::new(open(keys)?))) }
    }
}

impl Keys<'_> {
    /// An outlet's `url`, which has to have one of these schemes. Only its scheme, host and port are shown, since a
    /// path is often a secret too.
    pub fn outlet_url(&mut self, schemes @ [plain, secure]: [&str; 2]) -> Result<Url, KeyError> {
        let written = self.hidden_text("url")?.ok_or_else(|| missing("url"))?;
        let url = Url::parse(written.trim()).ok().filter(|url| schemes.contains(&url.scheme()) && url.has_host());
        let form = || KeyError::new("url", format!("write the URL as {plain}://HOST:PORT or {secure}://HOST:PORT"));
        let url = url.ok_or_else(form)?;
        let mut host = url.clone();
        host.set_path("");
        self.show("url", without_secrets(host.as_str()).trim_end_matches('/'));
        Ok(url)
    }
}

/// An [`Outlet`] of any type.
pub trait AnyOutlet: Send {
    fn run<'a>(&'a mut self, context: &'a mut OutletContext) -> BoxFuture<'a, anyhow::Result<()>>;
    fn stale_after(&self) -> Duration;
}

impl<O: Outlet> AnyOutlet for O {
    fn run<'a>(&'a mut self, context: &'a mut OutletContext) -> BoxFuture<'a, anyhow::Result<()>> {
        Box::pin(Outlet::run(self, context))
    }

    fn stale_after(&self) -> Duration {
        Outlet::stale_after(self)
    }
}
