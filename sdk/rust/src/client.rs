use std::time::Duration;

use reqwest::{Method, RequestBuilder};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use url::{Host, Url};

use crate::discovery::find_gateway;
use crate::{DefinitionInfo, Error, Event, Me, MessageBody, Now, Paired};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);

/// One gateway, and a token for it. Cheap to clone.
#[derive(Clone)]
pub struct Client {
    base: Url,
    pub(crate) token: String,
    http: reqwest::Client,
}

impl Client {
    /// `address` is `http://HOST:PORT`, or just `HOST:PORT`. Nothing is dialled yet.
    pub fn new(address: &str, token: &str) -> Result<Self, Error> {
        let written = if address.contains("://") {
            address.replacen("ws", "http", usize::from(address.starts_with("ws")))
        } else {
            format!("http://{address}")
        };
        let base = Url::parse(&written).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let base = base.ok_or_else(|| Error::Address(address.into()))?;
        install_crypto();
        let mut http = reqwest::Client::builder().no_proxy().timeout(REQUEST_TIMEOUT);
        if base.scheme() == "http" {
            http = http.tls_certs_only([]);
        }
        Ok(Self { base, token: token.trim().into(), http: http.build().map_err(|error| Error::unreachable(&error))? })
    }

    /// With the token in `SEMCAST_TOKEN`, for the gateway at `SEMCAST_URL` or else the one on the network.
    pub async fn from_env() -> Result<Self, Error> {
        let token =
            std::env::var("SEMCAST_TOKEN").map_err(|_| Error::Unauthorized("SEMCAST_TOKEN is not set".into()))?;
        let address = match std::env::var("SEMCAST_URL") {
            Ok(address) => address,
            Err(_) => {
                find_gateway().await?.ok_or_else(|| Error::Discovery("no gateway answers; set SEMCAST_URL".into()))?
            }
        };
        Self::new(&address, &token)
    }

    /// Exchanges a code from the owner for a token.
    pub async fn pair(address: &str, code: &str, name: &str) -> Result<Paired, Error> {
        read(Self::new(address, "")?.request_with(Method::POST, &["pair"], &json!({"code": code, "name": name}))?).await
    }

    /// Sends a message as the TV, and gives its event once that is stored. A prefetch has none.
    pub async fn send(&self, message: &MessageBody) -> Result<Option<Event>, Error> {
        let (status, body) = exchange(self.request_with(Method::POST, &["messages"], message)?).await?;
        Ok(if status == 202 { None } else { Some(serde_json::from_slice(&body)?) })
    }

    /// Sends text or JSON to the TV's app, and gives the number of apps that got it.
    pub async fn reply(&self, data: &impl Serialize) -> Result<u64, Error> {
        let body = json!({"data": serde_json::to_value(data)?});
        let answer: Value = read(self.request_with(Method::POST, &["replies"], &body)?).await?;
        Ok(serde_json::from_value(answer["receivers"].clone())?)
    }

    pub async fn me(&self) -> Result<Me, Error> {
        read(self.request(Method::GET, &["me"], &[])).await
    }

    pub async fn now(&self) -> Result<Now, Error> {
        read(self.request(Method::GET, &["now"], &[])).await
    }

    pub async fn definitions(&self) -> Result<Vec<DefinitionInfo>, Error> {
        read(self.request(Method::GET, &["definitions"], &[])).await
    }

    pub(crate) fn url(&self, route: &[&str]) -> Url {
        let mut url = self.base.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().push("v1").extend(route);
        }
        url
    }

    pub(crate) fn request(&self, method: Method, route: &[&str], query: &[(&str, &str)]) -> RequestBuilder {
        let mut url = self.url(route);
        if !query.is_empty() {
            url.query_pairs_mut().extend_pairs(query);
        }
        self.http.request(method, url).bearer_auth(&self.token)
    }

    pub(crate) fn request_with(
        &self,
        method: Method,
        route: &[&str],
        body: &impl Serialize,
    ) -> Result<RequestBuilder, Error> {
        Ok(self.request(method, route, &[]).header("content-type", "application/json").body(serde_json::to_vec(body)?))
    }
}

/// Whether a URL, or a `HOST:PORT`, names this machine.
pub fn is_loopback(address: &str) -> bool {
    let url = Url::parse(&format!("http://{}", address.split_once("://").map_or(address, |(_, rest)| rest)));
    url.is_ok_and(|url| match url.host() {
        Some(Host::Ipv4(ip)) => ip.is_loopback() || ip.is_unspecified(),
        Some(Host::Ipv6(ip)) => ip.is_loopback() || ip.is_unspecified(),
        name => name == Some(Host::Domain("localhost")),
    })
}

pub(crate) async fn read<T: DeserializeOwned>(request: RequestBuilder) -> Result<T, Error> {
    Ok(serde_json::from_slice(&exchange(request).await?.1)?)
}

pub(crate) async fn exchange(request: RequestBuilder) -> Result<(u16, Vec<u8>), Error> {
    let answer = request.send().await.map_err(|error| Error::unreachable(&error))?;
    let status = answer.status();
    let body = answer.bytes().await.map_err(|error| Error::unreachable(&error))?;
    if status.is_success() {
        Ok((status.as_u16(), body.into()))
    } else {
        Err(Error::from_answer(status.as_u16(), &body))
    }
}

/// Gives rustls a cryptography provider, unless the program has chosen one. [`Client::new`] calls it.
pub fn install_crypto() {
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but cross-builds for a hub with no more tools")]
    let _ = rustls::crypto::ring::default_provider().install_default();
}
