//! Plex's sessions and metadata, which are XML, and its notifications, which are JSON.

use jiff::{SignedDuration, Timestamp};
use semcast_film::{Chapter, Part, Segment, SegmentKind, time_of};
use semcast_sdk::ReportedState;
use semcast_sdk::data::{MediaKind, Programme};
use semcast_signal::xml::{self, Element, XmlError};
use serde_json::Value;
use tokio::time::Instant;

use super::super::choice::{MAX_SESSIONS, Viewer};
use super::super::json;
use crate::playback::{Item, LiveProgramme};

#[derive(Debug)]
pub struct Notification {
    /// That of its session.
    pub key: String,
    /// The id of its device.
    pub client: Option<String>,
    /// The key of its item.
    pub item: Option<String>,
    pub state: ReportedState,
    pub offset: Option<SignedDuration>,
    pub at: Instant,
}

#[derive(Debug)]
pub struct Session {
    pub key: String,
    pub viewer: Viewer,
    pub state: ReportedState,
    pub offset: Option<SignedDuration>,
    pub item: Item,
}

impl Notification {
    /// Those of another type than `playing`, and states that are not known, are left out.
    pub fn all(frame: &[u8]) -> serde_json::Result<Vec<Self>> {
        let message: Value = serde_json::from_slice(frame)?;
        let read = |one: &Value| {
            Some(Self {
                key: json::text(&one["sessionKey"])?,
                client: json::text(&one["clientIdentifier"]),
                item: json::text(&one["ratingKey"]),
                state: state(one["state"].as_str()?)?,
                offset: json::time(&one["viewOffset"], 1000.0),
                at: Instant::now(),
            })
        };
        Ok(json::list(&message["NotificationContainer"]["PlaySessionStateNotification"])
            .iter()
            .take(MAX_SESSIONS)
            .filter_map(read)
            .collect())
    }
}

impl Session {
    pub fn list(xml: &str) -> Result<Vec<Self>, XmlError> {
        let read = |told: &Element<'_>| {
            let names = |name, keys: [&str; 2]| {
                keys.map(|key| told.child(name).and_then(|own| text(own, key)).unwrap_or_default())
            };
            Some(Self {
                key: text(told, "sessionKey")?,
                viewer: Viewer {
                    device: names("Player", ["title", "machineIdentifier"]),
                    user: names("User", ["title", "id"]),
                },
                state: told
                    .child("Player")
                    .and_then(|player| state(&player.get("state")?))
                    .unwrap_or(ReportedState::Playing),
                offset: time(told, "viewOffset"),
                item: item(told),
            })
        };
        Ok(xml::parse(xml)?
            .children
            .iter()
            .filter(|told| told.name != "Photo")
            .take(MAX_SESSIONS)
            .filter_map(read)
            .collect())
    }
}

/// A session that is being transcoded names no file, and no session has markers.
pub fn add_metadata(item: &mut Item, xml: &str) -> Result<(), XmlError> {
    let root = xml::parse(xml)?;
    let Some(told) = root.children.first() else { return Ok(()) };
    let whole = self::item(told);
    item.file = item.file.take().or(whole.file);
    item.ids.extend(whole.ids);
    let chapter = |one| {
        Some(Chapter {
            end: time(one, "endTimeOffset"),
            ..Chapter::new(time(one, "startTimeOffset")?, &text(one, "tag").unwrap_or_default())
        })
    };
    item.chapters = told.all("Chapter").filter_map(chapter).collect();
    let marker = |one: &Element<'_>| {
        let kind = match &*one.get("type")? {
            "intro" => SegmentKind::Part(Part::Intro),
            "credits" => SegmentKind::Part(Part::Credits),
            "commercial" => SegmentKind::Break,
            _ => return None,
        };
        Some(Segment { kind, span: time(one, "startTimeOffset")?..time(one, "endTimeOffset")? })
    };
    item.segments = told.all("Marker").filter_map(marker).collect();
    Ok(())
}

fn item(told: &Element<'_>) -> Item {
    let is_live = told.get("live").is_some_and(|live| live == "1");
    let kind = told.get("type").map(|kind| match &*kind {
        _ if is_live => MediaKind::Live,
        "movie" => MediaKind::Film,
        "episode" => MediaKind::Episode,
        "track" => MediaKind::Music,
        _ => MediaKind::Other,
    });
    let id = |guid: &Element<'_>| {
        guid.get("id")?.split_once("://").map(|(provider, id)| (provider.to_owned(), id.to_owned()))
    };
    let is_episode = told.get("type").is_some_and(|kind| kind == "episode");
    Item {
        key: text(told, "ratingKey"),
        file: told.find("Part").and_then(|part| text(part, "file")),
        title: text(told, "title"),
        series: text(told, "grandparentTitle").filter(|_| is_episode),
        year: told.number("year"),
        episode: told.number("parentIndex").zip(told.number("index")).filter(|_| is_episode),
        duration: time(told, "duration"),
        ids: told.all("Guid").filter_map(id).collect(),
        is_trailer: told.get("subtype").is_some_and(|subtype| subtype == "trailer"),
        programme: is_live.then(|| programme(told)),
        kind,
        ..Item::default()
    }
}

fn programme(told: &Element<'_>) -> LiveProgramme {
    let media = told.child("Media");
    let second = |key| media?.number::<i64>(key);
    let programme = Programme {
        service_id: media.and_then(|media| media.number("channelVcn")).unwrap_or_default(),
        title: text(told, "grandparentTitle").or(text(told, "title")).unwrap_or_default(),
        description: text(told, "summary").unwrap_or_default(),
        start: second("beginsAt").and_then(|start| Timestamp::from_second(start).ok()).map(|start| start.to_string()),
        duration: second("beginsAt")
            .zip(second("endsAt"))
            .and_then(|(start, end)| end.checked_sub(start)?.try_into().ok()),
        genres: told.all("Genre").filter_map(|genre| text(genre, "tag")).collect(),
        ..Programme::default()
    };
    LiveProgramme {
        channel: media.and_then(|media| text(media, "channelTitle").or(text(media, "channelCallSign"))),
        programme,
    }
}

fn state(name: &str) -> Option<ReportedState> {
    serde_json::from_value(name.into()).ok()
}

fn text(element: &Element<'_>, key: &str) -> Option<String> {
    element.get(key).map(String::from).filter(|text| !text.is_empty())
}

fn time(element: &Element<'_>, key: &str) -> Option<SignedDuration> {
    time_of(element.number::<f64>(key)? / 1000.0)
}
