//! What the gateway's WebSockets have in common: small buffers, and a check that the peer is still there.

use std::pin::Pin;
use std::time::Duration;

use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::ws::{CloseFrame, Message, Utf8Bytes, WebSocket, WebSocketUpgrade, close_code};
use bytes::Bytes;
use futures_util::SinkExt;
use tokio::time::{Instant, Sleep, sleep, timeout};
use tracing::info;

use super::ApiError;
use crate::metrics;

/// A peer is pinged this often, and closed if it has not answered by the next time.
pub const PING_EVERY: Duration = Duration::from_secs(30);
const CLOSE_TIMEOUT: Duration = Duration::from_millis(500);

pub type Upgrade = Result<WebSocketUpgrade, WebSocketUpgradeRejection>;

pub fn accept(upgrade: Upgrade, max_frame: usize) -> Result<WebSocketUpgrade, ApiError> {
    let upgrade =
        upgrade.map_err(|rejection| ApiError::bad_request(format!("not a WebSocket request: {rejection}")))?;
    Ok(upgrade.read_buffer_size(512).write_buffer_size(0).max_frame_size(max_frame).max_message_size(max_frame))
}

pub struct Socket {
    socket: WebSocket,
    ping: Pin<Box<Sleep>>,
    has_answered: bool,
}

impl Socket {
    pub fn new(socket: WebSocket) -> Self {
        Self { socket, ping: Box::pin(sleep(PING_EVERY)), has_answered: true }
    }

    /// Whether the peer is still there.
    pub async fn send(&mut self, text: Utf8Bytes) -> bool {
        self.socket.send(Message::Text(text)).await.is_ok()
    }

    /// The next text or binary frame, or `None` once the peer has gone. Dropping the future loses no frame.
    pub async fn receive(&mut self) -> Option<Bytes> {
        loop {
            let frame = tokio::select! {
                biased;
                frame = self.socket.recv() => frame?,
                () = &mut self.ping => {
                    if !std::mem::take(&mut self.has_answered) {
                        closed_at("ping", "a peer answered no ping");
                        return None;
                    }
                    self.ping.as_mut().reset(Instant::now() + PING_EVERY);
                    self.socket.send(Message::Ping(Bytes::new())).await.ok()?;
                    continue;
                }
            };
            self.has_answered = true;
            match frame.map_err(|error| error.into_inner().downcast::<tokio_tungstenite::tungstenite::Error>()) {
                Ok(Message::Text(text)) => return Some(text.into()),
                Ok(Message::Binary(bytes)) => return Some(bytes),
                Ok(_) => {}
                Err(Ok(error)) if matches!(*error, tokio_tungstenite::tungstenite::Error::Capacity(_)) => {
                    closed_at("frame_size", &error.to_string());
                    self.close(close_code::SIZE, &error.to_string()).await;
                    return None;
                }
                Err(_) => return None,
            }
        }
    }

    pub async fn close_for_stop(&mut self) {
        self.close(close_code::AWAY, "the gateway is stopping").await;
    }

    pub async fn close(&mut self, code: u16, reason: &str) {
        let frame = Message::Close(Some(CloseFrame { code, reason: reason.into() }));
        let _ = timeout(CLOSE_TIMEOUT, async { self.socket.send(frame).await.and(self.socket.close().await) }).await;
    }
}

pub fn closed_at(limit: &str, detail: &str) {
    metrics::CONNECTIONS_CLOSED.with_label_values(&[limit]).inc();
    info!(limit, detail, "closed a connection");
}
