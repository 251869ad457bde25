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
pub const LABELS: [&str; 6] = [
    "Player.Chapters",
    "Player.Chapter",
    "Player.ChapterCount",
    "Player.ChapterName",
    "Player.Cuts",
    "Player.PlaySpeed",
];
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

/// The rate at which it plays with sound. Kodi's `speed` is 1 at any such rate, and 2 or more in fast-forward.
pub fn tempo(labels: &Value) -> f64 {
    json::number(&labels["Player.PlaySpeed"]).filter(|&tempo| tempo > 0.0 && tempo < 2.0).unwrap_or(1.0)
}

/// A skip to a chapter lands on its exact start, of which the list has only the whole seconds. `None` for a seek that
/// lands elsewhere.
pub fn with_chapter_at(item: &Item, landing: SignedDuration) -> Option<Item> {
    let index = item.chapters.iter().position(|chapter| chapter.start.as_secs() == landing.as_secs())?;
    let mut item = item.clone();
    item.chapters[index].start = landing;
    Some(item)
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

/// Kodi names only the chapter that it is reading, which is up to 8 s ahead of the picture, so the others wait for their
/// names. With an EDL's cuts none is taken: the list keeps the film's own time, and Kodi does not say how long a cut is.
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn ms(count: i64) -> SignedDuration {
        SignedDuration::from_millis(count)
    }

    /// As Kodi 20 lists chapters at 0, 10.6 and 25 s.
    fn look(number: &str, name: &str, now: u8, before: Option<&Item>) -> Item {
        let told =
            json!({"file": "/films/a.mkv", "title": "", "type": "unknown", "season": -1, "episode": -1, "year": 0});
        let properties =
            json!({"time": {"seconds": now}, "totaltime": {"minutes": 1, "seconds": 40, "milliseconds": 10}});
        let labels = json!({
            "Player.Chapters": "0.00000,9.99900,9.99900,24.99750",
            "Player.ChapterCount": "03",
            "Player.Chapter": number,
            "Player.ChapterName": name,
            "Player.Cuts": "",
        });
        read(&told, &properties, &labels, before)
    }

    fn named(item: &Item) -> Vec<(SignedDuration, &str)> {
        item.chapters.iter().filter(|one| !one.is_pending).map(|one| (one.start, &*one.name)).collect()
    }

    #[test]
    fn a_time_before_the_start_is_the_start() {
        assert_eq!(time(&json!({"hours": 0, "minutes": 0, "seconds": 0, "milliseconds": -89})), Some(ms(0)));
        assert_eq!(time(&json!({"hours": 1, "minutes": 2, "seconds": 3, "milliseconds": 500})), Some(ms(3_723_500)));
        assert_eq!(time(&Value::Null), None);
    }

    #[test]
    fn blanks_of_a_plain_file_are_unknown() {
        let item = look("01", "Opening", 0, None);
        assert_eq!((item.title, item.kind, item.year, item.episode), (None, None, None, None));
    }

    #[test]
    fn chapters_get_their_names_one_by_one() {
        let first = look("01", "Opening", 0, None);
        assert_eq!((first.chapters.len(), named(&first)), (3, vec![(ms(0), "Opening")]));
        assert_eq!(named(&look("02", "One", 3, Some(&first))), [(ms(0), "Opening"), (ms(10_000), "One")]);
    }

    #[test]
    fn a_chapter_that_is_named_just_after_its_start_still_lies_ahead() {
        let first = look("01", "Opening", 0, None);
        assert_eq!(named(&look("03", "Two", 26, Some(&first)))[1].0, ms(26_000) + SOON);
        assert_eq!(named(&look("03", "Two", 60, Some(&first)))[1].0, ms(25_000));
    }

    #[test]
    fn a_skip_to_a_chapter_shows_its_exact_start() {
        let item = look("02", "One", 3, None);
        assert_eq!(named(&with_chapter_at(&item, ms(10_600)).unwrap()), [(ms(10_600), "One")]);
        assert_eq!(with_chapter_at(&item, ms(11_000)), None);
    }

    #[test]
    fn a_channel_has_its_programme() {
        let told = json!({
            "type": "channel", "channel": "One", "channelnumber": 7, "title": "The News", "uniqueid": 1_978_776_082,
            "starttime": "2026-12-25 01:08:00", "endtime": "2026-12-25 02:08:00", "genre": ["News"],
        });
        let item = read(&told, &json!({"live": true}), &Value::Null, None);
        assert_eq!((item.kind, item.ids.len()), (Some(MediaKind::Live), 0));
        let LiveProgramme { channel, programme } = item.programme.unwrap();
        assert_eq!((channel.as_deref(), programme.service_id), (Some("One"), 7));
        assert_eq!((programme.start.as_deref(), programme.duration), (Some("2026-12-25T01:08:00Z"), Some(3600)));
    }

    #[test]
    fn only_a_rate_with_sound_is_a_tempo() {
        let tempos =
            ["1.20", "0.80", "2.00", "0.00", "-4.00", ""].map(|label| tempo(&json!({"Player.PlaySpeed": label})));
        assert_eq!(tempos, [1.2, 0.8, 1.0, 1.0, 1.0, 1.0]);
    }

    proptest! {
        #[test]
        fn any_labels_name_at_most_one_chapter(
            marks in "((-?[0-9]{1,12}(e[0-9]{1,3})?|NaN|),){0,12}",
            number in "-?[0-9]{0,2}",
            count in "-?[0-9]{0,6}",
            hours in any::<i32>(),
        ) {
            let labels = json!({"Player.Chapters": marks, "Player.Chapter": number, "Player.ChapterCount": count});
            let item = read(&Value::Null, &json!({"time": {}, "totaltime": {"hours": hours % 40}}), &labels, None);
            prop_assert!(named(&item).len() <= 1 && item.chapters.iter().all(|one| !one.start.is_negative()));
        }
    }
}
