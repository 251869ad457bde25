//! A media server or a home hub that is asked over HTTP and tells over a WebSocket.

use std::time::Duration;

use jiff::Timestamp;
use reqwest::header::{DATE, HeaderValue};
use reqwest::{Method, RequestBuilder, StatusCode};
use semcast_io::fetch::{FetchError, Fetcher, read_body, within};
use semcast_io::http::parse_http_date;
use semcast_io::input::Interruption;
use semcast_io::net::{Dialled, dial_with_date};
use tokio::time::timeout;
use url::Url;

use super::address::{Address, DIAL_TIMEOUT, is_off};
use super::{Link, reason};
use crate::registry::{KeyError, Keys};

/// Bytes of one reply. A list of sessions can hold each one's whole queue.
pub const MAX_REPLY: usize = 8 << 20;
const REPLY_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_TOKEN: usize = 4096;

pub struct Server {
    /// Its name in words.
    pub product: &'static str,
    /// It ends with a slash.
    pub base: Url,
    pub token: Option<String>,
    fetcher: Option<Fetcher>,
}

pub struct Reply {
    pub status: StatusCode,
    /// The time by the server's clock.
    pub date: Option<Timestamp>,
    /// `None` if it is over the limit.
    pub body: Option<Vec<u8>>,
}

impl Server {
    /// Reads `token` and `tls`. `path` is that of the server's root.
    pub fn read(
        product: &'static str,
        address: &Address,
        usual_port: u16,
        path: &str,
        keys: &mut Keys<'_>,
    ) -> Result<Self, KeyError> {
        let token = address.setting("token", keys.credential("token")?);
        let is_fit =
            |token: &String| token.len() <= MAX_TOKEN && token.bytes().all(|one| one.is_ascii_graphic() && one != b'"');
        if !token.iter().all(is_fit) {
            return Err(KeyError::new(
                "token",
                "the token has a space, a quote or another character that no token has",
            ));
        }
        let tls = address.setting("tls", keys.get::<bool>("tls")?.map(|tls| tls.to_string()));
        let tls = tls.map(|tls| tls.parse().map_err(|_| KeyError::new("tls", "tls is true or false"))).transpose()?;
        let (scheme, usual_port) = if tls == Some(true) { ("https", 443) } else { ("http", usual_port) };
        let slash = if path.is_empty() { "" } else { "/" };
        let base = format!("{scheme}://{}:{}/{path}{slash}", address.host, address.port.unwrap_or(usual_port));
        let base = base.parse().map_err(|error| KeyError::new("input", format!("the URL is not valid: {error}")))?;
        Ok(Self { product, base, token, fetcher: None })
    }

    /// Each part of `path` is escaped, so an id that the server gave stays one part.
    pub fn url(&self, path: &[&str], query: &[(&str, &str)]) -> Url {
        let mut url = self.base.clone();
        if let Ok(mut parts) = url.path_segments_mut() {
            parts.pop_if_empty().extend(path);
        }
        if !query.is_empty() {
            url.query_pairs_mut().extend_pairs(query);
        }
        url
    }

    /// It follows no redirect, so the token reaches no other host. `finish` adds headers and a body.
    pub async fn ask(
        &mut self,
        link: &Link<'_>,
        method: Method,
        url: Url,
        finish: impl FnOnce(RequestBuilder) -> RequestBuilder,
    ) -> Result<Reply, Interruption> {
        let fetcher = self.fetcher.get_or_insert_with(|| link.context.fetcher().trusting(&self.base));
        let exchange = async {
            let answer = finish(fetcher.request(method, &url)?).send().await?;
            let date = answer.headers().get(DATE).and_then(|date| parse_http_date(date.to_str().ok()?));
            let status = answer.status();
            match read_body(answer, MAX_REPLY).await {
                Err(error @ FetchError::TooLarge(_)) => {
                    link.bad_reply(error);
                    Ok(Reply { status, date, body: None })
                }
                body => Ok::<_, FetchError>(Reply { status, date, body: Some(body?) }),
            }
        };
        within(REPLY_TIMEOUT, exchange).await.map_err(|error| is_off(self.product, error))
    }

    /// Also gives the time by the server's clock.
    pub async fn socket(&self, link: &Link<'_>, mut url: Url) -> Result<(Dialled, Option<Timestamp>), Interruption> {
        let _ = url.set_scheme(if url.scheme() == "https" { "wss" } else { "ws" });
        let limits = &link.context.parts.lane.metrics.limits;
        let dialled = timeout(DIAL_TIMEOUT, dial_with_date(url.as_str(), MAX_REPLY, limits)).await;
        let (socket, _, date) = dialled.map_err(|_| is_off(self.product, "it does not answer"))?.map_err(|error| {
            let status = error.to_string().strip_prefix("HTTP error: ").and_then(|rest| rest.get(..3)?.parse().ok());
            status.map_or_else(|| is_off(self.product, format!("{error:#}")), |status| self.refusal(status))
        })?;
        Ok((socket, date))
    }

    /// What it means that the server answers this where it should answer 200.
    pub fn refusal(&self, status: StatusCode) -> Interruption {
        let product = self.product;
        match status.as_u16() {
            401 | 403 if self.token.is_none() => {
                Interruption::new(reason::BAD_TOKEN, format!("{product} needs a token, and none is set"))
            }
            401 => self.bad_token(),
            403 => {
                Interruption::new(reason::BAD_TOKEN, format!("{product} does not let this token see what is playing"))
            }
            500.. => is_off(product, format!("it answers {status}")),
            _ => self.unrecognised(&format!("it answers {status}")),
        }
    }

    pub fn bad_token(&self) -> Interruption {
        Interruption::new(
            reason::BAD_TOKEN,
            format!("{} refuses the token, which is wrong or was revoked", self.product),
        )
    }

    pub fn unrecognised(&self, sign: &str) -> Interruption {
        Interruption::new(
            reason::UNRECOGNISED,
            format!("what is there does not seem to be {}: {sign}; check the port, the path and tls", self.product),
        )
    }

    pub fn closed(&self) -> Interruption {
        is_off(self.product, "it has closed the connection")
    }
}

/// A header that debug output leaves out.
pub fn secret_header(text: &str) -> HeaderValue {
    let mut value = HeaderValue::from_str(text).unwrap_or(HeaderValue::from_static(""));
    value.set_sensitive(true);
    value
}
