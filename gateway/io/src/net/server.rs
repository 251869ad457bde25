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
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::{Admission, AnonymousConnections, LimitCounts, SEND_BUFFER, StallGuard, tls};

pub const MAX_CONNECTIONS: usize = 16_384;
const BACKLOG: u32 = 4096;
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HEADERS: usize = 32 << 10;

/// The other end of a request.
#[derive(Clone)]
pub struct Peer {
    pub admission: Arc<Admission>,
    pub is_secure: bool,
    pub limits: LimitCounts,
}

#[derive(Clone)]
pub struct Server {
    pub router: Router,
    pub tls: tls::Acceptor,
    pub limits: LimitCounts,
    pub stop: CancellationToken,
}

pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.set_send_buffer_size(SEND_BUFFER)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

impl Server {
    /// Serves until `stop`. Whoever stops it can wait on `connections`.
    pub async fn serve(self, listener: TcpListener, max_connections: usize, connections: TaskTracker) {
        let permits = Arc::new(Semaphore::new(max_connections));
        let anonymous = AnonymousConnections::default();
        while let Some(accepted) = self.stop.run_until_cancelled(listener.accept()).await {
            match accepted {
                Ok((stream, from)) => {
                    if let Some(permit) = self.make_room(&permits, &anonymous).await {
                        connections.spawn(self.clone().attend(stream, permit, anonymous.enter(from.ip())));
                    }
                }
                Err(error) => {
                    self.limits.met("accept", &error.to_string());
                    sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }

    async fn make_room(
        &self,
        permits: &Arc<Semaphore>,
        anonymous: &AnonymousConnections,
    ) -> Option<OwnedSemaphorePermit> {
        if permits.available_permits() == 0 {
            let Some(evicted) = anonymous.evict() else {
                self.limits.met("connections", "the gateway has its most connections, and refuses another");
                return None;
            };
            let detail = format!("the gateway is full; {evicted} loses a connection that showed no token");
            self.limits.met("connections", &detail);
        }
        timeout(Duration::from_millis(100), permits.clone().acquire_owned()).await.ok()?.ok()
    }

    async fn attend(self, stream: TcpStream, permit: OwnedSemaphorePermit, admission: Admission) -> Option<()> {
        let (evicted, admission) = (admission.evicted.clone(), Arc::new(admission));
        let conversation = async {
            // Until it speaks, a connection costs no buffers.
            let mut first = [0];
            let spoken = self.stop.run_until_cancelled(timeout(HEADER_TIMEOUT, stream.peek(&mut first))).await?;
            spoken.inspect_err(|_| self.limits.met("silence", "it connected and sent nothing")).ok()?.ok()?;
            stream.set_nodelay(true).ok()?;
            let stream = StallGuard::new(stream, Some(permit), &self.limits);
            let limits = self.limits.clone();
            match self.tls.for_first_byte(first[0]) {
                Some(tls) => {
                    let stream = Box::pin(timeout(HEADER_TIMEOUT, tls.accept(stream))).await.ok()?.ok()?;
                    Box::pin(self.converse(Box::new(stream), Peer { admission, is_secure: true, limits })).await;
                }
                None => Box::pin(self.converse(stream, Peer { admission, is_secure: false, limits })).await,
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
