//! Turns what a TV says and shows into messages and events.

use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use semcast_io::input::Interruption;
use semcast_sdk::data::{App, AppState};
use semcast_sdk::hybridcast::Channel;
use semcast_sdk::{Destination, Event, kind};
use semcast_sem::MAX_PRIVATE_DATA;
use semcast_signal::{Carrier, Message, Programme, web_url};
use serde_json::value::RawValue;

use crate::hybridcast::frames::Offer;
use crate::hybridcast::{NAME, OFF_AIR, label};
use crate::pipeline::{Accepted, Lane, SourceHealth};
use crate::{events, message_body};

/// The scheme of a message that was another gateway's event.
const RELAYED: &str = "semcast";

pub struct Translator {
    lane: Lane,
    health: SourceHealth,
    channel: Option<Channel>,
    offered: Option<App>,
}

impl Translator {
    pub fn new(lane: Lane, health: SourceHealth) -> Self {
        Self { lane, health, channel: None, offered: None }
    }

    pub async fn up(&mut self) {
        self.health.up().await;
    }

    /// Failing again while down is no news.
    pub async fn down(&mut self, reason: &'static str, detail: String) {
        self.offer(Offer::default()).await;
        self.channel = None;
        self.health.down(Interruption::new(reason, detail)).await;
    }

    pub async fn text(&self, text: String) {
        let Some(message) = message(text) else { return };
        if message.bytes.len() > MAX_PRIVATE_DATA {
            return self
                .lane
                .metrics
                .limits
                .met("hybridcast_text", &format!("the TV's text is over {} KiB", MAX_PRIVATE_DATA >> 10));
        }
        self.lane.fire(Accepted::deferred(message), Duration::ZERO).await;
    }

    /// The protocol tells nothing of the programme, so the channel's name stands for its title.
    pub async fn channel(&mut self, channel: Option<Channel>) {
        self.health.up_as(if channel.is_some() { "connected" } else { OFF_AIR }, None).await;
        let last = std::mem::replace(&mut self.channel, channel.clone());
        let Some(Channel { name, resource, .. }) = channel.filter(|_| last != self.channel) else { return };
        let programme = Programme {
            service: resource.service_id,
            network: Some(resource.original_network_id),
            stream: resource.stream_id(),
            service_name: Some(name.clone()).filter(|name| !name.is_empty()),
            title: name,
            ..Programme::default()
        };
        self.lane.announce(events::programme(NAME, programme)).await;
    }

    /// The page that the TV offers is an application for companion devices.
    pub async fn offer(&mut self, Offer { url, options }: Offer) {
        let app = web_url(None, &url).filter(|url| url.scheme().starts_with("http")).map(|url| App {
            source: NAME.into(),
            app: "companion".into(),
            name: Some(label(&options.app_title)).filter(|name| !name.is_empty()).unwrap_or("companion".into()),
            url: Some(url.into()),
            state: AppState::Active,
            cause: "start".into(),
            autostart: options.auto_start,
            destination: Some(Destination::Devices),
            content: None,
        });
        let last = std::mem::replace(&mut self.offered, app.clone());
        if last != app {
            let released = last.map(|last| App { state: AppState::Released, cause: "stop".into(), ..last });
            for app in released.into_iter().chain(app) {
                self.lane.announce(events::application(NAME, app)).await;
            }
        }
    }
}

/// The text is the private data itself, a body of `/v1/messages`, or an event of a semcast receiver.
fn message(text: String) -> Option<Message> {
    let event = serde_json::from_str::<Event>(&text).ok().filter(|event| event.kind.starts_with("tv."));
    match (event, message_body::parse(text.as_bytes())) {
        (Some(event), _) => relayed(&event, &text),
        (None, Ok(message)) => Some(Message { carrier: Carrier::Hybridcast, ..message }),
        (None, Err(_)) => Some(Message::new(Carrier::Hybridcast, text.into_bytes())),
    }
}

/// Only what was a message is one again. It is relayed once, or two gateways that follow each other would never stop.
fn relayed(event: &Event, text: &str) -> Option<Message> {
    #[derive(serde::Deserialize)]
    struct Untouched<'a> {
        #[serde(borrow)]
        data: &'a RawValue,
    }
    let bytes = match event.kind.as_str() {
        _ if event.carrier.as_deref() == Some(NAME) && event.scheme.as_deref() == Some(RELAYED) => return None,
        kind::SEM => {
            format!(r#"{{"is_transposable":true,"sEM":{}}}"#, serde_json::from_str::<Untouched>(text).ok()?.data).into()
        }
        kind::MESSAGE => BASE64_STANDARD.decode(event.data["base64"].as_str()?).ok()?,
        _ => return None,
    };
    Some(Message {
        scheme: Some(RELAYED.into()),
        id: Some(label(&event.id)),
        ..Message::new(Carrier::Hybridcast, bytes)
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use semcast_sdk::MessageBody;

    use super::*;

    proptest! {
        #[test]
        fn bytes_arrive_exactly_in_each_form_and_are_relayed_once(text: String, bytes: Vec<u8>) {
            prop_assert_eq!(message(text.clone()).unwrap().bytes, text.as_bytes());
            let sent = message(serde_json::to_string(&MessageBody::bytes(&bytes))?).unwrap();
            prop_assert_eq!((&sent.bytes, sent.carrier), (&bytes, Carrier::Hybridcast));
            let relayed = message(events::to_json(&events::message(NAME, sent, None))).unwrap();
            prop_assert_eq!(&relayed.bytes, &bytes);
            prop_assert!(message(events::to_json(&events::message(NAME, relayed, None))).is_none());
        }
    }
}
