//! One companion app's WebSocket: each event goes out as text, and the app's text is a reply.

use axum::http::header::SEC_WEBSOCKET_PROTOCOL;
use axum::http::{HeaderMap, HeaderValue};
use axum::response::Response;
use semcast_io::http::{Accepted, Upgrade};
use semcast_io::locked;
use semcast_sdk::data::{App, AppState};
use semcast_sdk::{Destination, kind};
use serde_json::{Map, Value};
use tokio::sync::watch;

use super::guard::ApprovedClient;
use super::refusal::Refusal;
use crate::devices::MAX_FRAME;
use crate::hybridcast::SUBPROTOCOL;
use crate::hybridcast::frames::{Frame, Offer, OfferOptions};
use crate::journal::{Entry, Start};
use crate::outlets::{Outgoing, Queue};

struct Session {
    client: ApprovedClient,
    /// The source and id of the application whose page the app was last offered.
    offered: Option<(String, String)>,
}

pub async fn connect(
    client: ApprovedClient,
    headers: HeaderMap,
    upgrade: Option<Upgrade>,
) -> Result<Response, Refusal> {
    let upgrade = upgrade.ok_or(Refusal::BAD_REQUEST)?;
    let (permit, receiver) =
        (client.approved.connect(&client.receiver.services.metrics.limits).ok_or(Refusal::REFUSED)?, &client.receiver);
    // Each app starts at the first event that is not yet due.
    let (audience, stale_after) = (watch::channel(receiver.audience()).1, receiver.settings.stale_after);
    let queue =
        Queue::open(Start::Last(0), audience, stale_after, receiver.health.clone(), &receiver.services.journal).await?;
    let mut response = upgrade.accept(&receiver.services.tasks.clone(), MAX_FRAME, async move |socket| {
        Session { client, offered: None }.run(socket, queue).await;
        drop(permit);
    });
    let offers = headers.get_all(SEC_WEBSOCKET_PROTOCOL).into_iter().filter_map(|value| value.to_str().ok());
    if offers.flat_map(|value| value.split(',')).any(|offer| offer.trim() == SUBPROTOCOL) {
        response.headers_mut().insert(SEC_WEBSOCKET_PROTOCOL, HeaderValue::from_static(SUBPROTOCOL));
    }
    Ok(response)
}

impl Session {
    async fn run(mut self, mut socket: Accepted, mut queue: Queue) {
        loop {
            let offer = tokio::select! {
                biased;
                () = self.client.approved.revoked.cancelled() => return socket.close_as_revoked().await,
                next = queue.next() => {
                    let Some(Outgoing { entry, json }) = next else { return socket.close_for_stop().await };
                    if self.client.receiver.is_muted(&entry.source) {
                        queue.pass_over();
                        continue;
                    }
                    let is_sent = socket.send(Frame::ToCompanion(json.to_string()).to_json()).await;
                    // One app says nothing of whether the receiver is up.
                    queue.pass_over();
                    self.client.receiver.health.count(is_sent);
                    if !is_sent {
                        return;
                    }
                    self.offer_after(&entry)
                }
                frame = socket.receive() => match frame.as_deref().map(Frame::parse) {
                    None => return,
                    Some(Some(Frame::AskForOffer)) => Some(self.present_offer().await),
                    Some(Some(Frame::ToTv(text))) => {
                        self.reply(text);
                        None
                    }
                    Some(_) => None,
                },
            };
            if let Some(offer) = offer
                && !socket.send(Frame::Offer(offer).to_json()).await
            {
                return;
            }
            // Frames that are already buffered cost no read, and so would never let other tasks run.
            tokio::task::coop::consume_budget().await;
        }
    }

    /// The protocol has no answer with which to refuse one, so a reply past a limit is only counted.
    fn reply(&self, text: String) {
        let data = serde_json::from_str::<Map<_, _>>(&text).map_or(Value::String(text), Value::Object);
        let (approved, replies) = (&self.client.approved, &self.client.receiver.devices.replies);
        let from = approved.describe();
        let _ =
            replies.send_as(format!("hybridcast:{}", from.address), from.name, &mut locked(&approved.replies), data);
    }

    fn offer_after(&mut self, entry: &Entry) -> Option<Offer> {
        let event = Some(entry).filter(|entry| entry.kind == kind::APP)?.parse()?;
        let app: App = serde_json::from_value(event.data).ok()?;
        let withdraws = |offered: &mut (String, String)| offered.0 == app.source && offered.1 == app.app;
        self.offer(&app).or_else(|| self.offered.take_if(withdraws).map(|_| Offer::default()))
    }

    async fn present_offer(&mut self) -> Offer {
        let active = self.client.receiver.screen().await.map(|screen| screen.active).unwrap_or_default();
        active.iter().rev().find_map(|app| self.offer(app)).unwrap_or_default()
    }

    /// `None` unless it is a running page for companion devices.
    fn offer(&mut self, app: &App) -> Option<Offer> {
        let is_offered = app.state == AppState::Active && app.destination == Some(Destination::Devices);
        let url = app.url.as_ref().filter(|_| is_offered)?;
        let url = if url.starts_with('/') { format!("http://{}{url}", self.client.host) } else { url.clone() };
        self.offered = Some((app.source.clone(), app.app.clone()));
        let options = OfferOptions { auto_start: app.autostart, app_title: app.name.clone(), app_desc: String::new() };
        Some(Offer { url, options })
    }
}
