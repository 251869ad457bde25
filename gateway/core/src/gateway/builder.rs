//! How a program describes the gateway that it wants.

use std::net::SocketAddr;
use std::path::PathBuf;

use semcast_io::fetch::Fetcher;
use semcast_io::net::tls;

use super::running::{Gateway, Setup};
use crate::config::Settings;
use crate::metrics::Metrics;
use crate::outlets::{OutletKind, OutletKinds};
use crate::pipeline::convert::{Converter, Downloader};
use crate::registry::{Kinds, Plan, SettingError, Spec};
use crate::sources::{SourceKind, SourceKinds};
use crate::store::Store;
use crate::worker::ScriptWorker;

/// Describes a gateway, and starts it.
#[must_use]
pub struct Builder {
    settings: Settings,
    worker: ScriptWorker,
    owner_token: Option<String>,
    source_kinds: Vec<SourceKind>,
    outlet_kinds: Vec<OutletKind>,
}

/// What [`Builder::check`] has found.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Findings {
    /// A gateway would not start with any of these.
    pub errors: Vec<SettingError>,
    /// Settings that would have no effect.
    pub warnings: Vec<SettingError>,
}

impl Gateway {
    /// Begins with a gateway that has no sources, opens no socket, and keeps everything in memory.
    pub fn builder(worker: ScriptWorker) -> Builder {
        Builder {
            settings: Settings::default(),
            worker,
            owner_token: None,
            source_kinds: Vec::new(),
            outlet_kinds: Vec::new(),
        }
    }
}

impl Builder {
    /// Replaces all settings, such as by those of [`Settings::read`].
    pub fn settings(mut self, settings: Settings) -> Self {
        self.settings = settings;
        self
    }

    /// Keeps events, devices, definitions and added sources and outlets in this folder. It is made if need be, and
    /// takes one gateway at a time.
    pub fn data_dir(mut self, folder: impl Into<PathBuf>) -> Self {
        self.settings.data_dir = Some(folder.into());
        self
    }

    /// Adds a folder of films, in which the chapters and the other files of what is playing are looked for.
    pub fn library(mut self, folder: impl Into<PathBuf>) -> Self {
        self.settings.library.push(folder.into());
        self
    }

    /// Serves the API and the console, so that phones and other devices can join.
    pub fn listen(mut self, address: SocketAddr) -> Self {
        self.settings.listen = Some(address);
        self
    }

    /// Whether a gateway that listens announces itself on the network, and looks for devices there. It does by default.
    pub fn discovery(mut self, is_on: bool) -> Self {
        self.settings.discovery = is_on;
        self
    }

    /// The token that may use every route. Without it, a gateway that listens keeps one in its data folder, or makes
    /// one for this run.
    pub fn owner_token(mut self, token: impl Into<String>) -> Self {
        self.owner_token = Some(token.into());
        self
    }

    /// Adds a kind of source, which the settings and the API can then name as they do a built-in one.
    pub fn source_kind(mut self, kind: SourceKind) -> Self {
        self.source_kinds.push(kind);
        self
    }

    /// The same for a kind of outlet.
    pub fn outlet_kind(mut self, kind: OutletKind) -> Self {
        self.outlet_kinds.push(kind);
        self
    }

    /// Starts the gateway's tasks in the caller's Tokio runtime, which needs its I/O and time drivers.
    pub async fn start(self) -> anyhow::Result<Gateway> {
        let (source_kinds, outlet_kinds) = self.kinds();
        let Self { settings, worker, owner_token, .. } = self;
        Box::pin(Gateway::start(Setup { settings, worker, owner_token, source_kinds, outlet_kinds })).await
    }

    /// Looks for all that is wrong with the settings and the files that they name. It connects to nothing, and leaves
    /// the data folder alone.
    pub async fn check(self) -> anyhow::Result<Findings> {
        let (source_kinds, outlet_kinds) = self.kinds();
        let Self { settings, worker, .. } = self;
        let mut findings = Findings::default();
        findings.add(&source_kinds, &settings.sources);
        findings.add(&outlet_kinds, &settings.outlets);
        findings
            .errors
            .extend(crate::library::check(&settings.library).err().map(|error| SettingError::new(error, None)));
        if let Some(path) = settings.data_dir.as_ref().filter(|path| path.exists() && !path.is_dir()) {
            findings.errors.push(SettingError::new(format!("data_dir: {} is no folder", path.display()), None));
        }
        findings
            .errors
            .extend(tls::Acceptor::read(settings.tls.as_ref()).err().map(|error| SettingError::new(error, None)));
        #[cfg(feature = "hybridcast")]
        findings
            .errors
            .extend(settings.hybridcast.check(settings.discovery).err().map(|why| SettingError::new(why, None)));
        let downloader = Downloader::new(Fetcher::new(settings.guard), settings.fetch_timeout, Metrics::new());
        let converter = Converter::new(Store::in_memory()?, downloader, worker.0);
        for binding in settings.bindings {
            findings.warnings.extend(binding.warning().map(|warning| SettingError::new(warning, None)));
            findings
                .errors
                .extend(converter.load_bindings(&[binding]).await.err().map(|error| SettingError::new(error, None)));
        }
        Ok(findings)
    }

    fn kinds(&self) -> (SourceKinds, OutletKinds) {
        #[cfg(feature = "hybridcast")]
        let [followed_tv, receiver] = {
            let roles = &self.settings.hybridcast;
            [roles.companion, roles.receiver].map(|is_on| is_on.then_some(crate::hybridcast::NAME))
        };
        #[cfg(not(feature = "hybridcast"))]
        let [followed_tv, receiver] = [None; 2];
        (
            SourceKinds::new(self.source_kinds.clone(), followed_tv),
            OutletKinds::new(self.outlet_kinds.clone(), receiver),
        )
    }
}

impl Findings {
    fn add<K: Kinds>(&mut self, kinds: &K, specs: &[Spec]) {
        let mut readable = Vec::new();
        for spec in specs {
            match Plan::new(kinds, spec.clone(), |_| false) {
                Ok(_) => readable.push(spec.clone()),
                Err(error) => self.errors.push(error),
            }
        }
        for plan in Plan::all(kinds, &readable).map_err(|error| self.errors.push(error)).unwrap_or_default() {
            self.errors.extend(plan.check(kinds).err());
            self.warnings.extend(plan.warnings());
        }
    }
}
