//! How the owner describes an outlet.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, ensure};
use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use semcast_sdk::Filter;
use serde::Deserialize;
use url::Url;

use super::mqtt;
use semcast_io::setting::{DelayMs, Written};

/// A late goal is worse than none.
pub const STALE_AFTER: Duration = Duration::from_secs(10);
const WEBHOOK_STALE_AFTER: Duration = Duration::from_mins(1);
const MAX_STALE_AFTER: Duration = Duration::from_hours(1);

#[derive(Clone)]
pub struct OutletSpec {
    pub(super) name: Option<String>,
    pub(super) url: Url,
    pub(super) filter: Filter,
    pub(super) delay_ms: u32,
    pub(super) stale_after: Duration,
    pub(super) kind: Kind,
}

#[derive(Clone)]
pub(super) enum Kind {
    Mqtt(mqtt::Settings),
    Webhook { key: Vec<u8> },
    Rosbridge { topic: String },
}

/// A config table with the keys that all outlets have. Flattening them in would let unknown keys through.
macro_rules! table {
    ($table:ident { $($key:ident: $type:ty),* }) => {
        #[derive(Default, Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct $table {
            url: String,
            name: Option<String>,
            filter: Option<Filter>,
            delay_ms: Option<DelayMs>,
            stale_after: Option<Written<Duration>>,
            $($key: $type),*
        }

        impl $table {
            fn spec(&self, kind: Kind, schemes: [&str; 2], usual_stale_after: Duration) -> anyhow::Result<OutletSpec> {
                let stale_after = self.stale_after.as_ref().map_or(usual_stale_after, |written| written.0);
                Ok(OutletSpec {
                    name: self.name.clone(),
                    url: checked_url(&self.url, schemes)?,
                    filter: self.filter.clone().unwrap_or_default(),
                    delay_ms: self.delay_ms.map_or(0, |delay| delay.0),
                    stale_after: checked_stale_after(stale_after)?,
                    kind,
                })
            }
        }
    };
}

table!(MqttTable {
    username: Option<String>,
    password: Option<String>,
    ca_file: Option<PathBuf>,
    home_assistant: Option<bool>,
    discovery_prefix: Option<String>
});
table!(WebhookTable { secret: Option<String> });
table!(RosbridgeTable { topic: Option<String> });

impl MqttTable {
    pub fn at(url: String) -> Self {
        Self { url, ..Self::default() }
    }

    pub fn check(&self, folder: &Path) -> anyhow::Result<OutletSpec> {
        let prefix = self.discovery_prefix.clone().unwrap_or_else(|| "homeassistant".into());
        ensure!(!prefix.is_empty() && !prefix.contains(['+', '#', '\0']), "discovery_prefix is no MQTT topic");
        let settings = mqtt::Settings {
            username: self.username.clone(),
            password: self.password.clone(),
            ca_file: self.ca_file.as_ref().map(|path| folder.join(path)),
            discovery_prefix: self.home_assistant.unwrap_or(true).then_some(prefix),
        };
        self.spec(Kind::Mqtt(settings), ["mqtt", "mqtts"], STALE_AFTER)
    }
}

impl WebhookTable {
    pub fn check(&self) -> anyhow::Result<OutletSpec> {
        let encoded =
            self.secret.as_deref().map(|secret| secret.trim().trim_start_matches("whsec_").trim_end_matches('='));
        let key = encoded.and_then(|encoded| BASE64_STANDARD_NO_PAD.decode(encoded).ok());
        let key = key.filter(|key| (24..=64).contains(&key.len())).context(
            "a webhook needs a secret of 24 to 64 bytes; make one with: echo whsec_$(openssl rand -base64 32)",
        )?;
        self.spec(Kind::Webhook { key }, ["http", "https"], WEBHOOK_STALE_AFTER)
    }
}

impl RosbridgeTable {
    pub fn check(&self) -> anyhow::Result<OutletSpec> {
        let topic = self.topic.clone().unwrap_or_else(|| "/semcast/events".into());
        self.spec(Kind::Rosbridge { topic }, ["ws", "wss"], STALE_AFTER)
    }
}

impl OutletSpec {
    pub fn is_named(&self, name: &str) -> bool {
        self.name.as_deref() == Some(name)
    }
}

impl Kind {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Mqtt(_) => "mqtt",
            Self::Webhook { .. } => "webhook",
            Self::Rosbridge { .. } => "rosbridge",
        }
    }
}

pub fn checked_stale_after(stale_after: Duration) -> anyhow::Result<Duration> {
    ensure!(!stale_after.is_zero() && stale_after <= MAX_STALE_AFTER, "stale_after is above 0, and its limit is 1h");
    Ok(stale_after)
}

/// The URL is not quoted in the error, since it may hold a password.
fn checked_url(written: &str, schemes @ [plain, secure]: [&str; 2]) -> anyhow::Result<Url> {
    let url = Url::parse(written.trim()).ok().filter(|url| schemes.contains(&url.scheme()) && url.has_host());
    url.with_context(|| format!("write the URL as {plain}://HOST:PORT or {secure}://HOST:PORT"))
}
