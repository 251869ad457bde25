//! MPDs with their events and SCTE-35, read and rewritten.
#![cfg_attr(fuzzing, no_main)]

use semcast_fuzz::{at, play, seeds, url};
use semcast_signal::dash::{self, Mpd};
use semcast_signal::xml;
use semcast_studio::stream::{Edits, Shifts, mpd};

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    let text = xml::decode(bytes);
    let Ok(manifest) = Mpd::parse(&text, &url()) else { return };
    for track in &manifest.tracks {
        _ = (track.identity(), track.segment_length(), track.all_segments().take(4).count());
        for from in [manifest.start, at(1_800_000_000)] {
            assert!(track.segments(from).take(4).flatten().all(|segment| segment.start <= segment.end));
        }
    }
    play(manifest.found);
    _ = dash::listed_through(&text);
    rewrite(&mpd::declare_utf_8(&text));
}

/// The result is an MPD with the same Periods.
fn rewrite(text: &str) -> Option<()> {
    let (root, mut edits, mut shifts) = (dash::root(text).ok()?, Edits::new(text), Shifts::default());
    let periods = dash::periods(&root);
    let (all, start) = (mpd::representations(&root, &periods, &url()).ok()?, periods.first()?.start);
    let value = mpd::unused_value(&root);
    if text.len().is_multiple_of(2) {
        mpd::announce(&mut edits, &all.iter().filter(|one| one.is_main).collect::<Vec<_>>(), &periods, value);
    } else {
        for (period, own) in periods.iter().zip(mpd::by_period(&periods, &seeds::ENTRIES, start)) {
            mpd::add_events(&mut edits, period, own, start, value);
        }
    }
    mpd::rebase(&mut edits, &root, "media/");
    shifts.grow(100, 50);
    all.iter().try_for_each(|one| one.move_ranges(&mut edits, |_| Some(&shifts))).ok()?;

    let written = edits.apply();
    let root = dash::root(&written).unwrap_or_else(|error| panic!("{error}\n{written}"));
    assert_eq!(dash::periods(&root).len(), periods.len(), "{written}");
    Some(())
}

fn starts() -> Vec<Vec<u8>> {
    let live = r#"<?xml version="1.0" encoding="UTF-8"?>
<MPD type="dynamic" availabilityStartTime="2020-01-01T00:00:00Z" minimumUpdatePeriod="PT2S"><Period start="PT0S">
<EventStream schemeIdUri="urn:scte:scte35:2013:xml" timescale="90000"><Event id="1" presentationTime="9" duration="90">
<SpliceInfoSection><SpliceInsert spliceEventId="1" outOfNetworkIndicator="true"><BreakDuration duration="90"/>
</SpliceInsert></SpliceInfoSection></Event></EventStream>
<AdaptationSet contentType="video"><InbandEventStream schemeIdUri="urn:a" value="1"/>
<SegmentTemplate timescale="10" media="$Number%03d$-$Time$.m4s" initialization="$RepresentationID$.mp4">
<SegmentTimeline><S t="0" d="20" r="2"/><S d="10" r="-1"/></SegmentTimeline></SegmentTemplate>
<Representation id="v" bandwidth="1"/></AdaptationSet></Period>
<UTCTiming schemeIdUri="urn:mpeg:dash:utc:direct:2014" value="2020-01-01T00:00:00Z"/></MPD>"#;
    let ranges = r#"<MPD mediaPresentationDuration="PT8S"><Period duration="PT2S"><AdaptationSet mimeType="video/mp4">
<Representation id="a"><BaseURL>a.mp4</BaseURL><SegmentBase indexRange="90-199"><Initialization range="0-89"/>
</SegmentBase></Representation></AdaptationSet></Period><Period><EventStream schemeIdUri="urn:semcast:em" value="1">
<Event contentEncoding="base64">e30=</Event></EventStream><AdaptationSet><Representation id="b">
<InbandEventStream schemeIdUri="urn:b"/><SegmentList duration="2"><SegmentURL media="b.mp4" mediaRange="100-200"/>
</SegmentList></Representation></AdaptationSet></Period></MPD>"#;
    [seeds::texts(&[live, ranges]), seeds::captures(&[".mpd"])].concat()
}
