//! What Kodi says of the item that it plays.

use jiff::SignedDuration;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use semcast_film::{Chapter, MAX_CHAPTERS, time_of};
use semcast_sdk::data::{MediaKind, Programme};
use serde_json::Value;

use super::super::json;
use crate::playback::{Item, LiveProgramme};

/// One that Kodi does not know fails the whole call, so these are all from its oldest releases in use.
pub const FIELDS: [&str; 13] = [
    "title",
    "file",
    "showtitle",
    "season",
    "episode",
    "year",
    "uniqueid",
    "starttime",
    "endtime",
    "plot",
    "genre",
    "channel",
    "channelnumber",
];
pub const LABELS: [&str; 5] =
    ["Player.Chapters", "Player.Chapter", "Player.ChapterCount", "Player.ChapterName", "Player.Cuts"];
/// A chapter whose name is learnt within this of its listed start has just begun. The list has whole seconds.
const JUST_BEGUN: SignedDuration = SignedDuration::from_secs(2);
/// For it to lie ahead of the playhead, and so to fire.
const SOON: SignedDuration = SignedDuration::from_millis(300);

/// A time in Kodi's four fields, each of which has its own sign.
pub fn time(value: &Value) -> Option<SignedDuration> {
    let units = [("hours", 3600.0), ("minutes", 60.0), ("seconds", 1.0), ("milliseconds", 0.001)];
    value.as_object()?;
    time_of(
        units
            .into_iter()
            .map(|(unit, seconds)| json::number(&value[unit]).unwrap_or(0.0) * seconds)
            .sum::<f64>()
            .max(0.0),
    )
}

/// `before` is what was read of the same file a moment ago.
pub fn read(told: &Value, properties: &Value, labels: &Value, before: Option<&Item>) -> Item {
    let (file, duration) = (json::text(&told["file"]), time(&properties["totaltime"]));
    let kind = match told["type"].as_str().unwrap_or_default() {
        _ if properties["live"] == true => Some(MediaKind::Live),
        "channel" => Some(MediaKind::Live),
        "movie" => Some(MediaKind::Film),
        "episode" => Some(MediaKind::Episode),
        "song" | "musicvideo" => Some(MediaKind::Music),
        _ => None,
    };
    let channel = json::text(&told["channel"]).or(json::text(&told["label"])).filter(|_| told["type"] == "channel");
    let known = before.filter(|before| before.file == file).map_or(&[][..], |before| &before.chapters);
    Item {
        key: channel.clone(),
        title: json::text(&told["title"]).or(channel.clone()),
        series: json::text(&told["showtitle"]),
        year: json::small(&told["year"]).filter(|&year| year > 0),
        episode: json::small(&told["season"]).zip(json::small(&told["episode"])),
        ids: json::ids(&told["uniqueid"]),
        chapters: duration
            .zip(time(&properties["time"]))
            .map(|(length, now)| chapters(labels, length, now, known))
            .unwrap_or_default(),
        programme: channel.map(|channel| programme(told, channel)),
        file,
        kind,
        duration,
        ..Item::default()
    }
}

fn programme(told: &Value, channel: String) -> LiveProgramme {
    // They have no zone, and are UTC whatever Kodi's own.
    let utc = |key: &str| TimeZone::UTC.to_timestamp(told[key].as_str()?.parse::<DateTime>().ok()?).ok();
    let length = utc("starttime").zip(utc("endtime")).map(|(start, end)| start.duration_until(end).as_secs());
    let programme = Programme {
        service_id: json::small(&told["channelnumber"]).unwrap_or_default(),
        title: json::text(&told["title"]).unwrap_or_default(),
        description: json::text(&told["plot"]).unwrap_or_default(),
        start: utc("starttime").map(|start| start.to_string()),
        duration: length.and_then(|seconds| seconds.try_into().ok()),
        genres: json::list(&told["genre"]).iter().filter_map(json::text).collect(),
        ..Programme::default()
    };
    LiveProgramme { channel: Some(channel), programme }
}

/// Kodi names only the chapter that is playing, so the others wait for their names. With an EDL's cuts it names the
/// wrong one, and then none is taken.
fn chapters(labels: &Value, length: SignedDuration, now: SignedDuration, known: &[Chapter]) -> Vec<Chapter> {
    if json::text(&labels["Player.Cuts"]).is_some() {
        return Vec::new();
    }
    let marks = labels["Player.Chapters"].as_str().unwrap_or_default().split(',').skip(1).step_by(2).take(MAX_CHAPTERS);
    let start = |percent: &str| time_of((percent.trim().parse::<f64>().ok()? / 100.0 * length.as_secs_f64()).round());
    let mut starts: Vec<_> = marks.filter_map(start).collect();
    // A chapter at the very start is not listed.
    if json::small(&labels["Player.ChapterCount"]).is_some_and(|count| usize::from(count) > starts.len()) {
        starts.insert(0, SignedDuration::ZERO);
    }
    let pending = |start| Chapter { is_pending: true, ..Chapter::new(start, "") };
    let mut chapters =
        if known.len() == starts.len() { known.to_vec() } else { starts.into_iter().map(pending).collect() };
    let playing =
        json::small(&labels["Player.Chapter"]).and_then(|number| chapters.get_mut(usize::from(number).checked_sub(1)?));
    if let Some(chapter) = playing.filter(|chapter| chapter.is_pending) {
        let has_just_begun = !known.is_empty() && now < chapter.start + JUST_BEGUN;
        let start = if has_just_begun { chapter.start.max(now + SOON) } else { chapter.start };
        *chapter = Chapter::new(start, labels["Player.ChapterName"].as_str().unwrap_or_default());
    }
    chapters
}
