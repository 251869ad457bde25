//! A `media_player` of Home Assistant.

pub mod entity;

use std::convert::Infallible;
use std::time::Duration;

use entity::Entity;
use jiff::{SignedDuration, Timestamp};
use semcast_io::input::Interruption;
use semcast_io::net::Dialled;
use semcast_sdk::ReportedState;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep, timeout};

use super::address::{Address, is_off};
use super::server::Server;
use super::{Link, Player, json, reason};
use crate::playback::{Report, Traits};
use crate::registry::{KeyError, Keys};

const PORT: u16 = 8123;
const DOMAIN: &str = "media_player.";
const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);
/// The `Date` header has whole seconds, so a smaller difference from our clock is none.
const SAME_CLOCK: SignedDuration = SignedDuration::from_secs(2);
/// Asking for all states is heavy, so a source that names no entity does not ask again soon.
const LIST_EVERY: Duration = Duration::from_mins(1);
const MAX_LISTED: usize = 20;

pub struct HomeAssistant {
    server: Server,
    /// `None` for the only one that there is.
    entity: Option<String>,
}

impl Player for HomeAssistant {
    const TRAITS: Traits = Traits { has_previews: true, ..Traits::RELAYED };

    fn open(input: &str, keys: &mut Keys<'_>) -> Result<Self, KeyError> {
        let address = Address::parse(input, &["token", "tls"])?;
        let entity = address.path.to_lowercase();
        let name = entity.strip_prefix(DOMAIN).unwrap_or(&entity);
        if !name.bytes().all(|one| one.is_ascii_alphanumeric() || one == b'_') {
            return Err(KeyError::new("input", "write it as homeassistant://HOST/media_player.NAME"));
        }
        let server = Server::read("Home Assistant", &address, PORT, "", keys)?;
        Ok(Self { server, entity: (!name.is_empty()).then(|| format!("{DOMAIN}{name}")) })
    }

    async fn follow(&mut self, link: &mut Link<'_>) -> Result<Infallible, Interruption> {
        let (mut socket, date) = self.server.socket(link, self.server.url(&["api", "websocket"], &[])).await?;
        let ahead = date.map(|date| Timestamp::now().duration_until(date)).filter(|ahead| ahead.abs() > SAME_CLOCK);
        let ahead = ahead.map(|ahead| ahead + SignedDuration::from_millis(500)).unwrap_or_default();
        self.sign_in(&mut socket).await?;
        let (mut last_id, mut entity) = (0, Entity::default());
        let name = loop {
            match &self.entity {
                Some(name) => break name.clone(),
                None => match &self.players(&mut socket, &mut last_id).await?[..] {
                    [only] => break only.clone(),
                    all => link.context.parts.health.down_as(no_such_player("the input names no entity", all)).await,
                },
            }
            sleep(LIST_EVERY).await;
        };
        last_id += 1;
        socket.send(json!({"id": last_id, "type": "subscribe_entities", "entity_ids": [name]}).to_string()).await;
        let mut is_missing = false;
        loop {
            let frame = socket.receive().await.ok_or_else(|| self.server.closed())?;
            let message: Value = match serde_json::from_slice(&frame) {
                Ok(message) => message,
                Err(error) => {
                    link.bad_reply(error);
                    continue;
                }
            };
            match message["type"].as_str() {
                Some("event") => entity.apply(&message["event"], &name),
                Some("result") if message["success"] == false => {
                    return Err(self.server.unrecognised("it refuses to tell of the entity"));
                }
                Some("result") if is_missing => {
                    let all = player_names(&message["result"]);
                    link.context.parts.health.down_as(no_such_player(&format!("it has no {name}"), &all)).await;
                    continue;
                }
                _ => continue,
            }
            // An entity that is missing may yet come, as while Home Assistant starts, and the subscription then tells.
            if entity.exists() {
                is_missing = false;
                link.up().await;
                link.report(entity.report(Timestamp::now() + ahead, Instant::now())).await;
            } else if !std::mem::replace(&mut is_missing, true) {
                link.report(Report::of(ReportedState::Stopped)).await;
                last_id += 1;
                socket.send(json!({"id": last_id, "type": "get_states"}).to_string()).await;
            }
        }
    }
}

impl HomeAssistant {
    async fn sign_in(&self, socket: &mut Dialled) -> Result<(), Interruption> {
        if self.answer(socket).await?["type"] != "auth_required" {
            return Err(self.server.unrecognised("it asks for no token"));
        }
        let how = "Home Assistant needs a token, and none is set; make a long-lived one in your profile there, under Security";
        let token = self.server.token.as_ref().ok_or_else(|| Interruption::new(reason::BAD_TOKEN, how))?;
        socket.send(json!({"type": "auth", "access_token": token}).to_string()).await;
        if self.answer(socket).await?["type"] == "auth_ok" { Ok(()) } else { Err(self.server.bad_token()) }
    }

    async fn players(&self, socket: &mut Dialled, last_id: &mut u64) -> Result<Vec<String>, Interruption> {
        *last_id += 1;
        socket.send(json!({"id": last_id, "type": "get_states"}).to_string()).await;
        Ok(player_names(&self.answer(socket).await?["result"]))
    }

    async fn answer(&self, socket: &mut Dialled) -> Result<Value, Interruption> {
        let frame = timeout(ANSWER_TIMEOUT, socket.receive())
            .await
            .map_err(|_| is_off(self.server.product, "it does not answer"))?;
        Ok(serde_json::from_slice(&frame.ok_or_else(|| self.server.closed())?).unwrap_or_default())
    }
}

fn player_names(states: &Value) -> Vec<String> {
    let names = json::list(states).iter().filter_map(|state| state["entity_id"].as_str());
    names.filter(|name| name.starts_with(DOMAIN) && name.len() <= 255).take(MAX_LISTED).map(String::from).collect()
}

fn no_such_player(what: &str, all: &[String]) -> Interruption {
    let others = if all.is_empty() {
        "Home Assistant has no media player".into()
    } else {
        format!("Home Assistant has {}", all.join(", "))
    };
    Interruption::new(reason::NO_SUCH_PLAYER, format!("{what}; {others}"))
}
