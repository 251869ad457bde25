//! The one way in which the gateway fetches a URL.

mod guard;

use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub use guard::{AllowedHost, Guard};
use moka::sync::Cache;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::header::{CONTENT_TYPE, HeaderMap, LOCATION, RANGE};
use reqwest::{Client, Method, RequestBuilder, Response, StatusCode, redirect};
use url::{Position, Url};

use crate::http::is_http_url;
use crate::locked;

crate::setting_from_str!(AllowedHost);

const MAX_REDIRECTS: usize = 5;
/// A resolver is not told the port, so each scheme and port has a client of its own.
const MAX_CLIENTS: u64 = 16;

#[derive(Clone)]
pub struct Fetcher {
    /// The owner's rules, which all fetchers that are made from this one share, and how often they have changed.
    rules: Arc<Mutex<(Guard, u64)>>,
    trusted: Vec<AllowedHost>,
    /// By the rules' version, so that no open connection outlasts the rule that let it be made.
    clients: Cache<(u64, bool, u16), Client>,
}

pub struct Fetched {
    pub bytes: Vec<u8>,
    pub charset: Option<String>,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum FetchError {
    #[error("{0:?} is not an http or https URL")]
    NotHttp(String),
    #[error("the gateway is offline, and --allow-host does not name {0}")]
    Offline(String),
    #[error("{address} is not a public address; --allow-host {host} opens it")]
    Refused { host: String, address: IpAddr },
    #[error("redirected more than the limit of {MAX_REDIRECTS} times")]
    TooManyRedirects,
    #[error("the server answered {0}")]
    Status(StatusCode),
    #[error("it is over the limit of {} MiB", .0 >> 20)]
    TooLarge(usize),
    #[error("no whole answer in {0:?}")]
    TimedOut(Duration),
    #[error("{0}")]
    Failed(String),
}

/// Puts a deadline on an exchange with a server.
pub async fn within<T, E: From<FetchError>>(
    time_limit: Duration,
    exchange: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    tokio::time::timeout(time_limit, exchange).await.unwrap_or_else(|_| Err(FetchError::TimedOut(time_limit).into()))
}

impl Fetcher {
    pub fn new(guard: Guard) -> Self {
        Self { rules: Arc::new(Mutex::new((guard, 0))), trusted: Vec::new(), clients: Cache::new(MAX_CLIENTS) }
    }

    /// A fetcher that may also reach the host of `url`, which the owner chose.
    pub fn trusting(&self, url: &Url) -> Self {
        let mut trusted = self.trusted.clone();
        trusted.extend(url.host().map(|host| AllowedHost::new(&host, None)));
        Self { rules: self.rules.clone(), trusted, clients: Cache::new(MAX_CLIENTS) }
    }

    /// It holds for every later request, also of the fetchers that were made from this one.
    pub fn set_guard(&self, guard: Guard) {
        let mut rules = locked(&self.rules);
        if rules.0 != guard {
            *rules = (guard, rules.1 + 1);
        }
    }

    pub fn is_offline(&self) -> bool {
        locked(&self.rules).0.offline
    }

    /// The whole body, of at most `limit` bytes. The caller sets the deadline.
    pub async fn get(&self, url: &str, limit: usize) -> Result<Fetched, FetchError> {
        let url = Url::parse(url).map_err(|_| FetchError::NotHttp(url.into()))?;
        let answer = self.open(url, HeaderMap::new()).await?;
        Ok(Fetched { charset: charset(answer.headers()), bytes: read_body(answer, limit).await? })
    }

    /// A successful answer whose body has yet to be read. But for a range, `headers` go to the first origin only.
    pub async fn open(&self, mut url: Url, mut headers: HeaderMap) -> Result<Response, FetchError> {
        for _ in 0..=MAX_REDIRECTS {
            let answer = self.client_for(&url)?.get(url.clone()).headers(headers.clone()).send().await?;
            let location = answer.headers().get(LOCATION).filter(|_| answer.status().is_redirection());
            let Some(location) = location.map(|value| String::from_utf8_lossy(value.as_bytes())) else {
                return if answer.status().is_success() {
                    Ok(answer)
                } else {
                    Err(FetchError::Status(answer.status()))
                };
            };
            let next = url.join(&location).map_err(|_| FetchError::NotHttp(location.into()))?;
            if next.origin() != url.origin() {
                headers = headers.remove(RANGE).map(|range| (RANGE, range)).into_iter().collect();
            }
            url = next;
        }
        Err(FetchError::TooManyRedirects)
    }

    /// A request that follows no redirect.
    pub fn post(&self, url: &Url) -> Result<RequestBuilder, FetchError> {
        self.request(Method::POST, url)
    }

    /// The same for any method. Its answer is given whatever its status.
    pub fn request(&self, method: Method, url: &Url) -> Result<RequestBuilder, FetchError> {
        Ok(self.client_for(url)?.request(method, url.clone()))
    }

    fn client_for(&self, url: &Url) -> Result<Client, FetchError> {
        let Some((host, port)) = url.host().zip(url.port_or_known_default()).filter(|_| is_http_url(url)) else {
            return Err(FetchError::NotHttp(without_secrets(url.as_str())));
        };
        let (mut guard, version) = locked(&self.rules).clone();
        guard.allowed.extend_from_slice(&self.trusted);
        guard.admit_host(&host, port)?;
        let secure = url.scheme() == "https";
        let build = || {
            semcast_sdk::install_crypto();
            // A proxy would dial addresses that the guard never saw.
            let builder = Client::builder()
                .no_proxy()
                .redirect(redirect::Policy::none())
                .user_agent(concat!("semcast/", env!("CARGO_PKG_VERSION")))
                .pool_max_idle_per_host(2)
                .pool_idle_timeout(Duration::from_secs(30))
                .dns_resolver(GuardedResolver { guard: guard.into(), port });
            if secure { builder } else { builder.tls_certs_only([]) }.build().map_err(FetchError::from)
        };
        self.clients.try_get_with((version, secure, port), build).map_err(Arc::unwrap_or_clone)
    }
}

pub async fn read_body(mut answer: Response, limit: usize) -> Result<Vec<u8>, FetchError> {
    if answer.content_length().is_some_and(|length| length > limit as u64) {
        return Err(FetchError::TooLarge(limit));
    }
    let mut bytes = Vec::new();
    while let Some(chunk) = answer.chunk().await? {
        if bytes.len() + chunk.len() > limit {
            return Err(FetchError::TooLarge(limit));
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes)
}

/// A URL fit for a log or an event: no password, and no query, where keys travel.
pub fn without_secrets(url: &str) -> String {
    match Url::parse(url) {
        Ok(url) if url.has_authority() => {
            format!("{}://{}", url.scheme(), &url[Position::BeforeHost..Position::AfterPath])
        }
        _ => url.into(),
    }
}

impl From<reqwest::Error> for FetchError {
    fn from(error: reqwest::Error) -> Self {
        let error = error.without_url();
        let mut cause: &(dyn std::error::Error + 'static) = &error;
        while let Some(inner) = cause.source() {
            cause = inner;
        }
        cause.downcast_ref().cloned().unwrap_or_else(|| Self::Failed(cause.to_string()))
    }
}

/// Gives the connector only addresses that the guard admits, so no second look-up can swap them.
struct GuardedResolver {
    guard: Arc<Guard>,
    port: u16,
}

impl Resolve for GuardedResolver {
    fn resolve(&self, name: Name) -> Resolving {
        let (guard, port) = (self.guard.clone(), self.port);
        Box::pin(async move {
            let name = name.as_str();
            let mut refusal = FetchError::Failed(format!("{name} has no address"));
            let found = tokio::net::lookup_host((name, port)).await?;
            let admitted: Vec<SocketAddr> = found
                .filter(|&address| guard.admit_address(Some(name), address).map_err(|why| refusal = why).is_ok())
                .collect();
            if admitted.is_empty() { Err(refusal.into()) } else { Ok(Box::new(admitted.into_iter()) as Addrs) }
        })
    }
}

fn charset(headers: &HeaderMap) -> Option<String> {
    let content_type = headers.get(CONTENT_TYPE)?.to_str().ok()?.to_ascii_lowercase();
    let value = content_type.split(';').find_map(|parameter| parameter.trim().strip_prefix("charset="))?;
    Some(value.trim_matches('"').into())
}
