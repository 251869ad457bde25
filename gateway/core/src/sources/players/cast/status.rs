//! What a Cast device says of its app and its media.

use std::sync::Arc;

use semcast_sdk::ReportedState;
use semcast_sdk::data::{MediaKind, Programme};
use serde_json::Value;

use super::super::json;
use crate::playback::{Item, LiveProgramme, Report};

/// Its web app, whose `contentId` is the video's id, and its app on Android TV, whose `contentId` is mostly empty.
const YOUTUBE: [&str; 2] = ["233637DE", "2C6A6E3D"];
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

    /// `None` for a status that says nothing that is known. `is_answer` is whether it was asked for, and not pushed.
    pub fn take(&mut self, statuses: &Value, is_answer: bool) -> Option<Report> {
        let Some(status) = statuses.as_array()?.first() else { return Some(Report::of(ReportedState::Stopped)) };
        let state = match status["playerState"].as_str()? {
            "PLAYING" => ReportedState::Playing,
            "PAUSED" => ReportedState::Paused,
            "BUFFERING" | "LOADING" => ReportedState::Buffering,
            "IDLE" => {
                self.item = None;
                let is_loading = status["extendedStatus"]["playerState"] == "LOADING";
                return Some(Report::of(if is_loading { ReportedState::Buffering } else { ReportedState::Stopped }));
            }
            _ => return None,
        };
        if status["customData"]["playerState"] == ADVERT || status["breakStatus"].is_object() {
            // Before the video itself there is nothing to tell as playing.
            let state = if self.item.is_some() { state } else { ReportedState::Buffering };
            return Some(Report { is_advert: true, ..Report::of(state) });
        }
        let session = &status["mediaSessionId"];
        if status["media"].is_object() {
            self.item = Some((session.clone(), item(&status["media"], &self.app).into()));
        }
        self.item.take_if(|(known, _)| known != session && !session.is_null());
        if self.item.is_none() && is_answer {
            let unnamed = Item { key: Some(format!("{} {session}", self.transport)), ..Item::default() };
            self.item = Some((session.clone(), unnamed.into()));
        }
        // The answer to the next question brings the item of a new session. Its time is not that of the last item.
        let Some((_, item)) = &self.item else { return Some(Report::of(ReportedState::Buffering)) };
        let item = Some(item.clone());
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
        ids: content.filter(|_| YOUTUBE.contains(&app)).map(|id| ("youtube".into(), id)).into_iter().collect(),
        programme: title.clone().filter(|_| kind == Some(MediaKind::Live)).map(live),
        title,
        kind,
        ..Item::default()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn app(id: &str) -> Media {
        let backdrop = json!({"appId": "E8C28D3C", "transportId": "idle", "namespaces": []});
        let own = json!({"appId": id, "transportId": "own", "namespaces": [{"name": "media"}]});
        Media::of_receiver(&json!({"applications": [backdrop, own]}), "media").unwrap()
    }

    /// Without a title, it leaves `media` out.
    fn status(session: u8, title: Option<&str>) -> Value {
        let media = title.map(|title| json!({"contentId": title, "metadata": {"title": title}}));
        json!([{"mediaSessionId": session, "playerState": "PLAYING", "currentTime": 5, "media": media}])
    }

    #[test]
    fn only_youtubes_content_id_is_a_video_id() {
        let ids = |id| app(id).take(&status(1, Some("dQw4w9WgXcQ")), false).unwrap().item.unwrap().ids.clone();
        assert_eq!(ids(YOUTUBE[0]), [("youtube".into(), "dQw4w9WgXcQ".into())].into());
        assert!(ids("CC1AD845").is_empty());
    }

    #[test]
    fn an_advert_gives_neither_its_item_nor_its_time() {
        let mut advert = status(1, Some("Soap"));
        advert[0]["customData"] = json!({"playerState": ADVERT});
        let mut media = app(YOUTUBE[0]);
        for state in [ReportedState::Buffering, ReportedState::Playing] {
            let report = media.take(&advert, false).unwrap();
            assert!(report.is_advert && report.item.is_none() && report.position.is_none());
            assert_eq!(report.state, state);
            media.take(&status(1, Some("A song")), false);
        }
    }

    #[test]
    fn an_app_that_never_names_its_items_still_plays_each_as_another() {
        let mut media = app("CC1AD845");
        let [first, second] = [1, 2].map(|session| media.take(&status(session, None), true).unwrap());
        assert_eq!((first.state, second.state), (ReportedState::Playing, ReportedState::Playing));
        assert_ne!(first.item, second.item);
    }

    proptest! {
        #[test]
        fn a_pushed_time_comes_only_with_the_item_of_its_own_session(
            pushes in prop::collection::vec((0..3u8, any::<bool>()), 0..20),
        ) {
            let mut media = app("CC1AD845");
            let mut named = None;
            for (session, is_whole) in pushes {
                let title = session.to_string();
                named = Some(session).filter(|_| is_whole || named == Some(session));
                let report = media.take(&status(session, is_whole.then_some(&title)), false).unwrap();
                prop_assert_eq!(report.item.and_then(|item| item.title.clone()), named.map(|_| title));
                prop_assert_eq!(report.position.is_some(), named.is_some());
            }
        }
    }
}
