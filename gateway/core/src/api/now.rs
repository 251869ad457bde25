//! `GET /v1/now`

use std::time::Duration;

use axum::Json;
use jiff::Timestamp;
use semcast_sdk::data::{Content, MediaKind, Playback, PlaybackState, Source};
use semcast_sdk::{Event, Now, kind};

use super::auth::Caller;
use super::{Answer, Api, Shared};

pub async fn get(caller: Caller, api: Shared) -> Answer<Now> {
    let settings = caller.settings();
    let (sequence, latest) = api.journal.latest_due(&settings).await?;
    let mut now = Now { sequence, ..Now::default() };
    let mut has_player_programme = Vec::new();
    for event in latest.iter().filter_map(|entry| entry.parse()) {
        let source = now.sources.entry(event.decoded_source_name().into()).or_default();
        match event.kind.as_str() {
            kind::SOURCE => {
                if let Ok(Source { state, reason, detail }) = serde_json::from_value(event.data) {
                    (source.state, source.reason, source.detail) = (Some(state), Some(reason), detail);
                }
            }
            kind::PROGRAMME => {
                has_player_programme.extend(event.service.is_none().then_some(event.source));
                (source.programme, source.last_sem) = (serde_json::from_value(event.data).ok(), None);
            }
            kind::CONTENT => {
                let played = event.time.duration_until(Timestamp::now() - settings.delay).as_secs_f64().max(0.0);
                source.content = serde_json::from_value(event.data).ok().map(|content: Content| Content {
                    position: content.position.map(|position| ((position + played) * 1000.0).round() / 1000.0),
                    ..content
                });
                source.content.take_if(|content| content.locator.is_none() && content.watermark.is_none());
            }
            kind::PLAYBACK => {
                source.playback = playback(&api, &event, settings.delay);
                let is_live = |now: &Playback| now.kind == Some(MediaKind::Live) && now.state != PlaybackState::Stopped;
                // A broadcast's programme has a service, and outlasts any player that follows it.
                if !source.playback.as_ref().is_some_and(is_live) && has_player_programme.contains(&event.source) {
                    source.programme = None;
                }
            }
            kind::SEM => source.last_sem = Some(event),
            _ => {}
        }
    }
    Ok(Json(now))
}

/// With the position as the caller sees it now, who gets events `delay` late.
fn playback(api: &Api, event: &Event, delay: Duration) -> Option<Playback> {
    let slot = api.sources.slots().into_iter().find(|slot| slot.name() == event.decoded_source_name());
    slot.and_then(|slot| slot.parts.player.playback_since(&event.id, slot.delay() + delay)).or_else(|| {
        let mut playback: Playback = serde_json::from_value(event.data.clone()).ok()?;
        let played =
            event.time.duration_until(Timestamp::now() - delay).as_secs_f64().max(0.0) * playback.rate.unwrap_or(1.0);
        if playback.state == PlaybackState::Playing {
            playback.position = playback.position.map(|position| ((position + played) * 1000.0).round() / 1000.0);
        }
        Some(playback)
    })
}
