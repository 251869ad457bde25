//! All that a gateway can be told at its start.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use semcast_io::fetch::Guard;
use semcast_io::net::{MAX_CONNECTIONS, tls};

use crate::api::Pages;
#[cfg(feature = "nats")]
use crate::cluster;
use crate::cues;
#[cfg(feature = "hybridcast")]
use crate::hybridcast;
use crate::pipeline::convert::BindingSpec;
use crate::registry::{SettingError, Spec};
use crate::store::events::Retention;

/// A gateway's settings. By default it opens no socket and keeps nothing on disk.
#[derive(Clone)]
#[non_exhaustive]
pub struct Settings {
    /// Where to serve the API and the console.
    pub listen: Option<SocketAddr>,
    /// Each takes a file descriptor, so keep it below the process's limit on those.
    pub max_connections: usize,
    /// Where to keep events, devices, definitions and added sources and outlets.
    pub data_dir: Option<PathBuf>,
    /// Which hosts a URL from a signal may lead to.
    pub guard: Guard,
    /// A longer wait converts more messages on a slow link, and holds up those behind them for longer.
    pub fetch_timeout: Duration,
    /// How many events are kept.
    pub retention: Retention,
    /// The sources that run from the start, beside those that were added earlier.
    pub sources: Vec<Spec>,
    /// The same for outlets.
    pub outlets: Vec<Spec>,
    /// The folders of films in which a playing item is looked for, unless its source names its own.
    pub library: Vec<PathBuf>,
    /// Which web pages may use the API.
    pub pages: Pages,
    /// A certificate with which it also speaks TLS on the same port.
    pub tls: Option<tls::Files>,
    /// Whether a gateway that listens announces itself on the network, and looks for devices there.
    pub discovery: bool,
    /// The owner's own definitions, for messages that name none.
    pub bindings: Vec<BindingSpec>,
    /// How applications are run.
    pub apps: cues::Settings,
    /// Being a TV to companion apps, and a companion to a TV.
    #[cfg(feature = "hybridcast")]
    pub hybridcast: hybridcast::Settings,
    /// Sharing events and devices with other gateways.
    #[cfg(feature = "nats")]
    pub cluster: cluster::Settings,
    /// The config file's path, and where each of its lines starts.
    pub(crate) file: Option<(PathBuf, Vec<usize>)>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: None,
            max_connections: MAX_CONNECTIONS,
            data_dir: None,
            guard: Guard::default(),
            fetch_timeout: Duration::from_secs(2),
            retention: Retention::default(),
            sources: Vec::new(),
            outlets: Vec::new(),
            library: Vec::new(),
            pages: Pages::default(),
            tls: None,
            discovery: true,
            bindings: Vec::new(),
            apps: cues::Settings::default(),
            #[cfg(feature = "hybridcast")]
            hybridcast: hybridcast::Settings::default(),
            #[cfg(feature = "nats")]
            cluster: cluster::Settings::default(),
            file: None,
        }
    }
}

impl Settings {
    /// Says in which file and line a setting is wrong. The line itself is left out, since it may hold a password.
    pub(crate) fn locate(&self, error: SettingError) -> anyhow::Error {
        let Some(((path, line_starts), span)) = self.file.as_ref().zip(error.span.clone()) else { return error.into() };
        let line = line_starts.partition_point(|&start| start <= span.start);
        anyhow::Error::new(error).context(format!("cannot use the config file {}: line {line}", path.display()))
    }

    /// The keys in which `new` differs, of those that count only at a start.
    pub(crate) fn needing_restart(&self, new: &Self) -> Vec<&'static str> {
        let differences = [
            ("listen", self.listen != new.listen),
            ("data_dir", self.data_dir != new.data_dir),
            ("discovery", self.discovery != new.discovery),
            ("[apps]", self.apps != new.apps),
            #[cfg(feature = "hybridcast")]
            ("[hybridcast]", self.hybridcast != new.hybridcast),
            #[cfg(feature = "nats")]
            ("[nats]", self.cluster != new.cluster),
            #[cfg(feature = "nats")]
            ("[journal]", self.retention != new.retention && !self.cluster.servers.is_empty()),
        ];
        differences.into_iter().filter_map(|(key, differs)| differs.then_some(key)).collect()
    }
}
