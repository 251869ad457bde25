//! The config file.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use bytesize::ByteSize;
use semcast_io::fetch::{AllowedHost, Guard};
use semcast_io::files::first_bytes;
use semcast_io::net::tls;
use semcast_io::setting::{FetchTimeout, Written};
use semcast_io::setting_from_str;
use semcast_sdk::SetBy;
use semcast_sem::text;
use serde::Deserialize;
use toml::Spanned;

use super::settings::Settings;
use crate::api::{PageOrigin, Pages};
use crate::cues;
use crate::pipeline::convert::BindingSpec;
use crate::registry::{Folders, SettingError, Spec};
use crate::store::events::Retention;

const MAX_FILE: usize = 1 << 20;

/// Of a source or an outlet. Its kind reads the keys.
type Table = Spanned<BTreeMap<Spanned<String>, toml::Value>>;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    listen: Option<Written<SocketAddr>>,
    data_dir: Option<PathBuf>,
    allow_hosts: Vec<Written<AllowedHost>>,
    offline: bool,
    fetch_timeout: Option<Written<FetchTimeout>>,
    journal: JournalTable,
    library: Folders,
    source: Vec<Table>,
    allow_origins: Vec<Written<PageOrigin>>,
    server_names: Vec<String>,
    tls: Option<tls::Files>,
    discovery: Option<bool>,
    apps: AppsTable,
    bind: BTreeMap<String, PathBuf>,
    outlet: Vec<Table>,
    mqtt: Vec<Table>,
    webhook: Vec<Table>,
    rosbridge: Vec<Table>,
    #[cfg(feature = "nats")]
    nats: Option<Spanned<crate::cluster::Table>>,
    #[cfg(feature = "hybridcast")]
    hybridcast: Option<Spanned<crate::hybridcast::Table>>,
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
    /// Reads a config file. Paths in it count from its folder.
    pub fn read(path: &Path) -> anyhow::Result<Self> {
        let read = || anyhow::Ok(Self::decode(&first_bytes(path, MAX_FILE + 1)?)?);
        let text = read().with_context(|| format!("cannot use the config file {}", path.display()))?;
        let line_starts = std::iter::once(0).chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        let file = Some((path.into(), line_starts));
        match Self::parse(&text, path.parent().unwrap_or(Path::new(""))) {
            Ok(settings) => Ok(Self { file, ..settings }),
            Err(error) => Err(Self { file, ..Self::default() }.locate(error)),
        }
    }

    /// The text of a config file, in any of the usual encodings and with any line ends.
    pub fn decode(bytes: &[u8]) -> Result<String, SettingError> {
        if bytes.len() > MAX_FILE {
            return Err(SettingError::new(format!("it is over the limit of {} MiB", MAX_FILE >> 20), None));
        }
        let text = text::decode(bytes, None).ok_or_else(|| SettingError::new(text::why_not(bytes), None))?;
        Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
    }

    /// The keys of sources and outlets are read only when a gateway is checked, started or reloaded with them.
    pub fn parse(toml: &str, folder: &Path) -> Result<Self, SettingError> {
        let unfit = |error: toml::de::Error| SettingError::new(error.message(), error.span().or(Some(0..0)));
        let file: File = toml::from_str(toml).map_err(unfit)?;
        let usual = Self::default();
        let kinds = [
            (Some("mqtt"), file.mqtt),
            (Some("webhook"), file.webhook),
            (Some("rosbridge"), file.rosbridge),
            (None, file.outlet),
        ];
        let outlets =
            kinds.into_iter().flat_map(|(kind, tables)| tables.into_iter().map(move |table| spec(table, kind, folder)));
        Ok(Self {
            sources: file.source.into_iter().map(|table| spec(table, None, folder)).collect::<Result<_, _>>()?,
            outlets: outlets.collect::<Result<_, _>>()?,
            bindings: file.bind.into_iter().map(|(key, path)| BindingSpec { key, file: folder.join(path) }).collect(),
            library: file.library.into_vec().into_iter().map(|path| folder.join(path)).collect(),
            apps: file.apps.into(),
            #[cfg(feature = "hybridcast")]
            hybridcast: checked(file.hybridcast, |table| table.check().context("in [hybridcast]"))?,
            #[cfg(feature = "nats")]
            cluster: checked(file.nats, |table| table.check(folder).context("in [nats]"))?,
            listen: file.listen.map(|listen| listen.0),
            data_dir: file.data_dir.map(|path| folder.join(path)),
            guard: Guard { allowed: file.allow_hosts.into_iter().map(|host| host.0).collect(), offline: file.offline },
            fetch_timeout: file.fetch_timeout.map_or(usual.fetch_timeout, |timeout| timeout.0.0),
            retention: Retention {
                max_age: file.journal.max_age.map_or(usual.retention.max_age, |age| age.0),
                max_size: file.journal.max_size.map_or(usual.retention.max_size, |size| size.0.0),
            },
            pages: Pages {
                origins: file.allow_origins.into_iter().map(|origin| origin.0).collect(),
                names: file.server_names,
            },
            tls: file.tls.map(|files| tls::Files { cert: folder.join(files.cert), key: folder.join(files.key) }),
            discovery: file.discovery.unwrap_or(usual.discovery),
            ..usual
        })
    }
}

/// `kind` is given for a table that is named after its kind of outlet.
fn spec(table: Table, kind: Option<&str>, folder: &Path) -> Result<Spec, SettingError> {
    let mut spec = Spec { set_by: SetBy::File, folder: Some(folder.into()), ..Spec::new(serde_json::Map::new()) };
    spec.spans.insert(String::new(), table.span());
    spec.keys.extend(kind.map(|kind| ("kind".into(), kind.into())));
    for (key, value) in table.into_inner() {
        let span = key.span();
        let value = serde_json::to_value(value).map_err(|error| SettingError::new(error, Some(span.clone())))?;
        if spec.keys.insert(key.get_ref().clone(), value).is_some() {
            return Err(SettingError::new("unknown field `kind`; only an [[outlet]] has one", Some(span)));
        }
        spec.spans.insert(key.into_inner(), span);
    }
    Ok(spec)
}

#[cfg(any(feature = "nats", feature = "hybridcast"))]
fn checked<T, S: Default>(
    table: Option<Spanned<T>>,
    check: impl FnOnce(T) -> anyhow::Result<S>,
) -> Result<S, SettingError> {
    let Some(table) = table else { return Ok(S::default()) };
    let span = table.span();
    check(table.into_inner()).map_err(|error| SettingError::new(error, Some(span)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::registry::Plan;
    use crate::sources::SourceKinds;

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
        assert_eq!((settings.listen.unwrap().port(), settings.data_dir.unwrap()), (9000, "/etc/semcast/data".into()));
        assert_eq!((settings.guard.allowed.len(), settings.guard.offline), (1, true));
        assert_eq!(settings.fetch_timeout, Duration::from_millis(500));
        assert_eq!(settings.retention, Retention { max_age: Duration::from_hours(2), max_size: 1 << 20 });
        let shown = &Plan::all(&SourceKinds::new(Vec::new(), None), &settings.sources).unwrap()[0].reading.shown;
        assert_eq!((&shown["input"], &shown["service"]), (&"/etc/semcast/match.ts".into(), &1024.into()));
    }

    proptest! {
        #[test]
        fn an_unknown_key_is_named_and_pointed_at(table in "|\\[journal]|\\[apps]|\\[\\[source]]|\\[\\[source]]\ninput = 'a'", key in "x[a-z_]{1,9}") {
            let toml = format!("{table}\n{key} = 1");
            let plans = |settings: Settings| Plan::all(&SourceKinds::new(Vec::new(), None), &settings.sources);
            let error = Settings::parse(&toml, Path::new("")).and_then(plans).err().unwrap();
            prop_assert!(error.problem.contains(&format!("unknown field `{key}`")), "{}", error);
            prop_assert_eq!(&toml[error.span.unwrap()], key);
        }
    }
}
