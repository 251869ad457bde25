use std::time::Duration;

use reqwest::{Method, RequestBuilder};
use serde::de::DeserializeOwned;
use url::Url;

use crate::{DefinitionInfo, Error, Event, Filter, MessageBody, Now, Sequence, Subscription};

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

    /// Events from now on.
    pub async fn subscribe(&self, filter: Filter) -> Result<Subscription, Error> {
        Subscription::open(self.clone(), filter, None).await
    }

    /// The kept events that follow `after`, marked `replayed`, and then new ones.
    pub async fn resume(&self, filter: Filter, after: Sequence) -> Result<Subscription, Error> {
        Subscription::open(self.clone(), filter, Some(after)).await
    }

    /// Sends a message as the TV, and gives its event once that is stored. A prefetch has none.
    pub async fn send(&self, message: &MessageBody) -> Result<Option<Event>, Error> {
        let request = self.request(Method::POST, "messages", &[]).header("content-type", "application/json");
        let (status, body) = exchange(request.body(serde_json::to_vec(message)?)).await?;
        Ok(if status == 202 { None } else { Some(serde_json::from_slice(&body)?) })
    }

    pub async fn now(&self) -> Result<Now, Error> {
        read(self.request(Method::GET, "now", &[])).await
    }

    pub async fn definitions(&self) -> Result<Vec<DefinitionInfo>, Error> {
        read(self.request(Method::GET, "definitions", &[])).await
    }

    /// Keeps a definition file under a name, whatever URL a message gives with it. For the owner.
    pub async fn preload_definition(&self, name: &str, file: Vec<u8>) -> Result<DefinitionInfo, Error> {
        read(self.request(Method::PUT, "definitions", &[("name", name)]).body(file)).await
    }

    /// Removes the files of a name, or only the one from `url`, and gives them. For the owner.
    pub async fn remove_definitions(&self, name: &str, url: Option<&str>) -> Result<Vec<DefinitionInfo>, Error> {
        let query: Vec<_> = [("name", name)].into_iter().chain(url.map(|url| ("url", url))).collect();
        read(self.request(Method::DELETE, "definitions", &query)).await
    }

    pub(crate) fn url(&self, route: &str) -> Url {
        let mut url = self.base.clone();
        url.set_path(&format!("{}/v1/{route}", self.base.path().trim_end_matches('/')));
        url
    }

    fn request(&self, method: Method, route: &str, query: &[(&str, &str)]) -> RequestBuilder {
        let mut url = self.url(route);
        if !query.is_empty() {
            url.query_pairs_mut().extend_pairs(query);
        }
        self.http.request(method, url).bearer_auth(&self.token)
    }
}

async fn read<T: DeserializeOwned>(request: RequestBuilder) -> Result<T, Error> {
    Ok(serde_json::from_slice(&exchange(request).await?.1)?)
}

async fn exchange(request: RequestBuilder) -> Result<(u16, Vec<u8>), Error> {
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
