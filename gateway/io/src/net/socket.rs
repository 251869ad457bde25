//! A WebSocket with small buffers, which checks that its peer is still there.

use std::pin::Pin;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{SinkExt, StreamExt};
use semcast_sdk::CLOSE_REVOKED;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{Instant, Sleep, sleep, timeout};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, WebSocketConfig};
use tokio_tungstenite::tungstenite::{Error, Message, Utf8Bytes};

use super::LimitCounts;

/// A peer is pinged this often, and closed if it has not answered by the next time.
pub const PING_EVERY: Duration = Duration::from_secs(30);
const PROBE_TIMEOUT: Duration = Duration::from_secs(3);
const CLOSE_TIMEOUT: Duration = Duration::from_millis(500);

pub fn socket_config(max_frame: usize) -> WebSocketConfig {
    let config = WebSocketConfig::default().read_buffer_size(max_frame / 64).write_buffer_size(0);
    config.max_frame_size(Some(max_frame)).max_message_size(Some(max_frame))
}

/// Each listener's task has room for this several times over, and for its largest wait, so what is large is boxed.
pub struct Socket<S> {
    socket: Box<WebSocketStream<S>>,
    ping: Pin<Box<Sleep>>,
    has_answered: bool,
    limits: LimitCounts,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Socket<S> {
    pub fn new(socket: WebSocketStream<S>, limits: &LimitCounts) -> Self {
        Self { socket: Box::new(socket), ping: Box::pin(sleep(PING_EVERY)), has_answered: true, limits: limits.clone() }
    }

    /// Whether the peer is still there.
    pub async fn send(&mut self, text: impl Into<Utf8Bytes>) -> bool {
        self.socket.send(Message::Text(text.into())).await.is_ok()
    }

    /// The next text or binary frame, or `None` once the peer has gone. Dropping the future loses no frame.
    pub async fn receive(&mut self) -> Option<Bytes> {
        loop {
            let frame = tokio::select! {
                biased;
                frame = self.socket.next() => frame?,
                () = &mut self.ping => {
                    if !self.has_answered {
                        self.limits.met("ping", "it answered no ping, and is closed");
                        return None;
                    }
                    Box::pin(self.ping_within(PING_EVERY)).await;
                    continue;
                }
            };
            self.has_answered = true;
            match frame {
                Ok(Message::Text(text)) => return Some(text.into()),
                Ok(Message::Binary(bytes)) => return Some(bytes),
                // Frames that are already buffered cost no read, and so would never let other tasks run.
                Ok(_) => tokio::task::coop::consume_budget().await,
                Err(Error::Capacity(error)) => {
                    self.limits.met("frame_size", &error.to_string());
                    self.close(CloseCode::Size, &error.to_string()).await;
                    return None;
                }
                Err(_) => return None,
            }
        }
    }

    /// There is reason to think that the peer has gone: it has to answer soon.
    pub async fn probe(&mut self) {
        if self.has_answered || self.ping.deadline() > Instant::now() + PROBE_TIMEOUT {
            self.ping_within(PROBE_TIMEOUT).await;
        }
    }

    pub async fn close_for_stop(&mut self) {
        self.close(CloseCode::Away, "the gateway is stopping").await;
    }

    pub async fn close_as_revoked(&mut self) {
        self.close(CLOSE_REVOKED.into(), "the owner has revoked this device").await;
    }

    pub async fn close(&mut self, code: CloseCode, reason: &str) {
        let frame = CloseFrame { code, reason: reason.into() };
        let _ = Box::pin(timeout(CLOSE_TIMEOUT, self.socket.as_mut().close(Some(frame)))).await;
    }

    async fn ping_within(&mut self, time_limit: Duration) {
        self.has_answered = false;
        self.ping.as_mut().reset(Instant::now() + time_limit);
        // One that cannot be sent shows as the missing answer.
        let _ = self.socket.send(Message::Ping(Bytes::new())).await;
    }
}
