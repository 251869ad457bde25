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
    /// The id of the file that it plays, since an item may have several versions.
    pub part: Option<String>,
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

    pub fn is_about(&self, item: &Item) -> bool {
        self.item.is_none() || self.item == item.key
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
                part: part(told).and_then(|part| text(part, "id")),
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
pub fn add_metadata(item: &mut Item, part: Option<&str>, xml: &str) -> Result<(), XmlError> {
    let root = xml::parse(xml)?;
    let Some(told) = root.children.first() else { return Ok(()) };
    let whole = self::item(told);
    let played = told.all("Media").flat_map(|media| media.all("Part")).find(|one| one.get("id").as_deref() == part);
    item.file = item.file.take().or(played.and_then(|part| text(part, "file"))).or(whole.file);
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
        file: part(told).and_then(|part| text(part, "file")),
        title: text(told, "title"),
        series: text(told, "grandparentTitle").filter(|_| is_episode),
        year: told.number("year"),
        episode: told.number("parentIndex").zip(told.number("index")).filter(|_| is_episode),
        duration: time(told, "duration"),
        ids: legacy_id(told).into_iter().chain(told.all("Guid").filter_map(id)).collect(),
        is_trailer: told.get("subtype").is_some_and(|subtype| subtype == "trailer"),
        programme: is_live.then(|| programme(told)),
        kind,
        ..Item::default()
    }
}

/// The file of the version that is selected, or else of the first.
fn part<'a, 'b>(told: &'a Element<'b>) -> Option<&'a Element<'b>> {
    let selected = told.all("Media").find(|media| media.get("selected").is_some_and(|selected| selected == "1"));
    selected.unwrap_or(told).find("Part")
}

/// A film that an older agent has matched has its one id in `guid`, as `com.plexapp.agents.imdb://tt0078748?lang=en`.
fn legacy_id(told: &Element<'_>) -> Option<(String, String)> {
    let guid = told.get("guid").filter(|_| told.get("type").is_some_and(|kind| kind == "movie"))?;
    let (agent, id) = guid.strip_prefix("com.plexapp.agents.")?.split('?').next()?.split_once("://")?;
    let provider = match agent {
        "imdb" => "imdb",
        "themoviedb" => "tmdb",
        _ => return None,
    };
    Some((provider.into(), id.into()))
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const SESSIONS: &str = r#"<MediaContainer><Photo sessionKey="1"/><Video title="No key"/>
        <Video sessionKey="2" type="movie" guid="com.plexapp.agents.themoviedb://348?lang=en" viewOffset="1500">
            <Media><Part id="10"/></Media><Media selected="1"><Part id="11"/></Media><Player state="buffering"/>
        </Video></MediaContainer>"#;
    const METADATA: &str = r#"<MediaContainer><Video>
        <Media><Part id="10" file="/cinema.mkv"/></Media><Media><Part id="11" file="/extended.mkv"/></Media>
        <Guid id="imdb://tt0078748"/><Marker type="intro"/><Marker type="commercial" startTimeOffset="0" endTimeOffset="9000"/>
        </Video></MediaContainer>"#;

    #[test]
    fn a_session_gets_the_file_of_its_own_version_and_the_ids_of_either_agent() {
        let [mut session] = Session::list(SESSIONS).unwrap().try_into().unwrap();
        assert_eq!(session.state, ReportedState::Buffering);
        assert_eq!(session.offset, Some(SignedDuration::from_millis(1500)));
        add_metadata(&mut session.item, session.part.as_deref(), METADATA).unwrap();
        assert_eq!(session.item.file.as_deref(), Some("/extended.mkv"));
        assert_eq!(session.item.ids, [("imdb".into(), "tt0078748".into()), ("tmdb".into(), "348".into())].into());
        let span = SignedDuration::ZERO..SignedDuration::from_secs(9);
        assert_eq!(session.item.segments, [Segment { kind: SegmentKind::Break, span }]);
    }

    proptest! {
        #[test]
        fn an_offset_of_any_form_costs_at_most_itself(offset in "-?[0-9]{0,25}(e[0-9]{1,3}|x)?|NaN|inf") {
            let sessions = Session::list(&SESSIONS.replace("1500", &offset)).unwrap();
            prop_assert_eq!(sessions.len(), 1);
            prop_assert!(sessions[0].offset.is_none_or(|offset| !offset.is_negative()));
        }
    }
}
