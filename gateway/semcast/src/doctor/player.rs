//! A source that follows a player.

use std::time::Duration;

use semcast_gateway::{Gateway, ScriptWorker, Settings};
use semcast_sdk::data::{PlaybackState, SourceState};
use semcast_sdk::{PlayerInfo, SourceInfo};
use semcast_studio::check::counted;
use tokio::time::{Instant, sleep};

use super::{Level, Verdict, library};

const FIRST_TRY: Duration = Duration::from_secs(10);

/// `None` for a state that any source can be in. `off` is what a player that is switched off counts as.
pub fn examine_state(source: &SourceInfo, off: Level) -> Option<Verdict> {
    let it = if source.input.is_empty() { "It" } else { &source.input };
    let (level, advice) = match source.reason.as_deref()? {
        "off" if source.input.starts_with("kodi:") => (
            off,
            "It is found again within seconds of starting. If Kodi is running, check the address, and allow remote control under \
             Settings > Services > Control.",
        ),
        "off" if source.input.starts_with("mpv:") => {
            (off, "Start mpv with --input-ipc-server and this path, as a user whose socket the gateway may open.")
        }
        "off" => {
            (off, "It is found again within seconds of being switched on. If it is on, check its address and port.")
        }
        "remote_control_off" => {
            (Level::Problem, "Turn on both of Kodi's settings for remote control from applications.")
        }
        "bad_token" => (
            Level::Problem,
            "Make a new token, and give it with `semcast sources set NAME token=-`, or in the config file.",
        ),
        "sign_in" => (Level::Problem, "The code lasts for 10 minutes, and `semcast sources` shows the present one."),
        "no_such_player" => {
            (Level::Problem, "Name one of those after the host, as in homeassistant://HOST/media_player.NAME.")
        }
        "no_position" => {
            (Level::Warning, "For chapters, credits and cues, follow the app's own server, or the device through Cast.")
        }
        "unrecognised" if semcast_gateway::is_player_input(it) => {
            (Level::Problem, "Without a port, the input gets the player's usual one.")
        }
        _ => return None,
    };
    let state = if source.state == Some(SourceState::Up) { "up, but" } else { "down:" };
    let what = format!("{it} is {state} {}.", source.detail.as_deref().unwrap_or_default());
    Some(level.says(&format!("source {}", source.name), what).advise(advice))
}

/// What a player that is up is doing, and what was found for it.
pub fn examine_playback(player: &PlayerInfo, has_library: bool) -> Vec<Verdict> {
    let topic = format!("source {}", player.source);
    let mut verdicts = Vec::new();
    if !player.devices.is_empty() && player.devices.iter().all(|device| !device.chosen) {
        let listed: Vec<_> = player.devices.iter().map(|one| format!("{:?} of {:?}", one.device, one.user)).collect();
        let what =
            format!("No player that its server has listed fits its device and user. They are: {}.", listed.join(", "));
        verdicts.push(
            Level::Warning
                .says(&topic, what)
                .advise("If the one that you mean is among them, set device= to its name."),
        );
    }
    let Some(playback) = player.playback.as_ref().filter(|playback| playback.state != PlaybackState::Stopped) else {
        verdicts.push(Level::Ok.says(&topic, "Nothing is playing."));
        return verdicts;
    };
    let title = playback.title.as_ref().map_or("An item with no title".into(), |title| format!("{title:?}"));
    let what = format!("{title} is {}, and has {}.", playback.state.name(), counted(player.moments, "moment"));
    verdicts.push(match (player.moments, player.files.is_empty()) {
        (0, true) if has_library => {
            Level::Warning.says(&topic, format!("{what} It was not found in the library.")).advise(format!(
                "A film is found by its file's name, an id or its title. The player gives its file as {:?}.",
                player.file.as_deref().unwrap_or_default()
            ))
        }
        (0, true) => {
            Level::Warning.says(&topic, what).advise("With --library DIR, the files beside a film are read too.")
        }
        _ => Level::Ok.says(&topic, what),
    });
    verdicts.extend(player.problems.iter().map(|problem| library::faulty_file(&topic, problem)));
    verdicts
}

/// Tries a player with a gateway of its own, which keeps nothing. `settings` has that one source.
pub async fn try_alone(settings: Settings) -> anyhow::Result<Verdict> {
    let gateway = Gateway::builder(ScriptWorker::this_program()?).settings(settings).start().await?;
    let deadline = Instant::now() + FIRST_TRY;
    let source = loop {
        match gateway.sources().pop() {
            Some(source) if source.info.state.is_none() && Instant::now() < deadline => sleep(FIRST_TRY / 200).await,
            source => break source.ok_or_else(|| anyhow::anyhow!("the source is gone"))?.info,
        }
    };
    gateway.stop().await;
    Ok(match source.reason.as_deref() {
        // Its code would sign in only this passing gateway.
        Some("sign_in") => Level::Ok
            .says("source", format!("{} answers, and offers Quick Connect to a source that is added.", source.input)),
        _ => examine_state(&source, Level::Problem).unwrap_or_else(|| super::source::examine_state(&source)),
    })
}
