use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::{self, Message};
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream};

use crate::data::Gap;
use crate::{Client, Error, Event, Filter, SEQUENCE_HEADER, Sequence, kind};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// A link that is silent this long is pinged, and given up after as long again.
const QUIET: Duration = Duration::from_secs(15);
const FIRST_RETRY: Duration = Duration::from_millis(100);
const LAST_RETRY: Duration = Duration::from_secs(10);

type Socket = WebSocketStream<MaybeTlsStream<TcpStream>>;

/// Events in order, each once. It reconnects and resumes by itself.
pub struct Subscription {
    client: Client,
    filter: Filter,
    cursor: Option<Sequence>,
    socket: Option<Socket>,
    /// When to ping, to give the link up, or to dial again.
    alarm: Instant,
    pinged: bool,
    retry: Duration,
}

impl Subscription {
    pub(crate) async fn open(client: Client, filter: Filter, cursor: Option<Sequence>) -> Result<Self, Error> {
        let mut subscription =
            Self { client, filter, cursor, socket: None, alarm: Instant::now(), pinged: false, retry: FIRST_RETRY };
        subscription.connect().await?;
        Ok(subscription)
    }

    /// The next event. An error is final. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Result<Event, Error> {
        Ok(self.next_with_json().await?.0)
    }

    /// Like [`next`](Self::next), with the event also as the gateway wrote it.
    pub async fn next_with_json(&mut self) -> Result<(Event, String), Error> {
        loop {
            let Some(socket) = &mut self.socket else {
                sleep_until(self.alarm).await;
                match self.connect().await {
                    Err(error) if error.is_passing() => self.hang_up(),
                    other => other?,
                }
                continue;
            };
            match timeout_at(self.alarm, socket.next()).await {
                Ok(Some(Ok(frame))) => {
                    (self.alarm, self.pinged, self.retry) = (Instant::now() + QUIET, false, FIRST_RETRY);
                    if let Message::Text(text) = frame {
                        return Ok((self.advance(serde_json::from_str(&text)?)?, text.to_string()));
                    }
                }
                Err(_) if !self.pinged => {
                    (self.alarm, self.pinged) = (Instant::now() + QUIET, true);
                    // A ping that cannot be sent shows as the missing answer.
                    let _ = timeout_at(self.alarm, socket.send(Message::Ping(Default::default()))).await;
                }
                _ => self.hang_up(),
            }
        }
    }

    /// Where a later run of the program can resume.
    pub fn cursor(&self) -> Option<Sequence> {
        self.cursor
    }

    fn advance(&mut self, event: Event) -> Result<Event, Error> {
        if event.kind == kind::GAP {
            self.cursor = Some(serde_json::from_value::<Gap>(event.data.clone())?.to);
        }
        self.cursor = event.sequence.or(self.cursor);
        Ok(event)
    }

    fn hang_up(&mut self) {
        self.socket = None;
        self.alarm = Instant::now() + self.retry;
        self.retry = (self.retry * 2).min(LAST_RETRY);
    }

    async fn connect(&mut self) -> Result<(), Error> {
        let mut url = self.client.url(&["events"]);
        url.query_pairs_mut().extend_pairs(self.filter.query().chain(self.cursor.map(|at| ("after", at.to_string()))));
        let mut request =
            url.as_str().replacen("http", "ws", 1).into_client_request().map_err(|error| Error::unreachable(&error))?;
        let bearer = format!("Bearer {}", self.client.token).parse();
        let bearer = bearer.map_err(|_| Error::Unauthorized("it holds characters that no token has".into()))?;
        request.headers_mut().insert("authorization", bearer);
        let (socket, answer) = match timeout(CONNECT_TIMEOUT, tokio_tungstenite::connect_async(request)).await {
            Ok(Ok(opened)) => opened,
            Ok(Err(tungstenite::Error::Http(answer))) => {
                return Err(Error::from_answer(answer.status().as_u16(), answer.body().as_deref().unwrap_or_default()));
            }
            Ok(Err(error)) => return Err(Error::unreachable(&error)),
            Err(_) => return Err(Error::Unreachable(format!("no answer in {CONNECT_TIMEOUT:?}"))),
        };
        let start = answer.headers().get(SEQUENCE_HEADER).and_then(|value| value.to_str().ok()?.parse().ok());
        self.cursor = self.cursor.or(start);
        (self.socket, self.alarm, self.pinged) = (Some(socket), Instant::now() + QUIET, false);
        Ok(())
    }
}
