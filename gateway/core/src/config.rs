//! The gateway's settings, and the TOML file that can hold them.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use bytesize::ByteSize;
use semcast_sem::text;
use serde::Deserialize;

use crate::api::{PageOrigin, Pages};
use crate::cluster;
use crate::cues;
use crate::hybridcast;
use crate::outlets::{MqttTable, OutletSpec, RosbridgeTable, WebhookTable};
use crate::pipeline::convert::BindingSpec;
use crate::sources::{SourceSpec, SourceTable};
use crate::store::events::Retention;
use semcast_io::fetch::{AllowedHost, Guard};
use semcast_io::files::first_bytes;
use semcast_io::net::tls;
use semcast_io::setting::{DEFAULT_PORT, FetchTimeout, Written};
use semcast_io::setting_from_str;

const MAX_FILE: usize = 1 << 20;

#[derive(Clone)]
pub struct Settings {
    pub listen: SocketAddr,
    pub max_connections: usize,
    pub data_dir: Option<PathBuf>,
    pub guard: Guard,
    /// A longer wait converts more messages on a slow link, and holds up those behind them for longer.
    pub fetch_timeout: Duration,
    pub retention: Retention,
    pub sources: Vec<SourceSpec>,
    pub pages: Pages,
    pub tls: Option<tls::Files>,
    pub discovery: bool,
    pub outlets: Vec<OutletSpec>,
    pub bindings: Vec<BindingSpec>,
    pub apps: cues::Settings,
    pub hybridcast: hybridcast::Settings,
    pub cluster: cluster::Settings,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::UNSPECIFIED, DEFAULT_PORT).into(),
            max_connections: semcast_io::net::MAX_CONNECTIONS,
            data_dir: None,
            guard: Guard::default(),
            fetch_timeout: Duration::from_secs(2),
            retention: Retention::default(),
            sources: Vec::new(),
            pages: Pages::default(),
            tls: None,
            discovery: true,
            outlets: Vec::new(),
            bindings: Vec::new(),
            apps: cues::Settings::default(),
            hybridcast: hybridcast::Settings::default(),
            cluster: cluster::Settings::default(),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    listen: Option<Written<SocketAddr>>,
    data_dir: Option<PathBuf>,
    #[serde(default)]
    allow_hosts: Vec<Written<AllowedHost>>,
    #[serde(default)]
    offline: bool,
    fetch_timeout: Option<Written<FetchTimeout>>,
    #[serde(default)]
    journal: JournalTable,
    #[serde(default)]
    source: Vec<SourceTable>,
    #[serde(default)]
    allow_origins: Vec<Written<PageOrigin>>,
    #[serde(default)]
    server_names: Vec<String>,
    tls: Option<tls::Files>,
    discovery: Option<bool>,
    #[serde(default)]
    apps: AppsTable,
    #[serde(default)]
    bind: BTreeMap<String, PathBuf>,
    #[serde(default)]
    mqtt: Vec<MqttTable>,
    #[serde(default)]
    webhook: Vec<WebhookTable>,
    #[serde(default)]
    rosbridge: Vec<RosbridgeTable>,
    #[serde(default)]
    nats: cluster::Table,
    #[serde(default)]
    hybridcast: hybridcast::Table,
}

setting_from_str!(PageOrigin);

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct AppsTable {
    capabilities: Vec<String>,
    quit_signal_tag: Option<u8>,
    app_event_tag: Option<u8>,
    time_scope_tag: Option<u8>,
}

impl From<AppsTable> for cues::Settings {
    fn from(table: AppsTable) -> Self {
        let mut tags = Self::default().tags;
        tags.quit_signal = table.quit_signal_tag.unwrap_or(tags.quit_signal);
        tags.app_event = table.app_event_tag.unwrap_or(tags.app_event);
        tags.time_scope = table.time_scope_tag.unwrap_or(tags.time_scope);
        Self { capabilities: table.capabilities, tags }
    }
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct JournalTable {
    max_age: Option<Written<Duration>>,
    max_size: Option<Written<ByteSize>>,
}

impl Settings {
    /// Paths in the file count from its folder.
    pub fn read(path: &Path) -> anyhow::Result<Self> {
        let read = || {
            let bytes = first_bytes(path, MAX_FILE + 1)?;
            ensure!(bytes.len() <= MAX_FILE, "it is over the limit of {} MiB", MAX_FILE >> 20);
            let text = text::decode(&bytes, None).with_context(|| text::why_not(&bytes))?;
            Self::parse(&text.replace("\r\n", "\n").replace('\r', "\n"), path.parent().unwrap_or(Path::new("")))
        };
        read().with_context(|| format!("cannot use the config file {}", path.display()))
    }

    fn parse(toml: &str, folder: &Path) -> anyhow::Result<Self> {
        let (file, usual): (File, _) = (toml::from_str(toml)?, Self::default());
        let source = |table: SourceTable| table.check(folder).map_err(|why| anyhow!(why));
        let outlets = (file.mqtt.iter().map(|table| table.check(folder).context("in [[mqtt]]")))
            .chain(file.webhook.iter().map(|table| table.check().context("in [[webhook]]")))
            .chain(file.rosbridge.iter().map(|table| table.check().context("in [[rosbridge]]")));
        Ok(Self {
            outlets: outlets.collect::<anyhow::Result<_>>()?,
            bindings: file.bind.into_iter().map(|(key, path)| BindingSpec { key, file: folder.join(path) }).collect(),
            apps: file.apps.into(),
            hybridcast: file.hybridcast.check().context("in [hybridcast]")?,
            cluster: file.nats.check(folder).context("in [nats]")?,
            listen: file.listen.map_or(usual.listen, |listen| listen.0),
            max_connections: usual.max_connections,
            data_dir: file.data_dir.map(|path| folder.join(path)),
            guard: Guard { allowed: file.allow_hosts.into_iter().map(|host| host.0).collect(), offline: file.offline },
            fetch_timeout: file.fetch_timeout.map_or(usual.fetch_timeout, |timeout| timeout.0.0),
            retention: Retention {
                max_age: file.journal.max_age.map_or(usual.retention.max_age, |age| age.0),
                max_size: file.journal.max_size.map_or(usual.retention.max_size, |size| size.0.0),
            },
            sources: file.source.into_iter().map(source).collect::<anyhow::Result<_>>()?,
            pages: Pages {
                origins: file.allow_origins.into_iter().map(|origin| origin.0).collect(),
                names: file.server_names,
            },
            tls: file.tls.map(|files| tls::Files { cert: folder.join(files.cert), key: folder.join(files.key) }),
            discovery: file.discovery.unwrap_or(usual.discovery),
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use semcast_io::input::Input;

    #[test]
    fn every_key_is_read() {
        let toml = r#"
            listen = 9000
            data_dir = "data"
            allow_hosts = ["nas.local"]
            offline = true
            fetch_timeout = "500ms"
            journal = { max_age = "2h", max_size = "1MiB" }
            [[source]]
            name = "match"
            input = "match.ts"
            service = 1024
        "#;
        let settings = Settings::parse(toml, Path::new("/etc/semcast")).unwrap();
        assert_eq!((settings.listen.port(), settings.data_dir.unwrap()), (9000, "/etc/semcast/data".into()));
        assert_eq!((settings.guard.allowed.len(), settings.guard.offline), (1, true));
        assert_eq!(settings.fetch_timeout, Duration::from_millis(500));
        assert_eq!(settings.retention, Retention { max_age: Duration::from_hours(2), max_size: 1 << 20 });
        assert_eq!(settings.sources[0].input, Input::File("/etc/semcast/match.ts".into()));
        assert_eq!(settings.sources[0].service, Some(1024));
    }

    proptest! {
        #[test]
        fn an_unknown_key_is_named(table in "|\\[journal]|\\[hybridcast]|\\[\\[source]]", key in "x[a-z_]{1,9}") {
            let error = Settings::parse(&format!("{table}\n{key} = 1"), Path::new("")).err().unwrap().to_string();
            prop_assert!(error.contains(&format!("unknown field `{key}`")), "{}", error);
        }
    }
}
