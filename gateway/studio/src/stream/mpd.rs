//! Events, announcements and byte ranges in an MPD.

use jiff::SignedDuration;
use quick_xml::escape::partial_escape;
use semcast_signal::MediaTime;
use semcast_signal::dash::{self, Period, Track};
use semcast_signal::xml::Element;
use url::Url;

pub use super::markup::declare_utf_8;
use super::markup::{Tag, add_child};
use super::{Edits, SCHEME, ScheduledEm, Shifts, ticks};

/// The children that the schema puts before an `EventStream`.
const BEFORE_EVENTS: &[&str] =
    &["BaseURL", "SegmentBase", "SegmentList", "SegmentTemplate", "AssetIdentifier", "EventStream"];
const BEFORE_INBAND: &[&str] = &[
    "FramePacking",
    "AudioChannelConfiguration",
    "ContentProtection",
    "OutputProtection",
    "EssentialProperty",
    "SupplementalProperty",
    "InbandEventStream",
];
const SEGMENT_KINDS: [&str; 3] = ["SegmentTemplate", "SegmentList", "SegmentBase"];

pub struct Representation<'a> {
    /// An index into the Periods.
    pub period: usize,
    pub track: Track,
    /// It is video, or audio in a Period without video: whoever plays the Period plays one such.
    pub is_main: bool,
    /// The Period, the AdaptationSet and itself.
    levels: [&'a Element<'a>; 3],
}

pub fn representations<'a>(
    root: &Element<'_>,
    periods: &[Period<'a>],
    url: &Url,
) -> Result<Vec<Representation<'a>>, String> {
    let (base, mut all) = (dash::base_url(url, root)?, Vec::new());
    for (index, period) in periods.iter().enumerate() {
        let first = all.len();
        for set in period.element.all("AdaptationSet") {
            for one in set.all("Representation") {
                let levels = [period.element, set, one];
                all.push(Representation {
                    period: index,
                    track: Track::new(period, levels, base.clone())?,
                    is_main: false,
                    levels,
                });
            }
        }
        let own = &mut all[first..];
        let main = ["video", "audio"].into_iter().find(|kind| own.iter().any(|one| one.is(kind)));
        own.iter_mut().for_each(|one| one.is_main = main.is_none_or(|kind| one.is(kind)));
    }
    Ok(all)
}

impl<'a> Representation<'a> {
    /// Indexes and switching segments that are files of their own.
    pub fn has_side_files(&self) -> bool {
        let names_one = |element: &Element<'_>| match element.name {
            "RepresentationIndex" | "BitstreamSwitching" => element.get("sourceURL").is_some(),
            _ => element.get("index").or(element.get("bitstreamSwitching")).is_some(),
        };
        self.layers().any(|layer| names_one(layer) || layer.children.iter().any(names_one))
    }

    /// Moves its byte ranges by the `shifts` of the files that they point into.
    pub fn move_ranges<'s>(
        &self,
        edits: &mut Edits<'_>,
        shifts: impl Fn(&Url) -> Option<&'s Shifts>,
    ) -> Result<(), String> {
        // Of each kind only the innermost counts.
        let children = |name| {
            self.layers().find(|layer| layer.child(name).is_some()).into_iter().flat_map(move |layer| layer.all(name))
        };
        let indexed = self.layers().find(|layer| layer.get("indexRange").is_some());
        for element in
            ["SegmentURL", "Initialization", "RepresentationIndex"].into_iter().flat_map(children).chain(indexed)
        {
            let name = element.get("media").or(element.get("sourceURL")).unwrap_or_default();
            let Some(shifts) = self.track.base.join(name.trim()).ok().and_then(|url| shifts(&url)) else { continue };
            for written in ["mediaRange", "indexRange", "range"].into_iter().filter_map(|key| element.get(key)) {
                let moved = match (dash::byte_range(Some(&written)), written.trim().strip_suffix('-').map(str::parse)) {
                    (Some(range), _) => format!("{}-{}", shifts.boundary(range.start), shifts.boundary(range.end) - 1),
                    (_, Some(Ok(start))) => format!("{}-", shifts.boundary(start)),
                    _ => return Err(format!("{written:?} is not a byte range")),
                };
                let shared =
                    || format!("the byte range {written:?} serves several files, and would differ between them");
                edits.replace(&written, &moved).ok_or_else(shared)?;
            }
        }
        Ok(())
    }

    /// As [`rebase`], for its own URLs.
    pub fn rebase(&self, edits: &mut Edits<'_>, folder: &str) {
        add_base(edits, self.levels[2], folder, |child| {
            child != "SubRepresentation" && !SEGMENT_KINDS.contains(&child)
        });
    }

    fn layers(&self) -> impl Iterator<Item = &'a Element<'a>> + use<'a> {
        self.levels.into_iter().rev().flat_map(|level| SEGMENT_KINDS.into_iter().filter_map(|kind| level.child(kind)))
    }

    fn is(&self, kind: &str) -> bool {
        let own = &self.levels[1..];
        let mut types = own.iter().flat_map(|level| [level.get("contentType"), level.get("mimeType")]).flatten();
        let mut schemes =
            own.iter().flat_map(|level| level.all("EssentialProperty")).filter_map(|one| one.get("schemeIdUri"));
        types.any(|written| written.starts_with(kind)) && !schemes.any(|scheme| scheme.ends_with("trickmode"))
    }
}

/// The `value` for new events. It is "1" unless the MPD has had cues added before, whose ids must stay apart.
pub fn unused_value(root: &Element<'_>) -> u64 {
    let own = root.get("schemeIdUri").filter(|scheme| scheme == SCHEME).and(root.number::<u32>("value"));
    root.children.iter().map(unused_value).fold(own.map_or(1, |value| u64::from(value) + 1), u64::max)
}

/// The entries of each Period. `first_picture` is on the presentation's timeline.
pub fn by_period<'e, 'a>(
    periods: &[Period<'_>],
    entries: &'e [ScheduledEm<'a>],
    first_picture: MediaTime,
) -> Vec<&'e [ScheduledEm<'a>]> {
    super::share(entries, periods.iter().map(|period| period.start - first_picture))
}

pub fn add_events(
    edits: &mut Edits<'_>,
    period: &Period<'_>,
    entries: &[ScheduledEm<'_>],
    first_picture: MediaTime,
    value: u64,
) {
    let Some(tag) = Tag::of(edits, period.element).filter(|_| !entries.is_empty()) else { return };
    let prefix = tag.prefix;
    let mut lines = vec![format!(r#"<{prefix}EventStream schemeIdUri="{SCHEME}" value="{value}" timescale="1000">"#)];
    lines.extend(entries.iter().map(|ScheduledEm { id, at, lasts, em }| {
        let [at, lasts] = [first_picture + *at - period.start, *lasts].map(|time| ticks(time, 1000).max(0));
        let em = partial_escape(*em);
        format!("\t<{prefix}Event id=\"{id}\" presentationTime=\"{at}\" duration=\"{lasts}\">{em}</{prefix}Event>")
    }));
    lines.push(format!("</{prefix}EventStream>"));
    add_child(edits, period.element, |child| BEFORE_EVENTS.contains(&child), &lines);
}

/// Declares `emsg` boxes in these Representations: on their AdaptationSet, where all of it is alike.
pub fn announce(edits: &mut Edits<'_>, carriers: &[&Representation<'_>], periods: &[Period<'_>], value: u64) {
    for set in carriers.chunk_by(|one, next| std::ptr::eq(one.levels[1], next.levels[1])) {
        let is_alike = set.iter().all(|one| one.track.origin == set[0].track.origin)
            && set.len() == set[0].levels[1].all("Representation").count();
        for one in if is_alike { &set[..1] } else { set } {
            let parent = one.levels[if is_alike { 1 } else { 2 }];
            let Some(Tag { prefix, .. }) = Tag::of(edits, parent) else { continue };
            // Some players take the Representation's offset, and some this one.
            let offset = match periods[one.period].start - one.track.origin {
                SignedDuration::ZERO => String::new(),
                offset => format!(r#" timescale="1000" presentationTimeOffset="{}""#, ticks(offset, 1000)),
            };
            let line = format!(r#"<{prefix}InbandEventStream schemeIdUri="{SCHEME}" value="{value}"{offset}/>"#);
            add_child(edits, parent, |child| BEFORE_INBAND.contains(&child), &[line]);
        }
    }
}

/// Makes every relative URL point into `folder`, which ends in a slash and needs no escaping.
pub fn rebase(edits: &mut Edits<'_>, root: &Element<'_>, folder: &str) {
    add_base(edits, root, folder, |child| child == "ProgramInformation");
}

fn add_base(edits: &mut Edits<'_>, parent: &Element<'_>, folder: &str, is_before: impl Fn(&str) -> bool) {
    let relative = parent.all("BaseURL").filter(|base| Url::parse(base.text.trim()).is_err());
    for base in relative {
        edits.span(base.inner.trim_start()).inspect(|span| edits.insert(span.start, folder));
    }
    if let Some(Tag { prefix, .. }) = Tag::of(edits, parent).filter(|_| parent.child("BaseURL").is_none()) {
        add_child(edits, parent, is_before, &[format!("<{prefix}BaseURL>{folder}</{prefix}BaseURL>")]);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use semcast_signal::dash::Mpd;

    use super::*;
    use crate::stream::schedule;

    const SHAPES: [&str; 4] = [
        r#"<Period id="a>'" duration="PT9S"/>"#,
        r#"<x:Period duration='PT9S'></x:Period>"#,
        "<Period duration=\"PT9S\">\r\n <BaseURL>a/</BaseURL>\r\n</Period>",
        r#"<Period duration="PT9S"><!-- <a> --><BaseURL>a/</BaseURL><AdaptationSet/></Period>"#,
    ];

    fn url() -> Url {
        "file:///a/m.mpd".parse().unwrap()
    }

    #[test]
    fn an_edit_does_not_land_inside_a_broken_name() {
        for broken in [r#"<a<![CDATA[b="c:d"/>"#, "<<![CDATA[/>", r#"<a"b:c"/>"#] {
            let text = format!(r#"<MPD><Period duration="PT9S">{broken}</Period></MPD>"#);
            let (root, mut edits) = (dash::root(&text).unwrap(), Edits::new(&text));
            let entries = schedule(&[(SignedDuration::ZERO, "{}")], "p", SignedDuration::from_secs(10));
            add_events(&mut edits, &dash::periods(&root)[0], &entries, MediaTime::default(), 1);
            let written = edits.apply();
            assert!(written.contains(broken), "{written}");
            assert_eq!(Mpd::parse(&written, &url()).unwrap().found.messages.len(), entries.len());
        }
    }

    proptest! {
        #[test]
        fn events_read_back_from_any_shape_of_period(shapes in [0..4usize, 0..4, 0..4], millis in 0..26_000i64, lead in 0..999i64, em in "\\{\\PC{0,9}\\}") {
            let text = format!("<MPD>{}</MPD>", shapes.map(|shape| SHAPES[shape]).concat());
            let (root, mut edits) = (dash::root(&text)?, Edits::new(&text));
            let (periods, first) = (dash::periods(&root), MediaTime::default() + SignedDuration::from_millis(lead));
            let entries = schedule(&[(SignedDuration::from_millis(millis), &em)], "p", SignedDuration::from_secs(10));
            for (period, own) in periods.iter().zip(by_period(&periods, &entries, first)) {
                prop_assert!(own.iter().all(|entry| (period.start..period.end.unwrap()).contains(&(first + entry.at))));
                add_events(&mut edits, period, own, first, unused_value(&root));
            }
            let new = edits.apply();
            let read = Mpd::parse(&new, &url())?.found.messages.into_iter().map(|timed| (timed.at, timed.message.bytes));
            prop_assert_eq!(read.collect::<Vec<_>>(), entries.iter().map(|entry| (Some(first + entry.at), entry.em.into())).collect::<Vec<_>>());
            prop_assert_eq!(unused_value(&dash::root(&new)?), 2);
        }

        #[test]
        fn announced_segments_follow_their_bytes_and_folder(growth in 1..99u64, offset in 0..2u8, base in "(<BaseURL> v/</BaseURL>)?") {
            let list = r#"<BaseURL>f</BaseURL><SegmentList duration="1"><SegmentURL mediaRange="9-19"/><SegmentURL mediaRange="20-29"/></SegmentList>"#;
            let text = format!(
                r#"<MPD>{base}<Period><AdaptationSet mimeType="video/mp4">{list}<Representation/>
                <Representation><SegmentList presentationTimeOffset="{offset}"/></Representation></AdaptationSet></Period></MPD>"#
            );
            let (root, mut edits, mut shifts) = (dash::root(&text)?, Edits::new(&text), Shifts::default());
            let periods = dash::periods(&root);
            let all = representations(&root, &periods, &url()).unwrap();
            shifts.grow(9, growth as i64);
            all.iter().try_for_each(|one| one.move_ranges(&mut edits, |_| Some(&shifts))).unwrap();
            announce(&mut edits, &all.iter().collect::<Vec<_>>(), &periods, 1);
            rebase(&mut edits, &root, "new/");
            let new = edits.apply();
            prop_assert_eq!(new.matches("<InbandEventStream").count(), 1 + usize::from(offset));
            let read: Vec<_> = Mpd::parse(&new, &url())?.tracks[0].all_segments().map(|one| one.unwrap().resource).collect();
            prop_assert_eq!(read[0].url.path(), if base.is_empty() { "/a/new/f" } else { "/a/new/v/f" });
            prop_assert_eq!([&read[0].range, &read[1].range], [&Some(9..20 + growth), &Some(20 + growth..30 + growth)]);
        }
    }
}
