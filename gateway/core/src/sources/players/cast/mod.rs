//! A Google Cast device.

mod channel;
pub mod status;

use std::convert::Infallible;
use std::io;
use std::time::Duration;

use channel::{CONNECTION, Channel, HEARTBEAT, MEDIA, RECEIVER, Received};
use semcast_io::input::Interruption;
use semcast_io::net::unverified_tls;
use semcast_sdk::ReportedState;
use serde_json::json;
use status::Media;
use tokio::time::{Instant, timeout, timeout_at};

use super::address::{Address, DIAL_TIMEOUT, is_off};
use super::{Link, Player, reason};
use crate::playback::{Report, Traits};
use crate::registry::{KeyError, Keys};

const PRODUCT: &str = "the Cast device";
const PORT: u16 = 8009;
const RECEIVER_ID: &str = "receiver-0";
/// Not every app pushes a seek or an advert.
const ASK_EVERY: Duration = Duration::from_secs(1);
const SILENCE: Duration = Duration::from_secs(4);

pub struct Cast(Address);

struct Connection {
    channel: Channel<unverified_tls::Stream>,
    media: Option<Media>,
}

impl Player for Cast {
    const TRAITS: Traits = Traits { has_previews: true, ..Traits::RELAYED };

    fn open(input: &str, _: &mut Keys<'_>) -> Result<Self, KeyError> {
        Address::parse(input, &[])?.without_path().map(Self)
    }

    async fn follow(&mut self, link: &mut Link<'_>) -> Result<Infallible, Interruption> {
        let connection = Connection { channel: self.connect().await?, media: None };
        connection.run(link).await.map_err(|error| is_off(PRODUCT, error))
    }
}

impl Cast {
    async fn connect(&self) -> Result<Channel<unverified_tls::Stream>, Interruption> {
        let stream = self.0.dial(PORT).await.map_err(|error| is_off(PRODUCT, error))?;
        let secured = timeout(DIAL_TIMEOUT, unverified_tls::connect(stream)).await;
        secured.map_err(|_| is_off(PRODUCT, "it does not answer"))?.map(Channel::new).map_err(|error| {
            if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::InvalidData) {
                let detail = format!("what is there is no Cast device ({error}); check the port");
                Interruption::new(reason::UNRECOGNISED, detail)
            } else {
                is_off(PRODUCT, error)
            }
        })
    }
}

impl Connection {
    async fn run(mut self, link: &mut Link<'_>) -> io::Result<Infallible> {
        self.channel.send(RECEIVER_ID, CONNECTION, json!({"type": "CONNECT"})).await?;
        self.channel.ask(RECEIVER_ID, RECEIVER).await?;
        let mut heard = Instant::now();
        let mut ask_at = heard + ASK_EVERY;
        loop {
            let Ok(received) = timeout_at(ask_at, self.channel.receive()).await else {
                if heard.elapsed() >= SILENCE {
                    link.silent_since = Some(heard);
                    return Err(io::Error::other("it does not answer"));
                }
                ask_at = Instant::now() + ASK_EVERY;
                self.ask().await?;
                continue;
            };
            heard = Instant::now();
            match received? {
                Ok(received) => self.take(received, link).await?,
                Err(fault) => link.bad_reply(fault),
            }
        }
    }

    async fn ask(&mut self) -> io::Result<()> {
        self.channel.send(RECEIVER_ID, HEARTBEAT, json!({"type": "PING"})).await?;
        match &self.media {
            Some(media) => self.channel.ask(&media.transport, MEDIA).await,
            None => self.channel.ask(RECEIVER_ID, RECEIVER).await,
        }
    }

    async fn take(&mut self, received: Received, link: &mut Link<'_>) -> io::Result<()> {
        let Received { sender, namespace, payload } = received;
        let from_app = self.media.as_mut().filter(|media| media.transport == sender);
        let status = &payload["status"];
        match (namespace.as_str(), payload["type"].as_str().unwrap_or_default(), from_app) {
            (HEARTBEAT, "PING", _) => self.channel.send(&sender, HEARTBEAT, json!({"type": "PONG"})).await?,
            (RECEIVER, "RECEIVER_STATUS", _) if status.is_object() => {
                link.up().await;
                self.follow_app(Media::of_receiver(status, MEDIA), link).await?;
            }
            (MEDIA, "MEDIA_STATUS", Some(media)) if status.is_array() => {
                let is_answer = payload["requestId"].as_u64().is_some_and(|id| self.channel.has_asked(id));
                if let Some(report) = media.take(status, is_answer) {
                    link.report(report).await;
                }
            }
            (RECEIVER, "RECEIVER_STATUS", _) | (MEDIA, "MEDIA_STATUS", Some(_)) => link.bad_reply("it has no status"),
            // The next question finds the app again. Asking at once would spin with one that closes each connection.
            (CONNECTION, "CLOSE", Some(_)) => self.follow_app(None, link).await?,
            (CONNECTION, "CLOSE", None) if sender == RECEIVER_ID => {
                return Err(io::Error::other("it has closed the connection"));
            }
            _ => {}
        }
        Ok(())
    }

    async fn follow_app(&mut self, app: Option<Media>, link: &Link<'_>) -> io::Result<()> {
        if app.as_ref().map(|app| &app.transport) == self.media.as_ref().map(|media| &media.transport) {
            return Ok(());
        }
        link.report(Report::of(ReportedState::Stopped)).await;
        self.media = app;
        let Some(media) = &self.media else { return Ok(()) };
        self.channel.send(&media.transport, CONNECTION, json!({"type": "CONNECT"})).await?;
        self.channel.ask(&media.transport, MEDIA).await
    }
}
