//! Turns what a TV says and shows into messages and events.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use semcast_sdk::data::{App, AppState, Source, SourceState};
use semcast_sdk::hybridcast::Channel;
use semcast_sdk::{Destination, Event, kind};
use semcast_sem::MAX_PRIVATE_DATA;
use semcast_signal::{Carrier, Message, Programme, web_url};
use serde_json::value::RawValue;
use tracing::{info, warn};

use crate::events;
use crate::hybridcast::frames::Offer;
use crate::hybridcast::{NAME, OFF_AIR, label};
use crate::message_body;
use crate::pipeline::Lane;

/// The scheme of a message that was another gateway's event.
const RELAYED: &str = "semcast";

pub struct Translator {
    lane: Lane,
    state: Option<(SourceState, &'static str)>,
    channel: Option<Channel>,
    offered: Option<App>,
}

impl Translator {
    pub fn new(lane: Lane) -> Self {
        Self { lane, state: None, channel: None, offered: None }
    }

    pub async fn up(&mut self) {
        self.change(SourceState::Up, "connected", None).await;
    }

    /// Failing again while down is no news.
    pub async fn down(&mut self, reason: &'static str, detail: String) {
        self.offer(Offer::default()).await;
        self.channel = None;
        if self.state.is_none_or(|(state, _)| state == SourceState::Up) {
            self.change(SourceState::Down, reason, Some(detail)).await;
        }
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
        if let Some(accepted) = self.lane.accept(message) {
            self.lane.fire(accepted).await;
        }
    }

    /// The protocol tells nothing of the programme, so the channel's name stands for its title.
    pub async fn channel(&mut self, channel: Option<Channel>) {
        self.change(SourceState::Up, if channel.is_some() { "connected" } else { OFF_AIR }, None).await;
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

    async fn change(&mut self, state: SourceState, reason: &'static str, detail: Option<String>) {
        if self.state.replace((state, reason)) == Some((state, reason)) {
            return;
        }
        match &detail {
            Some(detail) => warn!(source = NAME, reason, ?detail, "the source is down"),
            None => info!(source = NAME, reason, "the source is up"),
        }
        self.lane.metrics.sources_up.with_label_values(&[NAME]).set((state == SourceState::Up).into());
        self.lane.announce(events::source(NAME, &Source { state, reason: reason.into(), detail })).await;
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
