//! Asks an address that may be anything. The SDK's client is too trusting for that: it sends its token first, and
//! waits long.

use std::time::Duration;

use jiff::Timestamp;
use reqwest::StatusCode;
use reqwest::header::DATE;
use semcast_io::fetch::FetchError;
use semcast_io::http::{is_http_url, parse_http_date};
use semcast_sdk::Problem;
use serde::de::DeserializeOwned;
use url::Url;

pub const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_ANSWER: usize = 16 << 20;

pub struct Probe {
    base: Url,
    http: reqwest::Client,
    /// Set once the address has shown itself to be a gateway's.
    pub token: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum ProbeError {
    #[error("{0}")]
    Unreachable(String),
    #[error("it gave no answer in {} s", TIMEOUT.as_secs())]
    TimedOut,
    #[error("{}", .0.detail)]
    Refused(Problem),
    #[error("it answered {0}, and not as a gateway does")]
    NotAGateway(StatusCode),
}

impl Probe {
    /// `None` if the address is no gateway's URL, nor `HOST:PORT`.
    pub fn new(address: &str) -> Option<Self> {
        let (scheme, rest) = address.split_once("://").unwrap_or(("http", address));
        let base = Url::parse(&format!("{}://{}/", scheme.replace("ws", "http"), rest.trim_end_matches('/'))).ok();
        let base = base.filter(is_http_url)?;
        semcast_sdk::install_crypto();
        let http = reqwest::Client::builder().no_proxy().timeout(TIMEOUT).redirect(reqwest::redirect::Policy::none());
        let http = if base.scheme() == "http" { http.tls_certs_only([]) } else { http };
        Some(Self { base, http: http.build().ok()?, token: None })
    }

    /// Gives the time by its clock.
    pub async fn check_health(&self) -> Result<Option<Timestamp>, ProbeError> {
        let (body, date) = self.get("healthz").await?;
        if body.trim_ascii() == b"ok" { Ok(date) } else { Err(ProbeError::NotAGateway(StatusCode::OK)) }
    }

    pub async fn json<T: DeserializeOwned>(&self, path: &str) -> Result<T, ProbeError> {
        serde_json::from_slice(&self.get(path).await?.0).map_err(|_| ProbeError::NotAGateway(StatusCode::OK))
    }

    /// A metric that has no labels.
    pub async fn gauge(&self, name: &str) -> Option<usize> {
        let text = String::from_utf8(self.get("metrics").await.ok()?.0).ok()?;
        text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' ')?.parse().ok())
    }

    async fn get(&self, path: &str) -> Result<(Vec<u8>, Option<Timestamp>), ProbeError> {
        let failed = |error: reqwest::Error| match error.is_timeout() {
            true => ProbeError::TimedOut,
            false => ProbeError::Unreachable(FetchError::from(error).to_string()),
        };
        let request = self.http.get(self.base.join(path).unwrap_or_else(|_| self.base.clone()));
        let request = self.token.iter().fold(request, |request, token| request.bearer_auth(token.trim()));
        let (mut answer, mut body) = (request.send().await.map_err(failed)?, Vec::new());
        while let Some(chunk) = answer.chunk().await.map_err(failed)? {
            body.extend_from_slice(&chunk);
            if body.len() > MAX_ANSWER {
                return Err(ProbeError::NotAGateway(answer.status()));
            }
        }
        if !answer.status().is_success() {
            return Err(
                serde_json::from_slice(&body).map_or(ProbeError::NotAGateway(answer.status()), ProbeError::Refused)
            );
        }
        let date = answer.headers().get(DATE).and_then(|date| parse_http_date(date.to_str().ok()?));
        Ok((body, date))
    }
}
