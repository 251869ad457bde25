//! Date ranges, dates, names and byte ranges in a playlist.

use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use semcast_signal::hls::{Attributes, Media, byte_range};
use url::Url;

use super::{Edits, SCHEME, ScheduledEm, Shifts, share};

/// 2000-01-01, for a presentation without dates: the same input then gives the same output.
pub const USUAL_DATE: Timestamp = Timestamp::constant(946_684_800, 0);
/// A PTS further than this from where `EXTINF` puts it has jumped.
const MAX_DRIFT: SignedDuration = SignedDuration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// A playlist of which every player plays one.
    Variant,
    /// A playlist of audio, subtitles or I-frames.
    Rendition,
    /// A playlist of another presentation.
    Interstitial,
    /// A segment or its header.
    Media,
    /// A key, a part, a gap or some data, which need not be a file.
    Extra,
}

/// Every URI of a playlist, as a slice of its text.
pub fn references(text: &str) -> Vec<(&str, Role)> {
    let (mut all, mut next) = (Vec::new(), Role::Media);
    for (tag, value) in lines(text) {
        let attribute = |name, role| Some((Attributes::parse(value).get(name)?, role));
        match tag {
            "#EXT-X-STREAM-INF" => next = Role::Variant,
            "#EXT-X-GAP" => next = Role::Extra,
            "#EXT-X-MEDIA" if Attributes::parse(value).get("TYPE") == Some("VIDEO") => {
                all.extend(attribute("URI", Role::Variant))
            }
            "#EXT-X-MEDIA" | "#EXT-X-I-FRAME-STREAM-INF" | "#EXT-X-IMAGE-STREAM-INF" => {
                all.extend(attribute("URI", Role::Rendition))
            }
            "#EXT-X-MAP" => all.extend(attribute("URI", Role::Media)),
            "#EXT-X-KEY" | "#EXT-X-SESSION-KEY" | "#EXT-X-SESSION-DATA" | "#EXT-X-PART" => {
                all.extend(attribute("URI", Role::Extra))
            }
            "#EXT-X-CONTENT-STEERING" => all.extend(attribute("SERVER-URI", Role::Extra)),
            "#EXT-X-DATERANGE" => {
                all.extend(attribute("X-ASSET-URI", Role::Interstitial).or(attribute("X-ASSET-LIST", Role::Extra)))
            }
            "" => all.push((value, std::mem::replace(&mut next, Role::Media))),
            _ => {}
        }
    }
    all
}

pub fn segment_uris(text: &str) -> impl Iterator<Item = &str> {
    lines(text).filter(|(tag, _)| tag.is_empty()).map(|(_, uri)| uri)
}

pub fn has_tag(text: &str, wanted: &str) -> bool {
    lines(text).any(|(tag, _)| tag == wanted)
}

/// Where each segment's first picture is, from the first one's. Time stamps are exact where `EXTINF` may be rounded,
/// so they count wherever they run on.
pub fn positions(media: &Media, stamps: &[Option<SignedDuration>]) -> Vec<SignedDuration> {
    let steps = media.segments.windows(2).zip(stamps.windows(2)).map(|(segments, stamps)| {
        let listed = segments[0].end - segments[0].start;
        let measured =
            stamps[1].zip(stamps[0]).map(|(next, this)| next - this).filter(|_| !segments[1].is_discontinuous);
        measured.filter(|&step| step.is_positive() && (step - listed).abs() <= MAX_DRIFT).unwrap_or(listed)
    });
    let add = |sum: &mut SignedDuration, step| {
        *sum += step;
        Some(*sum)
    };
    std::iter::once(SignedDuration::ZERO).chain(steps).scan(SignedDuration::ZERO, add).take(stamps.len()).collect()
}

/// The date of each entry, by a playlist whose first picture is `lead` after its start.
pub fn dates(
    media: &Media,
    first_date: Timestamp,
    entries: &[ScheduledEm<'_>],
    lead: SignedDuration,
) -> Option<Vec<Timestamp>> {
    let mut dates = Vec::new();
    for (segment, own) in media.segments.iter().zip(share(entries, starts(media, lead))) {
        let (date, since) = segment.date.map_or((first_date, media.start), |date| (date, segment.start));
        for entry in own {
            dates.push(date.checked_add(media.start + lead + entry.at - since).ok()?);
        }
    }
    Some(dates)
}

/// Dates a playlist that has no dates: at its start, and after each discontinuity.
pub fn add_dates(edits: &mut Edits<'_>, media: &Media, first_date: Timestamp) {
    for (index, (segment, place)) in media.segments.iter().zip(places(edits)).enumerate() {
        if let Ok(date) = first_date.checked_add(segment.start - media.start)
            && segment.date.is_none()
            && (index == 0 || segment.is_discontinuous)
        {
            edits.insert(place, &format!("#EXT-X-PROGRAM-DATE-TIME:{}\n", written(date)));
        }
    }
}

/// A number for the IDs of new date ranges: 1, unless the playlist has had cues added before.
pub fn unused_run(text: &str) -> u64 {
    let ids = lines(text)
        .filter(|&(tag, _)| tag == "#EXT-X-DATERANGE")
        .filter_map(|(_, list)| Attributes::parse(list).get("ID"));
    let runs = ids.filter_map(|id| id.strip_prefix("sem-")?.split_once('-')?.0.parse::<u32>().ok());
    runs.max().map_or(1, |run| u64::from(run) + 1)
}

/// Puts each range before the segment that it starts in.
pub fn add_ranges(
    edits: &mut Edits<'_>,
    media: &Media,
    entries: &[ScheduledEm<'_>],
    dates: &[Timestamp],
    lead: SignedDuration,
    run: u64,
) {
    let mut dates = dates.iter();
    for (place, own) in places(edits).into_iter().zip(share(entries, starts(media, lead))) {
        for (ScheduledEm { id, lasts, em, .. }, &date) in own.iter().zip(&mut dates) {
            let (date, lasts, em) = (written(date), lasts.as_secs_f64(), hex::encode_upper(em));
            let list =
                format!(r#"ID="sem-{run}-{id}",CLASS="{SCHEME}",START-DATE="{date}",DURATION={lasts:.3},X-SEM=0x{em}"#);
            edits.insert(place, &format!("#EXT-X-DATERANGE:{list}\n"));
        }
    }
}

/// Moves every byte range by the `shifts` of the file that it points into.
pub fn move_ranges<'s>(edits: &mut Edits<'_>, url: &Url, shifts: impl Fn(&Url) -> Option<&'s Shifts>) {
    let (mut waiting, mut last_end) = (None, 0);
    let all = lines(edits.text());
    let mut follow = |written: &str, uri: &str, usual_start| -> Option<Range<u64>> {
        let range = byte_range(written, usual_start)?;
        if let Some(Range { start, end }) =
            url.join(uri).ok().and_then(|url| shifts(&url)).map(|shifts| shifts.range(&range))
        {
            let offset = if written.contains('@') { format!("@{start}") } else { String::new() };
            edits.replace(written, &format!("{}{offset}", end - start))?;
        }
        Some(range)
    };
    for (tag, value) in all {
        match tag {
            "#EXT-X-BYTERANGE" => waiting = Some(value),
            "#EXT-X-MAP" => {
                let map = Attributes::parse(value);
                map.get("BYTERANGE").zip(map.get("URI")).and_then(|(written, uri)| follow(written, uri, 0));
            }
            "" => {
                last_end =
                    waiting.take().and_then(|written| follow(written, value, last_end)).map_or(0, |range| range.end)
            }
            _ => {}
        }
    }
}

fn starts(media: &Media, lead: SignedDuration) -> impl Iterator<Item = SignedDuration> {
    media.segments.iter().map(move |segment| segment.start - media.start - lead)
}

/// For each segment, where a new tag goes: before its `EXTINF`.
fn places(edits: &Edits<'_>) -> Vec<usize> {
    let (mut places, mut length) = (Vec::new(), None);
    for (tag, value) in lines(edits.text()) {
        match tag {
            "#EXTINF" => length = Some(tag),
            "" => places.extend(edits.span(length.take().unwrap_or(value)).map(|span| span.start)),
            _ => {}
        }
    }
    places
}

/// Each tag with its value. A URI has no tag.
fn lines(text: &str) -> impl Iterator<Item = (&str, &str)> {
    let lines = text.trim_start_matches('\u{FEFF}').split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty());
    lines.map(|line| if line.starts_with('#') { line.split_once(':').unwrap_or((line, "")) } else { ("", line) })
}

fn written(date: Timestamp) -> String {
    format!("{:.3}", date.round(jiff::Unit::Millisecond).unwrap_or(date))
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use semcast_signal::hls::Playlist;

    use super::*;
    use crate::stream::schedule;

    fn url() -> Url {
        "file:///a/m.m3u8".parse().unwrap()
    }

    fn parse(text: &str) -> Media {
        let Ok(Playlist::Media(media)) = Playlist::parse(text, &url()) else { panic!() };
        *media
    }

    proptest! {
        #[test]
        fn ranges_read_back_whatever_the_dates_do(before in vec("(#EXT-X-DISCONTINUITY\n)?(#EXT-X-PROGRAM-DATE-TIME:2026-01-01T00:00:0[0-9]Z\n)?", 3), millis in 0..5900i64, lead in 0..99i64) {
            let text = format!("#EXTM3U\n{}", before.iter().map(|tags| format!("{tags}#EXTINF:2,\ns.ts\n")).collect::<String>());
            let (media, mut edits, lead) = (parse(&text), Edits::new(&text), SignedDuration::from_millis(lead));
            let entries = schedule(&[(SignedDuration::from_millis(millis), "cue")], "p", SignedDuration::from_secs(1));
            add_dates(&mut edits, &media, USUAL_DATE);
            add_ranges(&mut edits, &media, &entries, &dates(&media, USUAL_DATE, &entries, lead).unwrap(), lead, unused_run(&text));
            let new = edits.apply();
            let read = parse(&new).messages(false).messages.into_iter().map(|timed| (timed.at, timed.message.embedded));
            let expected = entries.iter().map(|entry| (Some(media.start + lead + entry.at), vec![entry.em.into()]));
            prop_assert_eq!(read.collect::<Vec<_>>(), expected.collect::<Vec<_>>());
            let is_old = |line: &&str| !line.contains("DATERANGE") && !line.contains(":2000-");
            prop_assert!(new.lines().filter(is_old).eq(text.lines()));
            prop_assert_eq!(unused_run(&new), 2);
        }

        #[test]
        fn byte_ranges_follow_their_segments(segments in vec((1..99u64, 0..9u64, any::<bool>()), 1..9)) {
            let (mut text, mut shifts, mut expected) = ("#EXTM3U\n".to_owned(), Shifts::default(), Vec::new());
            let (mut old, mut new) = (0, 0);
            for (size, growth, has_offset) in segments {
                text += &format!("#EXTINF:1,\n#EXT-X-BYTERANGE:{size}{}\nf\n", if has_offset { format!("@{old}") } else { String::new() });
                shifts.grow(old, growth as i64);
                expected.push(new..new + size + growth);
                (old, new) = (old + size, new + size + growth);
            }
            let mut edits = Edits::new(&text);
            move_ranges(&mut edits, &url(), |_| Some(&shifts));
            let read = parse(&edits.apply()).segments.into_iter().map(|segment| segment.resource.unwrap().range.unwrap());
            prop_assert_eq!(read.collect::<Vec<_>>(), expected);
        }

        #[test]
        fn time_stamps_count_until_they_jump(start in 0..99_000i64, jump in 5000..99_000i64) {
            let media = parse(&format!("#EXTM3U\n{}#EXT-X-DISCONTINUITY\n#EXTINF:2,\ns", "#EXTINF:2,\ns\n".repeat(3)));
            let stamps = [0, 2400, 2400 + jump, 4500 + jump].map(|at| Some(SignedDuration::from_millis(start + at)));
            prop_assert_eq!(positions(&media, &stamps), [0, 2400, 4400, 6400].map(SignedDuration::from_millis));
        }
    }
}
