//! The routes that manage Hybridcast Connect, and their bodies.

use std::fmt;
use std::net::IpAddr;

use jiff::Timestamp;
use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::client::{exchange, read};
use crate::{Client, Error};

/// Each role is null while it is off.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct HybridcastInfo {
    pub receiver: Option<ReceiverInfo>,
    pub companion: Option<CompanionInfo>,
}

/// The gateway as a TV, to companion apps.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct ReceiverInfo {
    pub name: String,
    /// Of its device description.
    pub url: String,
    /// Approved addresses, and then those that wait.
    pub apps: Vec<CompanionApp>,
}

/// An address from which a companion app has called.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct CompanionApp {
    pub address: IpAddr,
    /// The owner's name for it. While it waits, what it calls itself.
    pub name: String,
    /// Null while it waits.
    #[cfg_attr(feature = "schema", schemars(with = "Option<String>"))]
    pub approved_at: Option<Timestamp>,
    /// Open WebSockets.
    pub connections: usize,
}

/// The gateway as a companion, to a TV.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct CompanionInfo {
    /// The TVs that answered the last search.
    pub found: Vec<HybridcastTv>,
    /// Null until the owner has chosen one.
    pub following: Option<FollowedTv>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct HybridcastTv {
    /// Its UDN, where it has told it.
    pub id: Option<String>,
    pub name: String,
    pub model: Option<String>,
    /// Of its device description.
    pub url: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct FollowedTv {
    pub tv: HybridcastTv,
    pub connected: bool,
    /// Why the last try failed.
    pub problem: Option<String>,
    /// Null while it shows no broadcast, or has not said.
    pub channel: Option<Channel>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Channel {
    /// `TD`, `BS`, `CS`, `ABS`, `ACS` or `NCS`. This, the number and the name are empty where unknown.
    pub media: String,
    pub number: String,
    pub name: String,
    pub resource: Resource,
}

/// A channel's ids. All are 0 for no broadcast.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub struct Resource {
    pub original_network_id: u16,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub transport_stream_id: Option<u16>,
    /// In place of the transport stream's, on a 4K or 8K service.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tlv_stream_id: Option<u16>,
    pub service_id: u16,
}

/// Asks the TV for a channel, an application, or both.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Tuning {
    /// Its name, its number, or `NETWORK.STREAM.SERVICE`. Without it, the one on screen.
    pub channel: Option<String>,
    pub app: Option<AitApp>,
}

/// An application in an XML AIT.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct AitApp {
    pub ait_uri: String,
    pub org_id: u32,
    pub app_id: u32,
}

impl Resource {
    pub fn new(network: u16, stream: u16, service: u16) -> Self {
        Self {
            original_network_id: network,
            transport_stream_id: Some(stream),
            tlv_stream_id: None,
            service_id: service,
        }
    }

    pub fn stream_id(&self) -> Option<u16> {
        self.transport_stream_id.or(self.tlv_stream_id)
    }

    pub fn is_broadcast(&self) -> bool {
        self.original_network_id != 0 || self.service_id != 0
    }
}

impl fmt::Display for Resource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}.{}", self.original_network_id, self.stream_id().unwrap_or(0), self.service_id)
    }
}

impl Client {
    pub async fn hybridcast(&self) -> Result<HybridcastInfo, Error> {
        read(self.request(Method::GET, &["hybridcast"], &[])).await
    }

    /// Serves every companion app at this address, or renames it.
    pub async fn approve_companion(&self, address: IpAddr, name: Option<&str>) -> Result<CompanionApp, Error> {
        let route = ["hybridcast", "apps", &address.to_string()];
        read(self.request_with(Method::PUT, &route, &json!({"name": name}))?).await
    }

    pub async fn revoke_companion(&self, address: IpAddr) -> Result<(), Error> {
        exchange(self.request(Method::DELETE, &["hybridcast", "apps", &address.to_string()], &[])).await.map(drop)
    }

    pub async fn search_tvs(&self) -> Result<Vec<HybridcastTv>, Error> {
        read(self.request(Method::POST, &["hybridcast", "search"], &[])).await
    }

    /// `tv` is the name, id or address of one on the network, or a URL.
    pub async fn follow_tv(&self, tv: &str) -> Result<FollowedTv, Error> {
        read(self.request_with(Method::PUT, &["hybridcast", "tv"], &json!({"tv": tv}))?).await
    }

    pub async fn forget_tv(&self) -> Result<(), Error> {
        exchange(self.request(Method::DELETE, &["hybridcast", "tv"], &[])).await.map(drop)
    }

    pub async fn tv_channels(&self) -> Result<Vec<Channel>, Error> {
        read(self.request(Method::GET, &["hybridcast", "channels"], &[])).await
    }

    /// Returns once the TV says that it is done.
    pub async fn tune_tv(&self, tuning: &Tuning) -> Result<(), Error> {
        exchange(self.request_with(Method::POST, &["hybridcast", "tune"], tuning)?).await.map(drop)
    }
}
