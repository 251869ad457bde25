//! Values that the owner writes: addresses, times, sizes and delays.

use std::fmt::Display;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::time::Duration;

use bytesize::ByteSize;
use semcast_sdk::MAX_DELAY;
use semcast_signal::{Standard, TextTable};
use serde::de::Error;
use serde::{Deserialize, Deserializer};

pub const DEFAULT_PORT: u16 = 8244;
const MAX_FETCH_TIMEOUT: Duration = Duration::from_secs(20);

/// A value that is written the same way as a flag and in the file.
pub trait Setting: Sized {
    fn parse(text: &str) -> Result<Self, String>;
}

#[derive(Clone, Copy, Debug)]
pub struct FetchTimeout(pub Duration);

impl Setting for SocketAddr {
    fn parse(text: &str) -> Result<Self, String> {
        let port = text.trim_start_matches(':').parse().map(|port: u16| (Ipv4Addr::UNSPECIFIED, port).into());
        let found = port.or_else(|_| text.parse().map(|ip: IpAddr| (ip, DEFAULT_PORT).into())).ok();
        let found = found.or_else(|| text.to_socket_addrs().ok()?.min());
        found.ok_or_else(|| format!("{text:?} is not an address such as 0.0.0.0:{DEFAULT_PORT}"))
    }
}

impl Setting for Duration {
    fn parse(text: &str) -> Result<Self, String> {
        let parsed = humantime::parse_duration(&text.to_lowercase()).ok();
        // `1M` could be a minute or a month.
        parsed
            .filter(|_| !text.ends_with('M'))
            .ok_or_else(|| format!("{text:?} is not a time such as \"500ms\", \"2s\" or \"24h\""))
    }
}

impl Setting for FetchTimeout {
    fn parse(text: &str) -> Result<Self, String> {
        let timeout =
            Some(Duration::parse(text)?).filter(|timeout| !timeout.is_zero() && *timeout <= MAX_FETCH_TIMEOUT);
        timeout.map(Self).ok_or_else(|| format!("it is to be above zero, and the limit is {MAX_FETCH_TIMEOUT:?}"))
    }
}

impl Setting for ByteSize {
    fn parse(text: &str) -> Result<Self, String> {
        let size = text.parse().ok().filter(|&size| size >= Self::kib(1));
        size.ok_or_else(|| format!("{text:?} is not a size of at least 1KiB, such as \"64MiB\""))
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "u32")]
pub struct DelayMs(pub u32);

impl TryFrom<u32> for DelayMs {
    type Error = String;

    fn try_from(delay_ms: u32) -> Result<Self, String> {
        checked_delay(delay_ms).map(Self)
    }
}

pub fn checked_delay(delay_ms: u32) -> Result<u32, String> {
    let limit = MAX_DELAY.as_millis();
    if u128::from(delay_ms) <= limit { Ok(delay_ms) } else { Err(format!("the limit of a delay is {limit} ms")) }
}

/// Makes a [`Setting`] of a type whose `FromStr` gives its error as a `String`.
#[macro_export]
macro_rules! setting_from_str {
    ($($type:ty),*) => {$(
        impl $crate::setting::Setting for $type {
            fn parse(text: &str) -> Result<Self, String> {
                text.parse()
            }
        }
    )*};
}

setting_from_str!(Standard, TextTable);

/// Parses while the file is read, so that an error shows its line.
pub struct Written<T>(pub T);

impl<'de, T: Setting> Deserialize<'de> for Written<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = toml::Value::deserialize(deserializer)?;
        let text: &dyn Display = match &value {
            toml::Value::String(text) => text,
            toml::Value::Integer(number) => number,
            other => return Err(D::Error::custom(format!("expected a string, found {}", other.type_str()))),
        };
        T::parse(text.to_string().trim()).map(Self).map_err(D::Error::custom)
    }
}
