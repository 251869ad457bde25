//! A Google Cast device.

mod channel;
pub mod status;

use std::convert::Infallible;
use std::time::Duration;

use channel::Channel;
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
const CONNECTION: &str = "urn:x-cast:com.google.cast.tp.connection";
const HEARTBEAT: &str = "urn:x-cast:com.google.cast.tp.heartbeat";
const RECEIVER: &str = "urn:x-cast:com.google.cast.receiver";
const MEDIA: &str = "urn:x-cast:com.google.cast.media";
/// Not every app pushes a seek or an advert.
const ASK_EVERY: Duration = Duration::from_secs(1);
const SILENCE: Duration = Duration::from_secs(4);

pub struct Cast(Address);

impl Player for Cast {
    const TRAITS: Traits = Traits { has_previews: true, ..Traits::RELAYED };

    fn open(input: &str, _: &mut Keys<'_>) -> Result<Self, KeyError> {
        Address::parse(input, &[])?.without_path().map(Self)
    }

    async fn follow(&mut self, link: &mut Link<'_>) -> Result<Infallible, Interruption> {
        let off = |error| is_off(PRODUCT, error);
        let secured = timeout(DIAL_TIMEOUT, unverified_tls::connect(self.0.dial(PORT).await.map_err(off)?)).await;
        let mut channel =
            Channel::new(secured.map_err(|_| is_off(PRODUCT, "it does not answer"))?.map_err(|error| {
                let is_not_tls = error
                    .downcast_ref::<std::io::Error>()
                    .is_some_and(|error| error.kind() == std::io::ErrorKind::InvalidData);
                let not_cast = || {
                    Interruption::new(
                        reason::UNRECOGNISED,
                        format!("what is there is no Cast device ({error}); check the port"),
                    )
                };
                if is_not_tls { not_cast() } else { is_off(PRODUCT, &error) }
            })?);
        channel.send(RECEIVER_ID, CONNECTION, json!({"type": "CONNECT"})).await.map_err(off)?;
        channel.ask(RECEIVER_ID, RECEIVER).await.map_err(off)?;
        let (mut media, mut heard, mut ask_at) = (None::<Media>, Instant::now(), Instant::now() + ASK_EVERY);
        loop {
            let Ok(received) = timeout_at(ask_at, channel.receive()).await else {
                if heard.elapsed() >= SILENCE {
                    link.silent_since = Some(heard);
                    return Err(is_off(PRODUCT, "it does not answer"));
                }
                ask_at = Instant::now() + ASK_EVERY;
                channel.send(RECEIVER_ID, HEARTBEAT, json!({"type": "PING"})).await.map_err(off)?;
                let (to, namespace) = media.as_ref().map_or((RECEIVER_ID, RECEIVER), |media| (&media.transport, MEDIA));
                channel.ask(to, namespace).await.map_err(off)?;
                continue;
            };
            heard = Instant::now();
            let (sender, message) = match received.map_err(off)? {
                Ok(received) => received,
                Err(fault) => {
                    link.bad_reply(fault);
                    continue;
                }
            };
            let from_app = media.as_mut().filter(|media| media.transport == sender);
            match (message["type"].as_str().unwrap_or_default(), from_app) {
                ("PING", _) => channel.send(&sender, HEARTBEAT, json!({"type": "PONG"})).await.map_err(off)?,
                ("RECEIVER_STATUS", _) if message["status"].is_object() => {
                    link.up().await;
                    let app = Media::of_receiver(&message["status"], MEDIA);
                    if app.as_ref().map(|app| &app.transport) != media.as_ref().map(|media| &media.transport) {
                        link.report(Report::of(ReportedState::Stopped)).await;
                        media = app;
                        if let Some(media) = &media {
                            channel
                                .send(&media.transport, CONNECTION, json!({"type": "CONNECT"}))
                                .await
                                .map_err(off)?;
                            channel.ask(&media.transport, MEDIA).await.map_err(off)?;
                        }
                    }
                }
                ("MEDIA_STATUS", Some(media)) => {
                    if let Some(report) = media.take(&message["status"]) {
                        link.report(report).await;
                    }
                }
                ("CLOSE", Some(_)) => {
                    media = None;
                    link.report(Report::of(ReportedState::Stopped)).await;
                    channel.ask(RECEIVER_ID, RECEIVER).await.map_err(off)?;
                }
                ("CLOSE", None) if sender == RECEIVER_ID => {
                    return Err(is_off(PRODUCT, "it has closed the connection"));
                }
                _ => {}
            }
        }
    }
}
