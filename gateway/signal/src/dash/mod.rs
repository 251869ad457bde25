//! DASH manifests: their own events, and the segments that hold more.

mod events;
mod track;

use jiff::{SignedDuration, Timestamp};
pub use track::{DashSegment, Track, byte_range};
use url::Url;

use crate::MediaTime;
use crate::manifest::{Found, MAX_EVENTS, ManifestError, is_html, parse_date, resolve};
use crate::xml::{self, Element};

/// Says that the manifest is out of date.
pub(crate) const VALIDITY_SCHEME: &str = "urn:mpeg:dash:event:2012";

#[derive(Debug, Default)]
pub struct Mpd {
    /// For a live manifest, the wall-clock time at which its timeline starts.
    pub live_since: Option<Timestamp>,
    pub is_live: bool,
    pub update_period: Option<SignedDuration>,
    pub presentation_delay: Option<SignedDuration>,
    pub time_shift: Option<SignedDuration>,
    pub start: MediaTime,
    pub end: Option<MediaTime>,
    /// Where to reload it.
    pub location: Option<Url>,
    pub clocks: Vec<UtcTiming>,
    /// For each Period, the cheapest Representations that cover the announced in-band events.
    pub tracks: Vec<Track>,
    pub found: Found,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum UtcTiming {
    Direct(Timestamp),
    Body(Url),
    DateHeader(Url),
}

pub struct Period<'a> {
    pub element: &'a Element<'a>,
    pub start: MediaTime,
    pub end: Option<MediaTime>,
}

impl Mpd {
    pub fn parse(text: &str, url: &Url) -> Result<Self, ManifestError> {
        let root = root(text)?;
        let is_live = root.get("type").is_some_and(|kind| kind == "dynamic");
        let periods = periods(&root);
        let mut mpd = Self {
            live_since: root.get("availabilityStartTime").and_then(|date| parse_date(&date)).filter(|_| is_live),
            is_live,
            update_period: duration(&root, "minimumUpdatePeriod").filter(|_| is_live),
            presentation_delay: duration(&root, "suggestedPresentationDelay"),
            time_shift: duration(&root, "timeShiftBufferDepth"),
            start: periods.first().map(|period| period.start).unwrap_or_default(),
            end: periods.last().and_then(|period| period.end),
            location: root.child("Location").and_then(|location| resolve(url, &location.text).ok()),
            clocks: root.all("UTCTiming").filter_map(|timing| UtcTiming::of(timing, url)).collect(),
            ..Self::default()
        };
        let streams = periods.iter().flat_map(|period| period.element.all("EventStream"));
        if streams.map(|stream| stream.children.len()).sum::<usize>() > MAX_EVENTS {
            return Err(ManifestError::TooManyEvents);
        }
        let base = base_url(url, &root);
        for period in &periods {
            events::read(period, &mut mpd.found);
            for track in track::choose(period, &base) {
                track.map_or_else(|fault| mpd.found.faults.push(fault), |track| mpd.tracks.push(track));
            }
        }
        Ok(mpd)
    }
}

impl UtcTiming {
    fn of(timing: &Element<'_>, base: &Url) -> Option<Self> {
        let (scheme, value) = (timing.get("schemeIdUri")?, timing.get("value")?);
        let url = || resolve(base, value.split_whitespace().next()?).ok();
        match scheme.strip_prefix("urn:mpeg:dash:utc:")?.split(':').next()? {
            "direct" => parse_date(&value).map(Self::Direct),
            "http-xsdate" | "http-iso" => url().map(Self::Body),
            "http-head" => url().map(Self::DateHeader),
            _ => None,
        }
    }
}

pub fn root(text: &str) -> Result<Element<'_>, ManifestError> {
    match xml::parse(text) {
        Ok(root) if root.name == "MPD" => Ok(root),
        _ if is_html(text) => Err(ManifestError::Html),
        other => Err(other.err().map_or(ManifestError::Not("an MPD"), Into::into)),
    }
}

/// Those that have a place in time.
pub fn periods<'a>(root: &'a Element<'a>) -> Vec<Period<'a>> {
    let (mut periods, zero) = (Vec::<Period>::new(), MediaTime::default());
    for element in root.all("Period") {
        let implied = periods.last().map_or(Some(zero), |previous| previous.end);
        // A live Period with neither is only announced, and has no place in time yet.
        let Some(start) = duration(element, "start").map(|start| zero + start).or(implied) else { continue };
        if let Some(previous) = periods.last_mut() {
            previous.end = previous.end.or(Some(start));
        }
        periods.push(Period { element, start, end: duration(element, "duration").map(|length| start + length) });
    }
    if let Some(last) = periods.last_mut() {
        last.end = last.end.or(duration(root, "mediaPresentationDuration").map(|length| zero + length));
    }
    periods
}

/// How far a manifest lists its segments one by one: the start of its last Period, and the end of its longest
/// `SegmentTimeline` there, in that timeline's ticks. `None` if it has none, or if one goes on by itself.
pub fn listed_through(text: &str) -> Option<(MediaTime, i128)> {
    let root = root(text.contains("SegmentTimeline").then_some(text)?).ok()?;
    let period = periods(&root).pop()?;
    let sets = period.element.all("AdaptationSet");
    let levels = sets.flat_map(|set| set.all("Representation").chain([set])).chain([period.element]);
    let timelines = levels.flat_map(|level| &level.children).filter_map(|child| child.child("SegmentTimeline"));
    let end_of = |timeline: &Element<'_>| {
        timeline.all("S").try_fold(0i128, |end, run| {
            let count = i128::from(run.get("r").map_or(Some(0), |_| run.number::<u32>("r"))?) + 1;
            Some(run.number::<u64>("t").map_or(end, i128::from) + i128::from(run.number::<u64>("d")?) * count)
        })
    };
    Some((period.start, timelines.map(end_of).collect::<Option<Vec<_>>>()?.into_iter().max()?))
}

pub fn base_url(outer: &Url, element: &Element<'_>) -> Result<Url, String> {
    element.child("BaseURL").map_or_else(|| Ok(outer.clone()), |base| resolve(outer, &base.text))
}

/// An `xs:duration`. Packagers write zero years and months too, which a calendar-free parser refuses.
fn duration(element: &Element<'_>, key: &str) -> Option<SignedDuration> {
    let written = element.get(key)?;
    let written = written.trim().strip_prefix('P')?;
    let (date, time) = written.split_once('T').unwrap_or((written, ""));
    let sum = |part: &str, units: [(char, i32); 3]| {
        part.split_inclusive(char::is_alphabetic).try_fold(SignedDuration::ZERO, |sum, term| {
            let (number, seconds) =
                units.iter().find_map(|&(unit, seconds)| Some((term.strip_suffix(unit)?, seconds)))?;
            sum.checked_add(crate::time::parse_seconds(number)?.checked_mul(seconds)?)
        })
    };
    sum(date, [('Y', 31_536_000), ('M', 2_592_000), ('D', 86_400)])?
        .checked_add(sum(time, [('H', 3600), ('M', 60), ('S', 1)])?)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn parse(periods: &str) -> Mpd {
        Mpd::parse(&format!("<MPD>{periods}</MPD>"), &"http://h/a/m.mpd".parse().unwrap()).unwrap()
    }

    proptest! {
        #[test]
        fn a_timeline_is_listed_through_its_last_segment(start in 0..u64::MAX, length in 1..9000u64, repeats in -1..99i64) {
            let timeline = format!(r#"<SegmentTimeline><S t="{start}" d="7"/><S d="{length}" r="{repeats}"/></SegmentTimeline>"#);
            let text = format!("<MPD><Period><AdaptationSet><SegmentTemplate>{timeline}</SegmentTemplate></AdaptationSet></Period></MPD>");
            let end = i128::from(start) + 7 + i128::from(length) * i128::from(repeats + 1);
            prop_assert_eq!(listed_through(&text), (repeats >= 0).then_some((MediaTime::default(), end)));
        }

        #[test]
        fn an_events_time_is_exact_however_large_its_numbers(offset in 0..u64::MAX / 2, millis in 0..1u64 << 40, hours in 0..500_000u64) {
            let mpd = parse(&format!(
                r#"<Period duration="P0Y0M0DT{hours}H"/><Period><EventStream timescale="1000" presentationTimeOffset="{offset}">
                <Event presentationTime="x"/><Event presentationTime="{}"/></EventStream></Period>"#,
                offset + millis
            ));
            let expected = format!("{}.{:03}", hours * 3600 + millis / 1000, millis % 1000);
            prop_assert_eq!((mpd.found.messages[0].at.unwrap().to_string(), mpd.found.faults.len()), (expected, 1));
        }

        #[test]
        fn a_timeline_and_a_duration_list_the_same_segments(length in 1..9i64, count in 1..30i64, from in 0..200i64, repeat_to_end: bool) {
            let segments = |attribute: &str, timeline: &str| {
                let mpd = parse(&format!(
                    r#"<Period duration="PT{}S"><AdaptationSet><InbandEventStream schemeIdUri="s"/><Representation id="r"/>
                    <SegmentTemplate media="$RepresentationID$/$Number%03d$$$" {attribute}>{timeline}</SegmentTemplate></AdaptationSet></Period>"#,
                    length * count
                ));
                let from = MediaTime::default() + SignedDuration::from_secs(from);
                mpd.tracks[0].segments(from).map(|one| one.unwrap().resource.url.path().to_owned()).collect::<Vec<_>>()
            };
            let expected: Vec<_> = (from / length + 1..=count).map(|number| format!("/a/r/{number:03}$")).collect();
            let timeline = format!(r#"<SegmentTimeline><S d="{length}" r="{}"/></SegmentTimeline>"#, if repeat_to_end { -1 } else { count - 1 });
            prop_assert_eq!(&segments(&format!(r#"duration="{length}""#), ""), &expected);
            prop_assert_eq!(segments("", &timeline), expected);
        }
    }
}
