//! Sources and outlets, as the owner lists and changes them.

use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::client::{exchange, read};
use crate::{Client, Error, OutletInfo, SourceInfo};

/// A source or an outlet, with its settings.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "Configured{T}"))]
#[non_exhaustive]
pub struct Configured<T> {
    #[serde(flatten)]
    pub info: T,
    #[serde(default)]
    pub set_by: SetBy,
    /// Its keys as they were given, but for secrets and the parts of a URL that may hold one.
    #[serde(default)]
    pub settings: Map<String, Value>,
    /// The keys that hold a secret. They can be set, and never read.
    #[serde(default)]
    pub secrets: Vec<String>,
    /// Settings that have no effect, in words.
    #[serde(default)]
    pub warnings: Vec<String>,
}

/// Where a source's or an outlet's settings come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum SetBy {
    Flag,
    #[default]
    File,
    /// Added while the gateway ran, and kept in its database. Only such a one can be changed in every key.
    Api,
    /// By the program that embeds the gateway.
    Program,
}

impl<T> Configured<T> {
    pub fn new(info: T, set_by: SetBy) -> Self {
        Self { info, set_by, settings: Map::new(), secrets: Vec::new(), warnings: Vec::new() }
    }
}

/// All of these need the owner's token. `keys` are those of the config file's table, and a change removes a key that
/// it sets to null.
impl Client {
    pub async fn sources(&self) -> Result<Vec<Configured<SourceInfo>>, Error> {
        read(self.request(Method::GET, &["sources"], &[])).await
    }

    pub async fn add_source(&self, keys: &impl Serialize) -> Result<Configured<SourceInfo>, Error> {
        read(self.request_with(Method::POST, &["sources"], keys)?).await
    }

    pub async fn change_source(&self, name: &str, keys: &impl Serialize) -> Result<Configured<SourceInfo>, Error> {
        read(self.request_with(Method::PATCH, &["sources", name], keys)?).await
    }

    pub async fn remove_source(&self, name: &str) -> Result<(), Error> {
        exchange(self.request(Method::DELETE, &["sources", name], &[])).await.map(drop)
    }

    pub async fn outlets(&self) -> Result<Vec<Configured<OutletInfo>>, Error> {
        read(self.request(Method::GET, &["outlets"], &[])).await
    }

    pub async fn add_outlet(&self, keys: &impl Serialize) -> Result<Configured<OutletInfo>, Error> {
        read(self.request_with(Method::POST, &["outlets"], keys)?).await
    }

    pub async fn change_outlet(&self, name: &str, keys: &impl Serialize) -> Result<Configured<OutletInfo>, Error> {
        read(self.request_with(Method::PATCH, &["outlets", name], keys)?).await
    }

    pub async fn remove_outlet(&self, name: &str) -> Result<(), Error> {
        exchange(self.request(Method::DELETE, &["outlets", name], &[])).await.map(drop)
    }
}
