//! The segments of a Representation.

use std::ops::Range;

use jiff::SignedDuration;
use url::Url;

use super::{Period, base_url};
use crate::MediaTime;
use crate::manifest::{Resource, resolve};
use crate::time::scaled;
use crate::xml::Element;

/// Representations followed in one Period.
const MAX_TRACKS: usize = 8;

#[derive(Debug)]
pub struct Track {
    /// Tells it from the other tracks of the manifest, across reloads.
    pub key: String,
    pub init: Option<Resource>,
    /// Where the media's own time zero is on the presentation's timeline.
    pub origin: MediaTime,
    /// For one file that indexes itself: the part with its `sidx`. It then has a single segment, the whole file.
    pub index: Option<Resource>,
    pub base: Url,
    timescale: u64,
    offset: i128,
    end: Option<MediaTime>,
    runs: Vec<Run>,
    names: Names,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DashSegment {
    pub resource: Resource,
    pub start: MediaTime,
    pub end: MediaTime,
}

/// Segments of one length, back to back.
#[derive(Debug)]
struct Run {
    time: i128,
    length: i128,
    count: i128,
    /// How many segments come before it.
    index: i128,
}

#[derive(Debug)]
enum Names {
    Template { media: String, first_number: i128 },
    List(Vec<(String, Option<Range<u64>>)>),
}

/// For each announced scheme, the Representation with the least bandwidth, unless one already chosen has it.
pub(super) fn choose(period: &Period<'_>, base: &Result<Url, String>) -> Vec<Result<Track, String>> {
    let announced = |element: &Element<'_>| -> Vec<String> {
        let streams = element.all("InbandEventStream").take(MAX_TRACKS);
        streams.map(|stream| format!("{:?} {:?}", stream.get("schemeIdUri"), stream.get("value"))).collect()
    };
    let mut offers = Vec::new();
    for set in period.element.all("AdaptationSet") {
        let shared = announced(set);
        offers.extend(set.all("Representation").map(|one| ([shared.clone(), announced(one)].concat(), set, one)));
    }
    offers.sort_by_cached_key(|(_, _, one)| one.number("bandwidth").unwrap_or(u64::MAX));
    let (mut covered, mut tracks) = (Vec::new(), Vec::new());
    for (schemes, set, representation) in offers {
        if tracks.len() < MAX_TRACKS && schemes.iter().any(|scheme| !covered.contains(scheme)) {
            covered.extend(schemes);
            tracks.push(base.clone().and_then(|base| Track::new(period, [period.element, set, representation], base)));
        }
    }
    tracks
}

impl Track {
    /// The segments that end after `from`, in order. A live track's may never end.
    pub fn segments(&self, from: MediaTime) -> impl Iterator<Item = Result<DashSegment, String>> {
        let from =
            ((from - self.origin).as_nanos().saturating_mul(self.timescale.into()) / 1_000_000_000).max(self.offset);
        self.segments_between(from, self.end)
    }

    /// Also those that lie outside the Period. A template may name them without end.
    pub fn all_segments(&self) -> impl Iterator<Item = Result<DashSegment, String>> {
        self.segments_between(0, None)
    }

    /// `from` is in the track's own ticks.
    fn segments_between(
        &self,
        from: i128,
        until: Option<MediaTime>,
    ) -> impl Iterator<Item = Result<DashSegment, String>> {
        let first_run = self.runs.partition_point(|run| run.time_of(run.count) <= from);
        let places = self.runs[first_run..].iter().flat_map(move |run| {
            let skipped = (from.saturating_sub(run.time) / run.length).max(0);
            (skipped..run.count)
                .map(move |step| (run.time_of(step), run.time_of(step + 1), run.index.saturating_add(step)))
        });
        places.map_while(move |(time, end, index)| {
            let [start, end] = [time, end].map(|ticks| self.origin + scaled(ticks, self.timescale));
            let (name, range) = match &self.names {
                _ if until.is_some_and(|until| start >= until) => return None,
                Names::Template { media, first_number } => (
                    fill(media, &[("Number", &first_number.saturating_add(index)), ("Time", &time)]).replace("$$", "$"),
                    None,
                ),
                Names::List(list) => list.get(usize::try_from(index).ok()?)?.clone(),
            };
            Some(resolve(&self.base, &name).map(|url| DashSegment { resource: Resource { url, range }, start, end }))
        })
    }

    /// Equal for two tracks that name the same files.
    pub fn identity(&self) -> Option<Url> {
        let name = match &self.names {
            Names::Template { media, .. } => media,
            Names::List(list) => &list.first()?.0,
        };
        resolve(&self.base, name).ok()
    }

    /// Whether only the Period's end tells how many segments there are.
    pub fn is_endless(&self) -> bool {
        matches!(self.names, Names::Template { .. }) && self.runs.last().is_some_and(|run| run.count == i128::MAX)
    }

    pub fn segment_length(&self) -> Option<SignedDuration> {
        self.runs.last().map(|run| scaled(run.length, self.timescale))
    }

    /// `levels` go from the Period to the Representation, and an inner one overrides an outer.
    pub fn new(period: &Period<'_>, levels: [&Element<'_>; 3], base: Url) -> Result<Self, String> {
        let base = levels.iter().try_fold(base, |base, level| base_url(&base, level))?;
        let kinds = ["SegmentTemplate", "SegmentList", "SegmentBase"];
        let layers: Vec<_> =
            levels.iter().rev().flat_map(|level| kinds.iter().filter_map(|kind| level.child(kind))).collect();
        let get = |key| layers.iter().find_map(|layer| layer.get(key));
        let number = |key| get(key)?.trim().parse::<u64>().ok().map(i128::from);
        let child = |name| layers.iter().find_map(|layer| layer.child(name));
        let (id, bandwidth) = (levels[2].get("id").unwrap_or_default(), levels[2].number("bandwidth").unwrap_or(0_u64));
        let named = |template: &str| fill(template, &[("RepresentationID", &id), ("Bandwidth", &bandwidth)]);

        let (timescale, offset) =
            (number("timescale").unwrap_or(1).max(1) as u64, number("presentationTimeOffset").unwrap_or(0));
        let listed = layers.iter().find(|layer| layer.child("SegmentURL").is_some());
        let names = match (listed, get("media")) {
            (None, Some(media)) => {
                Names::Template { media: named(&media), first_number: number("startNumber").unwrap_or(1) }
            }
            (None, None) => Names::List(vec![(String::new(), None)]),
            (Some(list), _) => {
                let entry = |one: &Element<'_>| {
                    (one.get("media").unwrap_or_default().into(), byte_range(one.get("mediaRange")))
                };
                Names::List(list.all("SegmentURL").map(entry).collect())
            }
        };
        let runs = match (child("SegmentTimeline"), number("duration").filter(|&length| length > 0)) {
            (Some(timeline), _) => runs(timeline),
            (None, Some(length)) => vec![Run { time: offset, length, count: i128::MAX, index: 0 }],
            (None, None) => vec![Run { time: offset, length: i128::from(timescale) << 40, count: 1, index: 0 }],
        };
        if runs.iter().any(|run| scaled(run.length, timescale).as_millis() < 1) {
            return Err("a Representation's segments last under a millisecond; skipped".into());
        }
        let part = |name: &str, range| resolve(&base, name).map(|url| Resource { url, range });
        let init = match (get("initialization"), child("Initialization")) {
            (Some(template), _) => Some(part(&named(&template), None)?),
            (None, Some(init)) => {
                Some(part(&init.get("sourceURL").unwrap_or_default(), byte_range(init.get("range")))?)
            }
            (None, None) => None,
        };
        let index = byte_range(get("indexRange")).filter(|_| listed.is_none() && get("media").is_none());
        let index = index.map(|range| part("", Some(range))).transpose()?;
        let (key, origin) = (format!("{} {id} {bandwidth}", period.start), period.start + scaled(-offset, timescale));
        Ok(Self { key, init, origin, index, base, timescale, offset, end: period.end, runs, names })
    }
}

impl Run {
    fn time_of(&self, step: i128) -> i128 {
        self.time.saturating_add(self.length.saturating_mul(step))
    }
}

fn runs(timeline: &Element<'_>) -> Vec<Run> {
    let mut runs = Vec::<Run>::new();
    for entry in timeline.all("S") {
        let Some(length) = entry.number::<u64>("d").filter(|&length| length > 0).map(i128::from) else { continue };
        let stated = entry.number::<u64>("t").map(i128::from);
        // A negative repeat count lasts until the next stated time.
        if let Some((last, time)) = runs.last_mut().zip(stated).filter(|(last, _)| last.count == i128::MAX) {
            last.count = ((time - last.time + last.length - 1) / last.length).max(0);
        }
        let (time, index) =
            runs.last().map_or((0, 0), |last| (last.time_of(last.count), last.index.saturating_add(last.count)));
        let count =
            entry.number::<i64>("r").map_or(1, |repeats| if repeats < 0 { i128::MAX } else { i128::from(repeats) + 1 });
        runs.push(Run { time: stated.unwrap_or(time), length, count, index });
    }
    runs
}

/// Replaces `$Name$` and `$Name%05d$` for the names given, and leaves the rest.
fn fill(template: &str, values: &[(&str, &dyn ToString)]) -> String {
    let part = |(index, part): (usize, &str)| {
        let (name, format) = part.split_once('%').unwrap_or((part, ""));
        let width = format.trim_end_matches('d').parse().unwrap_or(0_usize).min(32);
        match values.iter().find(|(known, _)| *known == name) {
            _ if index % 2 == 0 => part.to_owned(),
            Some((_, value)) => format!("{:0>width$}", value.to_string()),
            None => format!("${part}$"),
        }
    };
    template.split('$').enumerate().map(part).collect()
}

pub fn byte_range(written: Option<impl AsRef<str>>) -> Option<Range<u64>> {
    let written = written?;
    let (first, last) = written.as_ref().trim().split_once('-')?;
    Some(first.parse().ok()?..last.parse::<u64>().ok()?.saturating_add(1))
}
