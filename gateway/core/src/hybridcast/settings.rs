//! How the owner turns the roles on.

use std::time::Duration;

use anyhow::ensure;
use semcast_io::setting::{DelayMs, Setting, Written};
use semcast_sdk::Filter;
use serde::Deserialize;

use super::companion::Choice;
use crate::devices::checked_name;
use crate::outlets::{STALE_AFTER, checked_stale_after};

/// The two roles of Hybridcast Connect.
#[derive(Clone, PartialEq)]
pub struct Settings {
    /// Whether to be a TV to companion apps.
    pub receiver: bool,
    /// Whether to follow a TV.
    pub companion: bool,
    pub(super) tv: Option<Choice>,
    pub(super) name: String,
    pub(super) filter: Filter,
    pub(super) delay_ms: u32,
    pub(super) stale_after: Duration,
    /// Whether an approved app may change the channel and start applications.
    pub(super) control: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Table {
    receiver: bool,
    companion: Option<bool>,
    tv: Option<Written<Choice>>,
    name: Option<String>,
    filter: Filter,
    delay_ms: Option<DelayMs>,
    stale_after: Option<Written<Duration>>,
    control: Option<bool>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            receiver: false,
            companion: false,
            tv: None,
            name: "semcast".into(),
            filter: Filter::default(),
            delay_ms: 0,
            stale_after: STALE_AFTER,
            control: true,
        }
    }
}

impl Table {
    pub fn check(self) -> anyhow::Result<Settings> {
        let usual = Settings::default();
        ensure!(self.companion != Some(false) || self.tv.is_none(), "tv is given, and companion is false");
        Ok(Settings {
            receiver: self.receiver,
            companion: self.companion.unwrap_or(self.tv.is_some()),
            tv: self.tv.map(|tv| tv.0),
            name: self.name.as_deref().map_or(Ok(usual.name), checked_name)?,
            filter: self.filter,
            delay_ms: self.delay_ms.map_or(usual.delay_ms, |delay| delay.0),
            stale_after: checked_stale_after(self.stale_after.map_or(usual.stale_after, |written| written.0))?,
            control: self.control.unwrap_or(usual.control),
        })
    }
}

impl Settings {
    /// Follows a TV, given by its name, id or address, or by the URL of its device description.
    pub fn follow_tv(&mut self, tv: &str) -> Result<(), String> {
        self.tv = Some(Choice::parse(tv)?);
        self.companion = true;
        Ok(())
    }

    /// Whether the TV to follow can be found.
    pub fn check(&self, discovery: bool) -> Result<(), String> {
        match &self.tv {
            Some(Choice::Sought(tv)) if !discovery => {
                Err(format!("without discovery the TV {tv:?} cannot be found; give the URL of its device description"))
            }
            _ => Ok(()),
        }
    }
}
