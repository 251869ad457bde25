//! How a command finds a running gateway, or a gateway's data folder.

use std::path::PathBuf;

use anyhow::{Context, bail};
use clap::Args;
use semcast_gateway::data_dir::DataDir;
use semcast_io::setting::DEFAULT_PORT;
use semcast_sdk::discovery::find_gateway;
use semcast_sdk::{Client, is_loopback};

use super::WrongUsage;
use super::serve::given_token;

/// That of the packaged service, which takes `sudo` to read.
const SYSTEM_FOLDER: &str = "/var/lib/semcast";

#[derive(Args)]
#[command(next_help_heading = "Gateway")]
pub struct Remote {
    /// Its address [default: the gateway of the data folder, or else the one on the network]
    #[arg(long, env = "SEMCAST_URL", global = true)]
    url: Option<String>,
    /// A token for it [default: SEMCAST_ADMIN_TOKEN, or the owner's token in the data folder]
    #[arg(long, env = "SEMCAST_TOKEN", hide_env_values = true, global = true, allow_hyphen_values = true)]
    token: Option<String>,
    /// Its data folder, if it runs on this machine [default: ~/.local/share/semcast, or else /var/lib/semcast]
    #[arg(long, value_name = "DIR", env = "SEMCAST_DATA_DIR", global = true)]
    data_dir: Option<PathBuf>,
    /// Do not look for it on the network
    #[arg(long, global = true)]
    pub no_discovery: bool,
}

/// The data folder of a gateway on this machine, which need not be running.
#[derive(Args)]
pub struct LocalFolder {
    /// The gateway's data folder [default: ~/.local/share/semcast, or else /var/lib/semcast]
    #[arg(long, value_name = "DIR", env = "SEMCAST_DATA_DIR")]
    data_dir: Option<PathBuf>,
}

impl LocalFolder {
    pub fn find(&self) -> anyhow::Result<DataDir> {
        let own = DataDir::new(self.data_dir.clone());
        let system = DataDir::new(Some(SYSTEM_FOLDER.into()))?;
        if self.data_dir.is_none() && is_system_meant(own.as_ref().ok(), &system) { Ok(system) } else { own }
    }
}

/// A running gateway goes before a stopped one, and the user's own before the system's.
fn is_system_meant(own: Option<&DataDir>, system: &DataDir) -> bool {
    let has_own_data = own.is_some_and(|own| own.has_database().unwrap_or(false));
    !own.is_some_and(is_running) && (is_running(system) || !has_own_data && system.path().exists())
}

fn is_running(folder: &DataDir) -> bool {
    matches!(folder.address(), Ok(Some(_)))
}

impl Remote {
    pub async fn client(&self) -> anyhow::Result<Client> {
        let address = self.address().await?;
        Ok(Client::new(&address, &self.token_for(&address)?).map_err(|error| WrongUsage(error.to_string()))?)
    }

    pub fn token_for(&self, address: &str) -> anyhow::Result<String> {
        match self.token.clone().filter(|token| !token.is_empty()).or(given_token()?) {
            Some(token) => Ok(token),
            // This machine's token goes to no other.
            None if is_loopback(address) || self.local_address().as_deref() == Some(address) => self.local_token(),
            None => bail!("the gateway at {address} needs --token or SEMCAST_TOKEN; `semcast pair CODE` gets one"),
        }
    }

    pub async fn address(&self) -> anyhow::Result<String> {
        if let Some(address) = self.url.clone().or_else(|| self.local_address()) {
            return Ok(address);
        }
        // A data folder names one gateway, so no other is looked for.
        let may_search = !self.no_discovery && self.data_dir.is_none();
        let found = if may_search { find_gateway().await? } else { None };
        Ok(found.unwrap_or_else(|| format!("http://127.0.0.1:{DEFAULT_PORT}")))
    }

    /// Where this user runs no gateway and the system does, that one is meant.
    fn folder(&self) -> anyhow::Result<DataDir> {
        let own = DataDir::new(self.data_dir.clone());
        let runs_own = own.as_ref().is_ok_and(is_running);
        let system = DataDir::new(Some(SYSTEM_FOLDER.into()))?;
        let is_system = self.data_dir.is_none() && !runs_own && !matches!(system.address(), Ok(None));
        if is_system { Ok(system) } else { own }
    }

    fn local_address(&self) -> Option<String> {
        self.folder().ok()?.address().ok()?
    }

    fn local_token(&self) -> anyhow::Result<String> {
        let folder = self.folder()?;
        let path = folder.owner_token_path();
        let token = folder.owner_token().with_context(|| format!("cannot read {}", path.display()))?;
        token.with_context(|| {
            format!("no token in {}; start `semcast serve`, or pass --data-dir or --token", path.display())
        })
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_stopped_service_is_meant_unless_the_user_has_a_gateway() {
        let top = tempfile::tempdir().unwrap();
        let [own, system] = ["own", "system"].map(|name| DataDir::new(Some(top.path().join(name))).unwrap());
        let is_system = || is_system_meant(Some(&own), &system);
        assert!(!is_system());
        fs::create_dir(system.path()).unwrap();
        assert!(is_system());
        fs::create_dir(own.path()).unwrap();
        fs::write(own.path().join("semcast.db"), "").unwrap();
        assert!(!is_system());
        system.set_address("http://127.0.0.1:1").unwrap();
        assert!(is_system());
        own.set_address("http://127.0.0.1:2").unwrap();
        assert!(!is_system());
    }
}
