//! A `media_player` of Home Assistant.

pub mod entity;

use std::convert::Infallible;
use std::time::Duration;

use entity::Entity;
use jiff::{SignedDuration, Timestamp};
use semcast_io::input::Interruption;
use semcast_io::net::Dialled;
use semcast_sdk::ReportedState;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep, timeout};

use super::address::{Address, is_off};
use super::server::Server;
use super::{Link, Player, reason};
use crate::playback::{Report, Traits};
use crate::registry::{KeyError, Keys};

const PORT: u16 = 8123;
const DOMAIN: &str = "media_player.";
const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);
/// It is pinged when it has said nothing for this long.
const PING_AFTER: Duration = Duration::from_secs(2);
/// A busy Home Assistant can stall for some seconds while its player plays on.
const SILENCE: Duration = Duration::from_secs(10);
/// Asking for all states is heavy, so a source that names no entity waits longer each time.
const FIRST_LIST_WAIT: Duration = Duration::from_secs(2);
const LONGEST_LIST_WAIT: Duration = Duration::from_secs(30);
const MAX_LISTED: usize = 20;

pub struct HomeAssistant {
    server: Server,
    /// `None` until the only one that there is has been found.
    entity: Option<String>,
}

/// A socket on which each command needs a higher id than the last.
struct Connection {
    socket: Dialled,
    last_id: u64,
}

/// The answer to `get_states`. It holds every entity of the home, so only the names are kept.
#[derive(Deserialize)]
struct States {
    result: Vec<Named>,
}

#[derive(Deserialize)]
struct Named {
    #[serde(default)]
    entity_id: String,
}

/// Any message, without a result.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Message {
    #[serde(rename = "type")]
    kind: String,
    success: Option<bool>,
    event: Value,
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
        let dialled = self.server.socket(link, self.server.url(&["api", "websocket"], &[])).await;
        let (socket, date) = dialled.map_err(explain_refusal)?;
        let ahead = date.map(|date| clock_offset(date, Timestamp::now())).unwrap_or_default();
        let mut connection = Connection { socket, last_id: 0 };
        self.sign_in(&mut connection).await?;
        let name = self.choose_entity(&mut connection, link).await?;
        connection.ask(json!({"type": "subscribe_entities", "entity_ids": [name]})).await;
        let mut entity = Entity::default();
        let mut is_missing = false;
        loop {
            let frame = self.receive(&mut connection, link).await?;
            let message: Message = match serde_json::from_slice(&frame) {
                Ok(message) => message,
                Err(error) => {
                    link.bad_reply(error);
                    continue;
                }
            };
            match message.kind.as_str() {
                "event" => entity.apply(&message.event, &name),
                "result" if message.success == Some(false) => {
                    return Err(self.server.unrecognised("it refuses to tell of the entity"));
                }
                "result" if is_missing => {
                    let why = no_such_player(&format!("there is no {name}"), &player_names(&frame));
                    link.context.parts.health.down_as(why).await;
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
                connection.ask(json!({"type": "get_states"})).await;
            }
        }
    }
}

impl HomeAssistant {
    async fn sign_in(&self, connection: &mut Connection) -> Result<(), Interruption> {
        let kind = |frame: Vec<u8>| serde_json::from_slice::<Message>(&frame).unwrap_or_default().kind;
        if kind(self.answer(connection).await?) != "auth_required" {
            return Err(self.server.unrecognised("it asks for no token"));
        }
        let how = "Home Assistant needs a token, and none is set; make a long-lived one in your profile there, under Security";
        let token = self.server.token.as_ref().ok_or_else(|| Interruption::new(reason::BAD_TOKEN, how))?;
        connection.socket.send(json!({"type": "auth", "access_token": token}).to_string()).await;
        if kind(self.answer(connection).await?) == "auth_ok" { Ok(()) } else { Err(self.server.bad_token()) }
    }

    /// The choice is kept, since a Home Assistant that is starting lists only some of its players.
    async fn choose_entity(&mut self, connection: &mut Connection, link: &Link<'_>) -> Result<String, Interruption> {
        let mut wait = FIRST_LIST_WAIT;
        loop {
            if let Some(name) = &self.entity {
                return Ok(name.clone());
            }
            connection.ask(json!({"type": "get_states"})).await;
            match &player_names(&self.answer(connection).await?)[..] {
                [only] => self.entity = Some(only.clone()),
                all => {
                    link.context.parts.health.down_as(no_such_player("the input names no entity", all)).await;
                    sleep(wait).await;
                    wait = LONGEST_LIST_WAIT.min(2 * wait);
                }
            }
        }
    }

    async fn answer(&self, connection: &mut Connection) -> Result<Vec<u8>, Interruption> {
        let frame = timeout(ANSWER_TIMEOUT, connection.socket.receive()).await.map_err(|_| self.silent())?;
        frame.map(Vec::from).ok_or_else(|| self.server.closed())
    }

    /// The next frame, for as long as pings are answered.
    async fn receive(&self, connection: &mut Connection, link: &mut Link<'_>) -> Result<Vec<u8>, Interruption> {
        let heard = Instant::now();
        loop {
            match timeout(PING_AFTER, connection.socket.receive()).await {
                Ok(frame) => return frame.map(Vec::from).ok_or_else(|| self.server.closed()),
                Err(_) if heard.elapsed() < SILENCE => connection.ask(json!({"type": "ping"})).await,
                Err(_) => {
                    link.silent_since = Some(heard);
                    return Err(self.silent());
                }
            }
        }
    }

    fn silent(&self) -> Interruption {
        is_off(self.server.product, "it does not answer")
    }
}

impl Connection {
    /// A command that cannot be sent shows as the socket's end.
    async fn ask(&mut self, mut command: Value) {
        self.last_id += 1;
        command["id"] = self.last_id.into();
        self.socket.send(command.to_string()).await;
    }
}

/// No token goes with the upgrade, so a refusal of it is not about this source's.
fn explain_refusal(why: Interruption) -> Interruption {
    let detail = "Home Assistant or its proxy refuses this machine; if wrong tokens have got it banned, take it out of ip_bans.yaml there";
    if why.reason == reason::BAD_TOKEN { Interruption::new(why.reason, detail) } else { why }
}

/// How far a server's clock is ahead of ours. Its `date` is cut to whole seconds, so a small difference is none.
fn clock_offset(date: Timestamp, now: Timestamp) -> SignedDuration {
    let ahead = now.duration_until(date) + SignedDuration::from_millis(500);
    if ahead.abs() > SignedDuration::from_secs(1) { ahead } else { SignedDuration::ZERO }
}

fn player_names(states: &[u8]) -> Vec<String> {
    let states = serde_json::from_slice(states).map(|states: States| states.result).unwrap_or_default();
    let names = states.into_iter().map(|state| state.entity_id);
    names.filter(|name| name.starts_with(DOMAIN) && name.len() <= 255).take(MAX_LISTED).collect()
}

fn no_such_player(what: &str, all: &[String]) -> Interruption {
    let others = if all.is_empty() {
        "Home Assistant has no media player".into()
    } else {
        format!("Home Assistant has {}", all.join(", "))
    };
    Interruption::new(reason::NO_SUCH_PLAYER, format!("{what}; {others}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_that_is_only_cut_short_shows_the_same_clock() {
        let at = |millis| Timestamp::from_millisecond(millis).unwrap();
        assert_eq!(clock_offset(at(60_000), at(61_100)), SignedDuration::ZERO);
        assert_eq!(clock_offset(at(60_000), at(58_500)), SignedDuration::from_secs(2));
        assert_eq!(clock_offset(at(60_000), at(660_500)), SignedDuration::from_mins(-10));
    }

    #[test]
    fn only_media_players_are_listed() {
        let states =
            json!({"result": [{"entity_id": "light.lamp"}, {}, {"entity_id": "media_player.tv", "state": "on"}]});
        assert_eq!(player_names(states.to_string().as_bytes()), ["media_player.tv"]);
        assert!(player_names(br#"{"result": null}"#).is_empty());
    }
}
