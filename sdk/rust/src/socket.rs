//! A WebSocket to the gateway that notices a dead link, and dials again with back-off.

use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::{self, Message, Utf8Bytes};
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream};
use url::Url;

use crate::{Backoff, CLOSE_REVOKED, Error, SEQUENCE_HEADER, Sequence};

pub(crate) const QUIET: Duration = Duration::from_secs(15);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const REDIAL: Backoff = Backoff::new(Duration::from_millis(100), Duration::from_secs(10));

pub(crate) struct Socket {
    /// Sent as `after` with each dial.
    pub cursor: Option<Sequence>,
    url: Url,
    token: String,
    quiet: Duration,
    stream: Option<WebSocketStream<MaybeTlsStream<TcpStream>>>,
    /// When to ping, to give the link up, or to dial again.
    alarm: Instant,
    pinged: bool,
    backoff: Backoff,
}

impl Socket {
    pub async fn open(url: Url, token: String, cursor: Option<Sequence>, quiet: Duration) -> Result<Self, Error> {
        let mut socket =
            Self { cursor, url, token, quiet, stream: None, alarm: Instant::now(), pinged: false, backoff: REDIAL };
        socket.connect().await?;
        Ok(socket)
    }

    /// The next text frame. An error is final. Dropping the future loses nothing.
    pub async fn receive(&mut self) -> Result<Utf8Bytes, Error> {
        loop {
            let Some(stream) = &mut self.stream else {
                sleep_until(self.alarm).await;
                match self.connect().await {
                    Err(error) if error.is_passing() => self.hang_up(),
                    other => other?,
                }
                continue;
            };
            match timeout_at(self.alarm, stream.next()).await {
                Ok(Some(Ok(Message::Close(Some(close))))) if u16::from(close.code) == CLOSE_REVOKED => {
                    self.hang_up();
                    return Err(Error::Unauthorized(close.reason.to_string()));
                }
                Ok(Some(Ok(frame))) => {
                    self.alarm = Instant::now() + self.quiet;
                    self.pinged = false;
                    self.backoff.reset();
                    if let Message::Text(text) = frame {
                        return Ok(text);
                    }
                }
                Err(_) if !self.pinged => {
                    (self.alarm, self.pinged) = (Instant::now() + self.quiet, true);
                    // A ping that cannot be sent shows as the missing answer.
                    let _ = timeout_at(self.alarm, stream.send(Message::Ping(Default::default()))).await;
                }
                _ => self.hang_up(),
            }
        }
    }

    fn hang_up(&mut self) {
        self.stream = None;
        self.alarm = Instant::now() + self.backoff.next_wait();
    }

    async fn connect(&mut self) -> Result<(), Error> {
        let mut url = self.url.clone();
        url.query_pairs_mut().extend_pairs(self.cursor.map(|at| ("after", at.to_string())));
        let request = url.as_str().replacen("http", "ws", 1).into_client_request();
        let mut request = request.map_err(|error| Error::unreachable(&error))?;
        let bearer = format!("Bearer {}", self.token).parse();
        let bearer = bearer.map_err(|_| Error::Unauthorized("it holds characters that no token has".into()))?;
        request.headers_mut().insert("authorization", bearer);
        let (stream, answer) = match timeout(CONNECT_TIMEOUT, tokio_tungstenite::connect_async(request)).await {
            Ok(Ok(opened)) => opened,
            Ok(Err(tungstenite::Error::Http(answer))) => {
                return Err(Error::from_answer(answer.status().as_u16(), answer.body().as_deref().unwrap_or_default()));
            }
            Ok(Err(error)) => return Err(Error::unreachable(&error)),
            Err(_) => return Err(Error::Unreachable(format!("no answer in {CONNECT_TIMEOUT:?}"))),
        };
        let start = answer.headers().get(SEQUENCE_HEADER).and_then(|value| value.to_str().ok()?.parse().ok());
        self.cursor = self.cursor.or(start);
        (self.stream, self.alarm, self.pinged) = (Some(stream), Instant::now() + self.quiet, false);
        Ok(())
    }
}
