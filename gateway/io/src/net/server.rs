//! Accepts connections, within limits.

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::warn;

use super::{Admission, AnonymousConnections, SEND_BUFFER, StallGuard, met_limit, tls};

const MAX_CONNECTIONS: u64 = 16_384;
/// Descriptors that connections leave for the database, sources and fetches.
const RESERVED_FILES: u64 = 256;
const BACKLOG: u32 = 4096;
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HEADERS: usize = 32 << 10;

/// The other end of a request.
#[derive(Clone)]
pub struct Peer {
    pub admission: Arc<Admission>,
    pub is_secure: bool,
}

#[derive(Clone)]
struct Server {
    router: Router,
    tls: Option<TlsAcceptor>,
    stop: CancellationToken,
}

pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.set_send_buffer_size(SEND_BUFFER)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// Until `stop`. Whoever stops it can wait on `connections`.
pub async fn serve(
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    router: Router,
    connections: TaskTracker,
    stop: CancellationToken,
) {
    let (places, anonymous) = (Arc::new(Semaphore::new(connection_limit())), AnonymousConnections::default());
    let server = Server { router, tls, stop: stop.clone() };
    while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, from)) => {
                if let Some(place) = find_place(&places, &anonymous).await {
                    connections.spawn(server.clone().attend(stream, place, anonymous.enter(from.ip())));
                }
            }
            Err(error) => {
                met_limit("accept", &error.to_string());
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn find_place(places: &Arc<Semaphore>, anonymous: &AnonymousConnections) -> Option<OwnedSemaphorePermit> {
    if places.available_permits() == 0 {
        let Some(evicted) = anonymous.evict() else {
            met_limit("connections", "the gateway has its most connections, and refuses another");
            return None;
        };
        met_limit("connections", &format!("the gateway is full; {evicted} loses a connection that showed no token"));
    }
    timeout(Duration::from_millis(100), places.clone().acquire_owned()).await.ok()?.ok()
}

impl Server {
    async fn attend(self, stream: TcpStream, place: OwnedSemaphorePermit, admission: Admission) -> Option<()> {
        let (evicted, admission) = (admission.evicted.clone(), Arc::new(admission));
        let conversation = async {
            // Until it speaks, a connection costs no buffers.
            let mut first = [0];
            let spoken = self.stop.run_until_cancelled(timeout(HEADER_TIMEOUT, stream.peek(&mut first))).await?;
            spoken.inspect_err(|_| met_limit("silence", "it connected and sent nothing")).ok()?.ok()?;
            stream.set_nodelay(true).ok()?;
            let stream = StallGuard::new(stream, Some(place));
            match self.tls.as_ref().filter(|_| first == [tls::HANDSHAKE]) {
                Some(tls) => {
                    let stream = Box::pin(timeout(HEADER_TIMEOUT, tls.accept(stream))).await.ok()?.ok()?;
                    Box::pin(self.converse(Box::new(stream), Peer { admission, is_secure: true })).await;
                }
                None => Box::pin(self.converse(stream, Peer { admission, is_secure: false })).await,
            }
            Some(())
        };
        evicted.run_until_cancelled(conversation).await?
    }

    async fn converse(&self, stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static, peer: Peer) {
        let router = TowerToHyperService::new(self.router.clone());
        let service = service_fn(move |mut request: Request<Incoming>| {
            request.extensions_mut().insert(peer.clone());
            router.call(request)
        });
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT);
        http.max_buf_size(MAX_HEADERS).max_header_size(MAX_HEADERS);
        let mut connection = pin!(http.serve_connection(TokioIo::new(stream), service).with_upgrades());
        if self.stop.run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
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
