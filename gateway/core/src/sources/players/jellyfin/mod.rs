//! A player of a Jellyfin server.

mod quick_connect;
pub mod sessions;

use std::convert::Infallible;
use std::future::ready;
use std::time::Duration;

use reqwest::header::AUTHORIZATION;
use reqwest::{Method, StatusCode};
use semcast_film::Segment;
use semcast_io::input::Interruption;
use semcast_sdk::ReportedState;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use sessions::{Session, Tracker};
use sha2::{Digest, Sha256};
use tokio::time::{Instant, interval_at, sleep_until};
use url::Url;

use super::address::Address;
use super::choice::Choice;
use super::server::{Reply, Server, secret_header};
use super::{Link, Player, reason};
use crate::playback::{Report, Traits};
use crate::registry::{KeyError, Keys};

const PORT: u16 = 8096;
const KEEP_ALIVE: Duration = Duration::from_secs(30);
/// The socket tells of neither a revoked key nor a refused subscription, so the list is asked for as well.
const ASK_EVERY: Duration = Duration::from_secs(5);
/// How often it is asked for while something plays and the socket has yet to send one.
const POLL_EVERY: Duration = Duration::from_secs(1);

pub struct Jellyfin {
    server: Server,
    choice: Choice,
    /// The owner has given none, so the source signs in by itself.
    uses_quick_connect: bool,
    tracker: Tracker,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Message<'a> {
    message_type: String,
    #[serde(borrow)]
    data: Option<&'a RawValue>,
}

impl Player for Jellyfin {
    const TRAITS: Traits = Traits::RELAYED;

    fn open(input: &str, keys: &mut Keys<'_>) -> Result<Self, KeyError> {
        let address = Address::parse(input, &["token", "device", "user", "tls"])?;
        let server = Server::read("Jellyfin", &address, PORT, &address.path, keys)?;
        let choice = Choice::read(&address, keys)?;
        Ok(Self { uses_quick_connect: server.token.is_none(), tracker: Tracker::default(), server, choice })
    }

    async fn follow(&mut self, link: &mut Link<'_>) -> Result<Infallible, Interruption> {
        if self.uses_quick_connect {
            self.sign_in(link).await?;
        }
        let Err(why) = self.listen(link).await;
        // The next try signs in again, and says so.
        Err(if self.uses_quick_connect && why.reason == reason::BAD_TOKEN { self.server.closed() } else { why })
    }
}

impl Jellyfin {
    async fn listen(&mut self, link: &mut Link<'_>) -> Result<Infallible, Interruption> {
        let first = self.sessions(link).await?;
        if first.body.as_ref().is_some_and(|body| !body.trim_ascii_start().starts_with(b"[")) {
            return Err(self.server.unrecognised("it gives no list of sessions"));
        }
        let token = self.server.token.as_deref().unwrap_or_default();
        let url = self.server.url(&["socket"], &[("ApiKey", token), ("deviceId", &device_id(link))]);
        let (mut socket, _) = self.server.socket(link, url).await?;
        socket.send(json!({"MessageType": "SessionsStart", "Data": "0,1500"}).to_string()).await;
        link.up().await;
        self.tracker.reconnect();
        let mut keep_alive = interval_at(Instant::now() + KEEP_ALIVE, KEEP_ALIVE);
        let mut ask_at = Instant::now();
        let mut asked = None;
        let mut is_subscribed = false;
        loop {
            tokio::select! {
                biased;
                frame = socket.receive() => {
                    let frame = frame.ok_or_else(|| self.server.closed())?;
                    match serde_json::from_slice::<Message<'_>>(&frame) {
                        Ok(message) if message.message_type == "Sessions" => {
                            // Lists that were pushed while one was asked for may be older. Their last is as new.
                            asked = None;
                            is_subscribed = true;
                            self.take(link, message.data.map_or("null", RawValue::get).as_bytes(), None).await;
                            ask_at = Instant::now() + ASK_EVERY;
                        }
                        Ok(message) if message.message_type == "ForceKeepAlive" => keep_alive.reset_immediately(),
                        Ok(_) => {}
                        Err(error) => link.bad_reply(error),
                    }
                }
                _ = keep_alive.tick() => {
                    socket.send(json!({"MessageType": "KeepAlive"}).to_string()).await;
                }
                () = ready(()), if asked.is_some() => {
                    if let Some(Reply { body: Some(list), date, .. }) = asked.take() {
                        self.take(link, &list, date).await;
                    }
                    let is_polled = !is_subscribed && self.tracker.is_following();
                    ask_at = Instant::now() + if is_polled { POLL_EVERY } else { ASK_EVERY };
                }
                () = sleep_until(ask_at) => asked = Some(self.sessions(link).await?),
            }
        }
    }

    async fn take(&mut self, link: &Link<'_>, list: &[u8], date: Option<jiff::Timestamp>) {
        let at = Instant::now();
        let sessions = match Session::list(list) {
            Ok(sessions) => sessions,
            Err(error) => return link.bad_reply(error),
        };
        sessions
            .iter()
            .filter(|session| session.is_player())
            .for_each(|session| self.choice.note(&session.viewer(), link));
        let chosen: Vec<_> = sessions.iter().filter(|session| self.choice.fits(&session.viewer())).collect();
        if let Some(id) = self.tracker.choose(&chosen, date, at) {
            // A slow answer must not let the gap between two episodes be told as a stop.
            link.report(Report::of(ReportedState::Buffering)).await;
            let segments = self.segments(link, &id).await;
            self.tracker.set_segments(segments);
        }
        link.report(self.tracker.report(at)).await;
    }

    async fn sessions(&mut self, link: &Link<'_>) -> Result<Reply, Interruption> {
        let reply = self.ask(link, Method::GET, self.server.url(&["Sessions"], &[]), None).await?;
        if reply.status == StatusCode::OK { Ok(reply) } else { Err(self.server.refusal(reply.status)) }
    }

    /// A server before 10.10 has none, and a failure costs only them.
    async fn segments(&mut self, link: &Link<'_>, item: &str) -> Vec<Segment> {
        let reply = self.ask(link, Method::GET, self.server.url(&["MediaSegments", item], &[]), None).await;
        let body = reply.ok().filter(|reply| reply.status == StatusCode::OK).and_then(|reply| reply.body);
        let list = body.and_then(|body| serde_json::from_slice(&body).inspect_err(|error| link.bad_reply(error)).ok());
        sessions::segments(&list.unwrap_or_default())
    }

    /// The one way of signing a request that every release takes.
    async fn ask(
        &mut self,
        link: &Link<'_>,
        method: Method,
        url: Url,
        body: Option<Value>,
    ) -> Result<Reply, Interruption> {
        let token = self.server.token.as_ref().map(|token| format!("Token=\"{token}\""));
        // The server would rename the device that an owner's token belongs to.
        let device = self.uses_quick_connect.then(|| {
            let version = env!("CARGO_PKG_VERSION");
            format!("Client=\"semcast\", Device=\"semcast\", DeviceId=\"{}\", Version=\"{version}\"", device_id(link))
        });
        let login = format!("MediaBrowser {}", device.into_iter().chain(token).collect::<Vec<_>>().join(", "));
        let finish = |request: reqwest::RequestBuilder| {
            let request = request.header(AUTHORIZATION, secret_header(&login));
            body.into_iter().fold(request, |request, body| {
                request.header("content-type", "application/json").body(body.to_string())
            })
        };
        self.server.ask(link, method, url, finish).await
    }
}

/// Signing in under an id revokes that id's earlier token, so each source of each gateway has its own.
fn device_id(link: &Link<'_>) -> String {
    let gateway = link.context.parts.sign_ins.as_ref().map_or("", |kept| &kept.gateway_id);
    format!("semcast-{}", hex::encode(&Sha256::digest(format!("{gateway} {}", link.context.name()))[..8]))
}
