//! The bodies of the routes that pair and manage devices.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Filter;

/// The longest delay of a device or a source.
pub const MAX_DELAY: Duration = Duration::from_mins(5);
/// The WebSocket close code for a device that the owner has revoked.
pub const CLOSE_REVOKED: u16 = 4401;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// Listens and replies.
    #[default]
    Device,
    /// Sends and listens.
    Tv,
    /// Does everything. No code gives this role.
    Owner,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct PairingCode {
    pub code: String,
    pub role: Role,
    /// Seconds.
    pub expires_in: u64,
    /// The phone page, with the code.
    pub url: String,
    /// That URL as a QR code without its margin: rows of `0` and `1`, where `1` is dark.
    pub qr: Vec<String>,
}

/// What a code was exchanged for. The token is shown only here.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Paired {
    pub id: String,
    pub token: String,
    pub name: String,
    pub role: Role,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Device {
    pub id: String,
    pub name: String,
    pub role: Role,
    pub state: DeviceState,
    pub connected: bool,
    pub delay_ms: u32,
    pub filter: Filter,
    /// Where the gateway dials it. Null for a device that connects by itself.
    pub url: Option<String>,
    /// Why the last dial failed.
    pub problem: Option<String>,
    #[cfg_attr(feature = "schema", schemars(with = "Option<String>"))]
    pub paired_at: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
pub enum DeviceState {
    /// Found on the network, and not yet approved.
    #[default]
    Waiting,
    Paired,
}

/// What is absent stays as it is.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct DeviceChange {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay_ms: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub filter: Option<Filter>,
}

/// A device, with what the owner has allowed it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct DeviceInfo {
    #[serde(flatten)]
    pub device: Device,
    /// Whether what it reports as playing is looked up in the library. It is left out unless true.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub library: bool,
}

/// All that the owner can change of a device. What is absent stays as it is.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct DeviceUpdate {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delay_ms: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub filter: Option<Filter>,
    /// Only a TV can have it, since only a TV reports.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub library: Option<bool>,
}

impl DeviceInfo {
    pub fn new(device: Device, library: bool) -> Self {
        Self { device, library }
    }
}

impl From<DeviceChange> for DeviceUpdate {
    fn from(DeviceChange { name, delay_ms, filter }: DeviceChange) -> Self {
        Self { name, delay_ms, filter, library: None }
    }
}

/// Whose token this is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Me {
    pub role: Role,
    /// The gateway's stable id.
    pub gateway: String,
    /// Null for the owner.
    pub device: Option<Device>,
}

/// What a device sent back to the TV's app.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Reply {
    /// The sender's id.
    pub device: String,
    /// The sender's name.
    pub name: String,
    pub data: Value,
}
