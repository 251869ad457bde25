//! Opens a WebSocket to an address that the owner chose or approved.

use std::net::SocketAddr;

use anyhow::{Context, ensure};
use axum::http::header::DATE;
use jiff::Timestamp;
use tokio::net::TcpStream;
use tokio_tungstenite::{MaybeTlsStream, client_async_tls_with_config};
use url::Url;

use super::{LimitCounts, SEND_BUFFER, Socket, StallGuard, socket_config};
use crate::http::parse_http_date;

pub type Dialled = Socket<MaybeTlsStream<StallGuard>>;

/// Also gives the address that answered. The caller sets the deadline.
pub async fn dial(url: &str, max_frame: usize, limits: &LimitCounts) -> anyhow::Result<(Dialled, SocketAddr)> {
    dial_with_date(url, max_frame, limits).await.map(|(socket, address, _)| (socket, address))
}

/// The same, with the time by the server's clock where it gives one.
pub async fn dial_with_date(
    url: &str,
    max_frame: usize,
    limits: &LimitCounts,
) -> anyhow::Result<(Dialled, SocketAddr, Option<Timestamp>)> {
    let url = Url::parse(url).context("the URL is not valid")?;
    ensure!(matches!(url.scheme(), "ws" | "wss"), "the URL does not start with ws:// or wss://");
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let stream = TcpStream::connect((host, url.port_or_known_default().unwrap_or_default())).await?;
    stream.set_nodelay(true)?;
    socket2::SockRef::from(&stream).set_send_buffer_size(SEND_BUFFER as usize)?;
    let (address, config) = (stream.peer_addr()?, Some(socket_config(max_frame)));
    semcast_sdk::install_crypto();
    let opened = client_async_tls_with_config(url.as_str(), StallGuard::new(stream, None, limits), config, None).await;
    let (socket, answer) = opened.map_err(|error| anyhow::anyhow!("{error}"))?;
    let date = answer.headers().get(DATE).and_then(|date| parse_http_date(date.to_str().ok()?));
    Ok((Socket::new(socket, limits), address, date))
}
