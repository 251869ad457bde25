//! How a command finds a running gateway.

use std::path::PathBuf;

use anyhow::Context;
use clap::Args;
use semcast_sdk::Client;
use url::{Host, Url};

use super::WrongUsage;
use super::serve::given_token;
use crate::config::DEFAULT_PORT;
use crate::data_dir::DataDir;

#[derive(Args)]
#[command(next_help_heading = "Gateway")]
pub struct Remote {
    /// Its address [default: the gateway of the data folder]
    #[arg(long, env = "SEMCAST_URL", global = true)]
    url: Option<String>,
    /// A token for it [default: SEMCAST_ADMIN_TOKEN, or the owner's token in the data folder]
    #[arg(long, env = "SEMCAST_TOKEN", hide_env_values = true, global = true, allow_hyphen_values = true)]
    token: Option<String>,
    /// Its data folder, if it runs on this machine [default: ~/.local/share/semcast]
    #[arg(long, value_name = "DIR", env = "SEMCAST_DATA_DIR", global = true)]
    data_dir: Option<PathBuf>,
}

impl Remote {
    pub fn client(self) -> anyhow::Result<Client> {
        let folder = DataDir::new(self.data_dir);
        let own_address = folder.as_ref().ok().and_then(|folder| folder.address().ok()?);
        let url = self.url.or(own_address.clone()).unwrap_or_else(|| format!("http://127.0.0.1:{DEFAULT_PORT}"));
        let token = match self.token.filter(|token| !token.is_empty()).or(given_token()?) {
            Some(token) => token,
            // This machine's token goes to no other.
            None if is_loopback(&url) || own_address.as_ref() == Some(&url) => local_token(&folder?)?,
            None => return Err(WrongUsage("a gateway on another machine needs --token or SEMCAST_TOKEN".into()).into()),
        };
        Ok(Client::new(&url, &token).map_err(|error| WrongUsage(error.to_string()))?)
    }
}

fn local_token(folder: &DataDir) -> anyhow::Result<String> {
    let path = folder.owner_token_path();
    let token = folder.owner_token().with_context(|| format!("cannot read {}", path.display()))?;
    token.with_context(|| {
        format!("no token in {}; start `semcast serve`, or pass --data-dir or --token", path.display())
    })
}

fn is_loopback(address: &str) -> bool {
    let url = Url::parse(&format!("http://{}", address.split_once("://").map_or(address, |(_, rest)| rest)));
    url.is_ok_and(|url| match url.host() {
        Some(Host::Ipv4(ip)) => ip.is_loopback(),
        Some(Host::Ipv6(ip)) => ip.is_loopback(),
        name => name == Some(Host::Domain("localhost")),
    })
}
