//! How an origin is set up.

use std::time::Duration;

use encoding_rs::Encoding;
use semcast_io::secret::{self, TokenHash};
use semcast_signal::atsc::Dialect;

use super::base::Base;

pub const TOKEN_VARIABLE: &str = "SEMCAST_ORIGIN_TOKEN";

pub struct Settings {
    /// Where viewers reach the origin. Without it, each request's `Host` says.
    pub base: Option<Base>,
    pub mode: Mode,
    pub poll_period: Duration,
    /// How long a cache may keep a file.
    pub max_age: Duration,
    /// Of the tables that are made from sheets.
    pub dialect: Dialect,
    pub encoding: Option<&'static Encoding>,
    pub token: TokenHash,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    /// Receivers ask every --poll-period
    Short,
    /// A request is held until there is a cue
    Long,
    /// A reply stays open
    Stream,
}

impl std::str::FromStr for Mode {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "short" => Ok(Self::Short),
            "long" => Ok(Self::Long),
            "stream" => Ok(Self::Stream),
            _ => Err("it is short, long or stream".into()),
        }
    }
}

/// The operator's token, if the environment sets it.
pub fn given_token() -> anyhow::Result<Option<String>> {
    secret::from_environment(TOKEN_VARIABLE)
}
