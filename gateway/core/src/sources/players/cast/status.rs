//! What a Cast device says of its app and its media.

use std::sync::Arc;

use semcast_sdk::ReportedState;
use semcast_sdk::data::{MediaKind, Programme};
use serde_json::Value;

use super::super::json;
use crate::playback::{Item, LiveProgramme, Report};

/// Its `contentId` is the video's id.
const YOUTUBE: &str = "233637DE";
/// YouTube's own state for an advert, whose time is then the advert's.
const ADVERT: u64 = 1081;

/// The app that is running, if it plays media.
#[derive(Debug)]
pub struct Media {
    pub transport: String,
    app: String,
    /// A push may leave the item out, so the last one is kept, with its media session.
    item: Option<(Value, Arc<Item>)>,
}

impl Media {
    pub fn of_receiver(status: &Value, namespace: &str) -> Option<Self> {
        let plays = |app: &&Value| match app["namespaces"].as_array() {
            Some(own) => own.iter().any(|one| one["name"] == namespace || one == namespace),
            None => app["isIdleScreen"] != true,
        };
        let app = json::list(&status["applications"]).iter().find(plays)?;
        Some(Self {
            transport: json::text(&app["transportId"])?,
            app: json::text(&app["appId"]).unwrap_or_default(),
            item: None,
        })
    }

    /// `None` for a status that says nothing that is known.
    pub fn take(&mut self, statuses: &Value) -> Option<Report> {
        let Some(status) = statuses.as_array()?.first() else { return Some(Report::of(ReportedState::Stopped)) };
        let state = match status["playerState"].as_str()? {
            "PLAYING" => ReportedState::Playing,
            "PAUSED" => ReportedState::Paused,
            "BUFFERING" | "LOADING" => ReportedState::Buffering,
            "IDLE" if status["extendedStatus"]["playerState"] == "LOADING" => {
                return Some(Report::of(ReportedState::Buffering));
            }
            "IDLE" => return Some(Report::of(ReportedState::Stopped)),
            _ => return None,
        };
        if status["customData"]["playerState"] == ADVERT || status["breakStatus"].is_object() {
            return Some(Report { is_advert: true, ..Report::of(state) });
        }
        let session = &status["mediaSessionId"];
        if status["media"].is_object() {
            self.item = Some((session.clone(), item(&status["media"], &self.app).into()));
        }
        let item =
            self.item.as_ref().filter(|(known, _)| known == session || session.is_null()).map(|(_, item)| item.clone());
        // The answer to the next question brings the item of a new session.
        if item.is_none() && self.item.take().is_some() {
            return Some(Report::of(ReportedState::Buffering));
        }
        let rate = json::number(&status["playbackRate"]).filter(|&rate| rate > 0.0);
        Some(Report { item, position: json::time(&status["currentTime"], 1.0), rate, ..Report::of(state) })
    }
}

fn item(media: &Value, app: &str) -> Item {
    let (about, content) = (&media["metadata"], json::text(&media["contentId"]));
    let kind = match about["metadataType"].as_u64() {
        _ if media["streamType"] == "LIVE" => Some(MediaKind::Live),
        Some(1) => Some(MediaKind::Film),
        Some(2) => Some(MediaKind::Episode),
        Some(3) => Some(MediaKind::Music),
        _ => None,
    };
    let title = json::text(&about["title"]);
    let live = |title: String| LiveProgramme {
        channel: json::text(&about["subtitle"]),
        programme: Programme { title, ..Programme::default() },
    };
    Item {
        key: Some(format!("{app} {}", content.as_deref().unwrap_or_default())),
        file: json::text(&media["contentUrl"]).or(content.clone().filter(|id| id.contains('/'))),
        series: json::text(&about["seriesTitle"]),
        year: about["releaseDate"].as_str().and_then(|date| date.get(..4)?.parse().ok()),
        episode: json::small(&about["season"]).zip(json::small(&about["episode"])),
        duration: json::time(&media["duration"], 1.0),
        ids: content.filter(|_| app == YOUTUBE).map(|id| ("youtube".into(), id)).into_iter().collect(),
        programme: title.clone().filter(|_| kind == Some(MediaKind::Live)).map(live),
        title,
        kind,
        ..Item::default()
    }
}
