//! A device that the gateway finds and dials.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use serde::{Deserialize, Serialize};
use tokio::net::{TcpListener, TcpStream, ToSocketAddrs};
use tokio::sync::Mutex;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;

use crate::discovery::{DEVICE_SERVICE, Discovery};
use crate::link::{Challenge, Frame, Side, random_hex};
use crate::{CLOSE_REVOKED, Error, Event, Payload, Sequence};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_HANDSHAKES: usize = 32;
const MAX_FRAME: usize = 1 << 20;

type Link = WebSocketStream<TcpStream>;

/// It belongs to the first gateway that approves it, until that revokes it or its file is deleted.
///
/// It answers the gateway only while [`next`](Self::next) or [`next_live`](Self::next_live) is awaited.
pub struct Endpoint {
    name: String,
    listener: TcpListener,
    memory: Arc<Mutex<Memory>>,
    handshakes: JoinSet<Option<Link>>,
    link: Option<Link>,
    discovery: Option<Discovery>,
}

#[derive(Default, Serialize, Deserialize)]
struct Memory {
    #[serde(skip)]
    path: PathBuf,
    id: String,
    secret: Option<String>,
    after: Option<Sequence>,
}

impl Endpoint {
    /// `file` keeps its id, its secret and its place among the events.
    pub async fn bind(name: &str, address: impl ToSocketAddrs, file: impl Into<PathBuf>) -> Result<Self, Error> {
        let (memory, listener) = (Memory::open(file.into())?, TcpListener::bind(address).await?);
        Ok(Self {
            name: name.into(),
            listener,
            memory: Arc::new(Mutex::new(memory)),
            handshakes: JoinSet::new(),
            link: None,
            discovery: None,
        })
    }

    /// Shows it to gateways on the network. Without this, the owner adds it by its address.
    pub async fn advertise(&mut self) -> Result<(), Error> {
        let (address, id) = (self.address()?, self.memory.lock().await.id.clone());
        self.discovery.insert(Discovery::new()?).advertise(DEVICE_SERVICE, &self.name, &id, address)
    }

    pub fn address(&self) -> Result<SocketAddr, Error> {
        Ok(self.listener.local_addr()?)
    }

    /// The next event that is happening now and of a known type, or a gap.
    pub async fn next_live(&mut self) -> Result<Event, Error> {
        loop {
            let event = self.next().await?;
            if !event.replayed && event.payload() != Payload::Unknown {
                return Ok(event);
            }
        }
    }

    /// The next event, each once across restarts. After [`Error::Unauthorized`] it waits for a new approval.
    pub async fn next(&mut self) -> Result<Event, Error> {
        loop {
            let frame = tokio::select! {
                // A gateway dials again only when it has given the old link up, so that one is read no further.
                biased;
                Some(opened) = self.handshakes.join_next() => {
                    self.link = opened.ok().flatten().or(self.link.take());
                    continue;
                }
                Some(frame) = async { Some(self.link.as_mut()?.next().await) } => frame,
                Ok((stream, _)) = self.listener.accept(), if self.handshakes.len() < MAX_HANDSHAKES => {
                    let opening = timeout(HANDSHAKE_TIMEOUT, open(stream, self.name.clone(), self.memory.clone()));
                    self.handshakes.spawn(async { opening.await.ok()? });
                    continue;
                }
                else => continue,
            };
            match frame {
                Some(Ok(Message::Text(text))) => {
                    let (event, mut memory): (Event, _) = (serde_json::from_str(&text)?, self.memory.lock().await);
                    // The old link may have brought it after the new one was told where to start.
                    if event.sequence.is_none_or(|sequence| Some(sequence) > memory.after) {
                        memory.after = event.cursor().or(memory.after);
                        return memory.save().map(|()| event).map_err(Error::from);
                    }
                }
                Some(Ok(Message::Close(Some(close)))) if u16::from(close.code) == CLOSE_REVOKED => {
                    let mut memory = self.memory.lock().await;
                    (memory.secret, memory.after, self.link) = (None, None, None);
                    memory.save()?;
                    return Err(Error::Unauthorized(close.reason.to_string()));
                }
                Some(Ok(_)) => {}
                _ => self.link = None,
            }
        }
    }

    /// Sends text or JSON to the TV's app.
    pub async fn reply(&mut self, data: &impl Serialize) -> Result<(), Error> {
        let frame = Frame::Reply { data: serde_json::to_value(data)? };
        let sent = async { send(self.link.as_mut()?, &frame).await }.await;
        sent.ok_or_else(|| Error::Unreachable("no gateway is connected".into()))
    }
}

impl Memory {
    fn open(path: PathBuf) -> Result<Self, Error> {
        let memory = match std::fs::read(&path) {
            Ok(bytes) => Self { path, ..serde_json::from_slice(&bytes).map_err(io::Error::other)? },
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                Self { path, id: random_hex(6), ..Self::default() }
            }
            Err(error) => return Err(error.into()),
        };
        Ok(memory.save().map(|()| memory)?)
    }

    /// Through a temporary file, which only its owner can read.
    fn save(&self) -> io::Result<()> {
        let mut file =
            tempfile::NamedTempFile::new_in(std::path::absolute(&self.path)?.parent().unwrap_or(&self.path))?;
        file.write_all(&serde_json::to_vec(self)?)?;
        file.persist(&self.path).map(drop).map_err(|failed| failed.error)
    }
}

/// Gives the link once the gateway has proved itself.
async fn open(stream: TcpStream, name: String, memory: Arc<Mutex<Memory>>) -> Option<Link> {
    let own = stream.local_addr().ok().map(|own| SocketAddr::new(own.ip().to_canonical(), own.port()))?;
    let config = WebSocketConfig::default().max_frame_size(Some(MAX_FRAME)).max_message_size(Some(MAX_FRAME));
    let mut link = tokio_tungstenite::accept_async_with_config(stream, Some(config)).await.ok()?;
    let opening = receive(&mut link).await?;
    let mut known = memory.lock().await;
    match (opening, known.secret.clone()) {
        (Frame::Pair { secret, .. }, None) => {
            known.secret = Some(secret);
            known.save().ok()?;
            let id = Some(known.id.clone());
            drop(known);
            send(&mut link, &Frame::Paired { id, name: Some(name) }).await.and(None)
        }
        (Frame::Hello { nonce: gateway_nonce, address, .. }, Some(secret)) if address.parse() == Ok(own) => {
            let (after, nonce) = (known.after, random_hex(16));
            drop(known);
            let challenge =
                Challenge { secret: &secret, gateway_nonce: &gateway_nonce, device_nonce: &nonce, address: &address };
            send(&mut link, &Frame::Proof { nonce: nonce.clone(), proof: challenge.proof(Side::Device), after })
                .await?;
            matches!(receive(&mut link).await?, Frame::Welcome { proof } if challenge.is_met(Side::Gateway, &proof))
                .then_some(link)
        }
        _ => None,
    }
}

async fn send(link: &mut Link, frame: &Frame) -> Option<()> {
    link.send(serde_json::to_string(frame).ok()?.into()).await.ok()
}

async fn receive(link: &mut Link) -> Option<Frame> {
    serde_json::from_slice(&link.next().await?.ok()?.into_data()).ok()
}
