//! One TV: reads its documents, and opens its WebSocket. Nothing that it says leads to another host.

use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use axum::http::header::SEC_WEBSOCKET_PROTOCOL;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use semcast_io::fetch::{FetchError, Fetcher, Guard, read_body, within, without_secrets};
use semcast_io::net::{LimitCounts, Socket, StallGuard, socket_config};
use semcast_sdk::hybridcast::HybridcastTv;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_tungstenite::client_async_with_config;
use tokio_tungstenite::tungstenite::Error;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use url::{Host, Url};

use crate::hybridcast::SUBPROTOCOL;
use crate::hybridcast::documents::Document;
use crate::message_body::MAX_BODY;

pub const TIMEOUT: Duration = Duration::from_secs(5);
/// Of a document or a list of channels.
pub const MAX_ANSWER: usize = 1 << 20;
const MAX_URL: usize = 2048;
pub const NOT_ADMITTED: &str = "the TV does not admit this gateway. A semcast receiver has to approve its address, and \
                                a retail TV may want a handshake that is not public";

pub struct Tv {
    pub about: HybridcastTv,
    pub(super) control: Option<Url>,
    pub(super) fetcher: Fetcher,
    socket: Url,
}

/// The host that the owner named or that answered a search, and the address at which that was reached.
struct Home {
    url: Url,
    address: Option<IpAddr>,
}

impl Tv {
    /// `url` is that of its device description, or of its Hybridcast service's document.
    pub async fn read(url: Url) -> anyhow::Result<Self> {
        let fetcher = Fetcher::new(Guard { allowed: Vec::new(), offline: true }).trusting(&url);
        let (mut document, apps, address) = fetch(&fetcher, url.clone()).await?;
        let name = url.host_str().unwrap_or_default().into();
        let mut about = HybridcastTv { name, url: url.to_string(), ..HybridcastTv::default() };
        let home = Home { url, address };
        if let Document::Device { name, model, udn } = document {
            about = HybridcastTv { id: udn, name: name.unwrap_or(about.name), model, ..about };
            let apps = apps.context("it names no Application-URL, so it is no DIAL device")?;
            let service = home.check(&format!("{}/Hybridcast", apps.trim().trim_end_matches('/')), "http")?;
            document = fetch(&fetcher, service).await?.0;
        }
        let Document::Service { socket_url, control_url } = document else { bail!("it has no Hybridcast service") };
        let control = control_url.map(|url| home.check(&url, "http")).transpose()?;
        Ok(Self { about, control, fetcher, socket: home.check(&socket_url, "ws")? })
    }

    pub fn host(&self) -> Option<&str> {
        self.socket.host_str()
    }

    pub async fn connect(&self, limits: &LimitCounts) -> anyhow::Result<Socket<StallGuard>> {
        let mut request = self.socket.as_str().into_client_request()?;
        request.headers_mut().insert(SEC_WEBSOCKET_PROTOCOL, HeaderValue::from_static(SUBPROTOCOL));
        request.headers_mut().insert("user-agent", HeaderValue::from_static("semcast"));
        let host = self.host().unwrap_or_default().trim_matches(['[', ']']);
        let open = async {
            let stream = TcpStream::connect((host, self.socket.port().unwrap_or(80))).await?;
            stream.set_nodelay(true)?;
            client_async_with_config(request, StallGuard::new(stream, None, limits), Some(socket_config(MAX_BODY)))
                .await
        };
        match timeout(TIMEOUT, open).await.map_err(|_| anyhow!("its WebSocket gives no answer in {TIMEOUT:?}"))? {
            Ok((socket, _)) => Ok(Socket::new(socket, limits)),
            Err(Error::Http(answer)) if answer.status() == StatusCode::UNAUTHORIZED => bail!(NOT_ADMITTED),
            Err(error) => bail!("its WebSocket does not open: {error}"),
        }
    }
}

impl Home {
    /// A TV that was called by name may answer with its address, which is then put back to the name.
    fn check(&self, written: &str, scheme: &str) -> anyhow::Result<Url> {
        let url = Url::parse(written).ok().filter(|url| url.scheme() == scheme && written.len() <= MAX_URL);
        let mut url =
            url.with_context(|| format!("it gives a URL that is no {scheme}:// URL of up to {MAX_URL} bytes"))?;
        let is_home = url.host() == self.url.host()
            || match url.host() {
                Some(Host::Ipv4(address)) => self.address == Some(address.into()),
                Some(Host::Ipv6(address)) => self.address == Some(address.into()),
                _ => false,
            };
        ensure!(is_home, "it points at another host: {}", without_secrets(url.as_str()));
        url.set_host(self.url.host_str())?;
        Ok(url)
    }
}

/// Also gives the `Application-URL`, and the address that answered.
async fn fetch(fetcher: &Fetcher, url: Url) -> anyhow::Result<(Document, Option<String>, Option<IpAddr>)> {
    let place = without_secrets(url.as_str());
    let read = async {
        let answer = fetcher.open(url, HeaderMap::new()).await.map_err(explained)?;
        let apps = answer.headers().get("application-url").and_then(|url| url.to_str().ok()).map(String::from);
        let address = answer.remote_addr().map(|address| address.ip());
        anyhow::Ok((Document::parse(&read_body(answer, MAX_ANSWER).await?)?, apps, address))
    };
    within(TIMEOUT, read).await.with_context(|| format!("cannot read {place}"))
}

pub fn explained(error: FetchError) -> anyhow::Error {
    match error {
        FetchError::Offline(host) => anyhow!("it redirects to another host: {host}"),
        FetchError::Status(StatusCode::UNAUTHORIZED) => anyhow!(NOT_ADMITTED),
        other => other.into(),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_url_leads_home_or_is_refused(
            scheme in "ws|http|file", user in "|tv\\.lan@", host in "tv\\.lan|10\\.0\\.0\\.[23]|localhost|\\[::1]", port in 81..=u16::MAX,
        ) {
            let home = Home { url: "http://tv.lan/".parse()?, address: Some([10, 0, 0, 2].into()) };
            let checked = home.check(&format!("{scheme}://{user}{host}:{port}/x"), "ws").ok().map(String::from);
            let is_home = scheme == "ws" && ["tv.lan", "10.0.0.2"].contains(&&*host);
            prop_assert_eq!(checked, is_home.then(|| format!("ws://{user}tv.lan:{port}/x")));
        }
    }
}
