//! What only the owner's token may ask.

use reqwest::Method;
use serde_json::json;

use crate::client::{exchange, read};
use crate::{Client, DefinitionInfo, Device, DeviceChange, DeviceInfo, DeviceUpdate, Error, Event, PairingCode, Role};

impl Client {
    /// Keeps a definition file under a name, whatever URL a message gives with it.
    pub async fn preload_definition(&self, name: &str, file: Vec<u8>) -> Result<DefinitionInfo, Error> {
        read(self.request(Method::PUT, &["definitions"], &[("name", name)]).body(file)).await
    }

    /// Removes the files of a name, or only the one from `url`, and gives them.
    pub async fn remove_definitions(&self, name: &str, url: Option<&str>) -> Result<Vec<DefinitionInfo>, Error> {
        let query: Vec<_> = [("name", name)].into_iter().chain(url.map(|url| ("url", url))).collect();
        read(self.request(Method::DELETE, &["definitions"], &query)).await
    }

    pub async fn pairing_code(&self, role: Role) -> Result<PairingCode, Error> {
        read(self.request_with(Method::POST, &["pairing-codes"], &json!({"role": role}))?).await
    }

    /// Paired devices, and those that wait for approval.
    pub async fn devices(&self) -> Result<Vec<Device>, Error> {
        read(self.request(Method::GET, &["devices"], &[])).await
    }

    /// The same, with what the owner has allowed each.
    pub async fn device_infos(&self) -> Result<Vec<DeviceInfo>, Error> {
        read(self.request(Method::GET, &["devices"], &[])).await
    }

    pub async fn approve_device(&self, id: &str) -> Result<Device, Error> {
        read(self.request(Method::POST, &["devices", id, "approve"], &[])).await
    }

    /// Approves the device that answers at a `ws://` or `wss://` URL.
    pub async fn add_device(&self, url: &str, name: Option<&str>) -> Result<Device, Error> {
        read(self.request_with(Method::POST, &["devices"], &json!({"url": url, "name": name}))?).await
    }

    pub async fn change_device(&self, id: &str, change: &DeviceChange) -> Result<Device, Error> {
        read(self.request_with(Method::PATCH, &["devices", id], change)?).await
    }

    /// The same, for all that the owner can change.
    pub async fn update_device(&self, id: &str, update: &DeviceUpdate) -> Result<DeviceInfo, Error> {
        read(self.request_with(Method::PATCH, &["devices", id], update)?).await
    }

    pub async fn revoke_device(&self, id: &str) -> Result<(), Error> {
        exchange(self.request(Method::DELETE, &["devices", id], &[])).await.map(drop)
    }

    /// Sends that device alone a `tv.sem` with this subject.
    pub async fn test_device(&self, id: &str, subject: &str) -> Result<Event, Error> {
        read(self.request_with(Method::POST, &["devices", id, "test"], &json!({"subject": subject}))?).await
    }
}
