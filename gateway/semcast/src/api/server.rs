//! Accepts connections, within limits.

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::Semaphore;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tracing::warn;

use super::socket::closed_at;
use super::stall::StallGuard;
use super::{Api, router};

const MAX_CONNECTIONS: u64 = 16_384;
/// Descriptors that connections leave for the database, sources and fetches.
const RESERVED_FILES: u64 = 256;
const BACKLOG: u32 = 4096;
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HEADERS: usize = 32 << 10;
/// What the system holds for a peer that does not read. Left alone, it grows to megabytes.
const SEND_BUFFER: u32 = 64 << 10;

pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.set_send_buffer_size(SEND_BUFFER)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

pub async fn serve(listener: TcpListener, api: Arc<Api>) {
    let (places, router) = (Arc::new(Semaphore::new(connection_limit())), router(api.clone()));
    while let Some(accepted) = api.stop.run_until_cancelled(listener.accept()).await {
        match (accepted, places.clone().try_acquire_owned()) {
            (Ok((stream, _)), Ok(place)) => {
                let _ = stream.set_nodelay(true);
                api.connections.spawn(converse(StallGuard::new(stream, place), router.clone(), api.stop.clone()));
            }
            (Ok(_), Err(_)) => closed_at("connections", "the gateway has its most connections"),
            (Err(error), _) => {
                warn!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn converse(stream: StallGuard, router: Router, stop: CancellationToken) {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).max_buf_size(MAX_HEADERS);
    let mut connection =
        pin!(http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router)).with_upgrades());
    if stop.run_until_cancelled(connection.as_mut()).await.is_none() {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}

/// Raises the limit on open files as far as it needs to and may.
fn connection_limit() -> usize {
    let wanted = MAX_CONNECTIONS + RESERVED_FILES;
    let (mut files, ceiling) = getrlimit(Resource::RLIMIT_NOFILE).unwrap_or((1024, 1024));
    if files < wanted && setrlimit(Resource::RLIMIT_NOFILE, wanted.min(ceiling), ceiling).is_ok() {
        files = wanted.min(ceiling);
    }
    let limit = files.saturating_sub(RESERVED_FILES).clamp(16, MAX_CONNECTIONS);
    if limit < MAX_CONNECTIONS {
        warn!(limit, "the system's limit on open files allows only this many connections");
    }
    limit as usize
}
