//! Kodi, through JSON-RPC on its TCP port.

mod clock;
pub mod item;
mod rpc;

use std::convert::Infallible;
use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

use clock::{SteppedClock, Tick};
use rpc::Rpc;
use semcast_io::input::Interruption;
use semcast_sdk::ReportedState;
use serde_json::{Value, json};
use tokio::time::Instant;

use super::address::{Address, is_off};
use super::{Link, Player, json, reason};
use crate::playback::{Item, Report, Traits};
use crate::registry::{KeyError, Keys};

const PORT: u16 = 9090;
/// It is no divisor of Kodi's step of 200 ms, so some poll soon falls just after a step.
const POLL_PLAYING: Duration = Duration::from_millis(45);
const POLL_OTHERWISE: Duration = Duration::from_millis(500);
/// For the item, whose programme and chapter change with no notification.
const LOOK_EVERY: Duration = Duration::from_millis(500);
/// A file that has not started by then is asked about anyway.
const LONGEST_OPENING: Duration = Duration::from_secs(10);
const HOW_TO_ALLOW: &str = "In Kodi, under Settings > Services > Control, allow remote control from applications";

pub struct Kodi {
    address: Address,
    /// Then remote control is on, and a refusal only means that Kodi has quit.
    has_answered: bool,
}

/// What one connection knows.
#[derive(Default)]
struct Session {
    /// From `OnPlay` to `OnAVStart`, times are zero or those of the film before. This is when it stops waiting.
    opening_until: Option<Instant>,
    playing: Option<Playing>,
}

struct Playing {
    player: Value,
    item: Arc<Item>,
    tempo: f64,
    looked_at: Instant,
    clock: SteppedClock,
}

impl Player for Kodi {
    const TRAITS: Traits = Traits { applies_edits: true, has_rough_chapters: true, ..Traits::DIRECT };

    fn open(input: &str, _: &mut Keys<'_>) -> Result<Self, KeyError> {
        Ok(Self { address: Address::parse(input, &[])?.without_path()?, has_answered: false })
    }

    async fn follow(&mut self, link: &mut Link<'_>) -> Result<Infallible, Interruption> {
        let mut rpc = Rpc::new(self.address.dial(PORT).await.map_err(|error| self.unreached(&error))?);
        let Err(why) = self.converse(&mut rpc, link).await;
        if link.silent_since.is_some() {
            tokio::spawn(rpc.close_once_answered());
        }
        Err(why)
    }
}

impl Kodi {
    async fn converse(&mut self, rpc: &mut Rpc, link: &mut Link<'_>) -> Result<Infallible, Interruption> {
        rpc.call(link, "Player.GetActivePlayers", json!({})).await?;
        self.has_answered = true;
        link.up().await;
        let mut session = Session::default();
        loop {
            while let Some(notification) = rpc.take_notification() {
                session.notice(&notification, link).await;
            }
            let is_moving = session.poll(rpc, link).await?;
            rpc.wait(link, if is_moving { POLL_PLAYING } else { POLL_OTHERWISE }).await?;
        }
    }

    /// With remote control left off, Kodi listens only on its own machine's usual loopback address.
    fn unreached(&self, error: &std::io::Error) -> Interruption {
        let is_here = ["localhost", "127.0.0.1", "[::1]"].contains(&&*self.address.host);
        match error.kind() {
            ErrorKind::ConnectionRefused if !self.has_answered && !is_here => Interruption::new(
                reason::REMOTE_CONTROL_OFF,
                format!(
                    "its machine is on and refuses, so remote control is off or Kodi has not started. {HOW_TO_ALLOW} on other systems"
                ),
            ),
            _ => is_off("Kodi", error),
        }
    }
}

impl Session {
    async fn notice(&mut self, notification: &Value, link: &Link<'_>) {
        let state = match notification["method"].as_str().unwrap_or_default() {
            "Player.OnPlay" => {
                *self = Self { opening_until: Some(Instant::now() + LONGEST_OPENING), playing: None };
                ReportedState::Buffering
            }
            "Player.OnStop" => {
                *self = Self::default();
                ReportedState::Stopped
            }
            "Player.OnAVStart" => return self.opening_until = None,
            "Player.OnSeek" => {
                let target = item::time(&notification["params"]["data"]["player"]["time"]);
                self.playing.iter_mut().zip(target).for_each(|(playing, target)| playing.clock.expect_seek(target));
                return;
            }
            _ => return,
        };
        link.report(Report::of(state)).await;
    }

    /// Says whether the picture is moving, or about to.
    async fn poll(&mut self, rpc: &mut Rpc, link: &mut Link<'_>) -> Result<bool, Interruption> {
        if self.opening_until.is_some_and(|until| Instant::now() < until) {
            rpc.call(link, "JSONRPC.Ping", json!({})).await?;
            return Ok(false);
        }
        let mut look = None;
        let player = match &self.playing {
            Some(playing) if playing.looked_at.elapsed() < LOOK_EVERY => playing.player.clone(),
            _ => {
                let Some(players) = rpc.call(link, "Player.GetActivePlayers", json!({})).await? else {
                    return Ok(false);
                };
                let Some(player) = json::list(&players).iter().find(|player| player["type"] != "picture") else {
                    if !rpc.has_notification() {
                        self.playing = None;
                        link.report(Report::of(ReportedState::Stopped)).await;
                    }
                    return Ok(false);
                };
                let player = player["playerid"].clone();
                let told =
                    rpc.call(link, "Player.GetItem", json!({"playerid": player, "properties": item::FIELDS})).await?;
                let labels = rpc.call(link, "XBMC.GetInfoLabels", json!({"labels": item::LABELS})).await?;
                look = Some((told.unwrap_or_default(), labels.unwrap_or_default()));
                player
            }
        };
        let asked = json!({"playerid": player, "properties": ["time", "totaltime", "speed", "live"]});
        let properties = rpc.call(link, "Player.GetProperties", asked).await?.unwrap_or_default();
        let at = Instant::now();
        let (Some(time), Some(speed)) = (item::time(&properties["time"]), json::number(&properties["speed"])) else {
            return Ok(false);
        };
        // Just before it stops, it gives zero for both, which is no seek. A stream of no length has zero all along.
        let had_length = self
            .playing
            .as_ref()
            .is_some_and(|playing| playing.item.duration.is_some_and(|length| length.is_positive()));
        let has_length = item::time(&properties["totaltime"]).is_some_and(|length| length.is_positive());
        if rpc.has_notification() || (had_length && !has_length) {
            return Ok(true);
        }
        if let Some((told, labels)) = look {
            let before = self.playing.take();
            let item = item::read(&told["item"], &properties, &labels, before.as_ref().map(|playing| &*playing.item));
            // The next file can be named before its `OnPlay`, while the time is still that of the last.
            if before.as_ref().is_some_and(|playing| playing.item.file != item.file) {
                self.opening_until = Some(at + LOOK_EVERY);
                link.report(Report::of(ReportedState::Buffering)).await;
                return Ok(false);
            }
            let clock = before.map(|playing| playing.clock).unwrap_or_default();
            self.playing =
                Some(Playing { player, item: item.into(), tempo: item::tempo(&labels), looked_at: at, clock });
        }
        let Some(playing) = &mut self.playing else { return Ok(false) };
        let speed = if speed == 1.0 { playing.tempo } else { speed };
        let Tick { position, is_seek, is_moving } = playing.clock.sample(time, speed, at);
        let landing = position.filter(|_| is_seek && speed >= 0.0);
        if let Some(item) = landing.and_then(|landing| item::with_chapter_at(&playing.item, landing)) {
            playing.item = item.into();
        }
        let is_live = properties["live"] == true;
        let state = match speed {
            0.0 => ReportedState::Paused,
            _ if is_moving || is_live => ReportedState::Playing,
            _ => ReportedState::Buffering,
        };
        let (item, rate) = (Some(playing.item.clone()), Some(speed).filter(|&speed| speed != 0.0));
        let position = if is_live { Some(time) } else { position };
        link.report(Report { item, position, rate, is_seek: is_seek && !is_live, at, ..Report::of(state) }).await;
        Ok(speed != 0.0 && !is_live)
    }
}
