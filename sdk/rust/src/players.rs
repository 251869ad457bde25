//! Reporting a player, and what the owner can ask about players and the library.

use std::collections::BTreeMap;

use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::client::read;
use crate::data::{MediaKind, Playback};
use crate::{Client, Error};

/// What a player is doing. A report that leaves out the item's fields speaks of the same item as the one before.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct PlaybackReport {
    pub state: ReportedState,
    /// Seconds. Without it, the playhead runs on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position: Option<f64>,
    /// A stream or a recording to steer, from which the events then come.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// Its path or URL, as the player knows it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub title: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<MediaKind>,
    /// Seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub duration: Option<f64>,
    /// From 0 to 16.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate: Option<f64>,
    /// By provider, such as `imdb` or `tmdb`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ids: Option<BTreeMap<String, String>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
pub enum ReportedState {
    Playing,
    Paused,
    /// The picture stands, and nobody is told.
    Buffering,
    Stopped,
}

/// The answer to a report.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct PlaybackAccepted {
    /// Why a part of it has no effect, in words.
    pub warnings: Vec<String>,
}

/// Something on the network that the owner can add.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Nearby {
    /// `player`. Later gateways list other kinds too.
    pub kind: String,
    /// Such as `kodi` or `cast`.
    pub product: String,
    /// What it calls itself. Anyone on the network can claim any name.
    pub name: String,
    pub address: String,
    /// The keys that the owner has to add to `body`, such as `token`.
    pub needs: Vec<String>,
    /// Whether the gateway has it already.
    pub added: bool,
    /// Where to `POST` the body.
    pub route: String,
    pub body: Map<String, Value>,
}

/// What a source knows of its player.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct PlayerInfo {
    pub source: String,
    /// With no regard to any delay. Null until it has played something.
    pub playback: Option<Playback>,
    /// The item's path or URL, as the player knows it.
    pub file: Option<String>,
    /// The item's files that were found in the library.
    pub files: Vec<String>,
    /// How many moments the item has.
    pub moments: usize,
    /// What is wrong with those files, in words.
    pub problems: Vec<String>,
    /// The players that its server has listed.
    pub devices: Vec<PlayerDevice>,
}

/// One of a media server's players. A source's `device` and `user` take these names.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct PlayerDevice {
    pub device: String,
    pub user: String,
    /// Whether it fits the source's `device` and `user`.
    pub chosen: bool,
}

/// One folder of the library.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct LibraryInfo {
    pub folder: String,
    /// False until it has first been read whole.
    pub indexed: bool,
    pub films: usize,
    pub sheets: usize,
    /// Faulty and misnamed files, in words. At most 100 are named.
    pub problems: Vec<String>,
}

impl PlaybackReport {
    /// `position` is in seconds.
    pub fn new(state: ReportedState, position: impl Into<Option<f64>>) -> Self {
        let position = position.into();
        Self {
            state,
            position,
            source: None,
            file: None,
            title: None,
            kind: None,
            duration: None,
            rate: None,
            ids: None,
        }
    }
}

impl Client {
    /// Says what a player is doing. It needs a TV's token, or the owner's.
    pub async fn report_playback(&self, report: &PlaybackReport) -> Result<PlaybackAccepted, Error> {
        read(self.request_with(Method::POST, &["playback"], report)?).await
    }

    /// Has the gateway search its network, which takes two seconds. It needs the owner's token.
    pub async fn nearby(&self) -> Result<Vec<Nearby>, Error> {
        read(self.request(Method::GET, &["nearby"], &[])).await
    }

    /// It needs the owner's token.
    pub async fn players(&self) -> Result<Vec<PlayerInfo>, Error> {
        read(self.request(Method::GET, &["players"], &[])).await
    }

    /// It needs the owner's token.
    pub async fn library(&self) -> Result<Vec<LibraryInfo>, Error> {
        read(self.request(Method::GET, &["library"], &[])).await
    }
}
