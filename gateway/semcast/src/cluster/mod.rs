//! Several gateways on one journal, through NATS.

use std::path::Path;

#[derive(Clone, Default)]
pub struct Settings {}

#[derive(Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Table {}

#[derive(clap::Args)]
pub struct Flags {}

impl Table {
    pub fn check(self, _folder: &Path) -> anyhow::Result<Settings> {
        Ok(Settings {})
    }
}

impl Flags {
    pub fn apply(self, _settings: &mut Settings) -> Result<(), String> {
        Ok(())
    }
}
