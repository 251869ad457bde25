//! Playlists with their date ranges, cue tags and SCTE-35, read and rewritten. Each part is a reload.
#![cfg_attr(fuzzing, no_main)]

use jiff::SignedDuration;
use semcast_fuzz::{join, parts, play, seeds, url};
use semcast_signal::hls::{Media, Playlist, Window};
use semcast_signal::xml;
use semcast_studio::stream::{Edits, Shifts, hls};

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    let mut window = Window::default();
    for (reload, part) in parts(bytes).into_iter().enumerate() {
        let text = xml::decode(part);
        hls::references(&text);
        let Ok(Playlist::Media(mut media)) = Playlist::parse(&text, &url()) else { continue };
        assert_eq!(hls::segment_uris(&text).count(), media.segments.len(), "reader and rewriter disagree");
        rewrite(&text, &media);
        if window.place(&mut media).is_some() {
            assert!(media.segments.is_sorted_by_key(|segment| segment.start));
            play(media.messages(reload == 0));
        }
    }
}

/// The result has the same segments, and the new cues.
fn rewrite(text: &str, media: &Media) -> Option<()> {
    let (mut edits, mut shifts, lead) = (Edits::new(text), Shifts::default(), SignedDuration::ZERO);
    let first_date = media.segments.first()?.date.unwrap_or(hls::USUAL_DATE);
    let dates = hls::dates(media, first_date, &seeds::ENTRIES, lead)?;
    hls::positions(media, &vec![Some(lead); media.segments.len()]);
    hls::add_dates(&mut edits, media, first_date);
    hls::add_ranges(&mut edits, media, &seeds::ENTRIES, &dates, lead, hls::unused_run(text));
    shifts.grow(100, 50);
    hls::move_ranges(&mut edits, &url(), |_| Some(&shifts));

    let written = edits.apply();
    let Ok(Playlist::Media(new)) = Playlist::parse(&written, &url()) else { panic!("no playlist:\n{written}") };
    let outline = |media: &Media| -> Vec<_> {
        media.segments.iter().map(|one| (one.start, one.resource.as_ref().map(|one| one.url.clone()))).collect()
    };
    assert_eq!(outline(&new), outline(media), "{written}");
    let count = |text: &str| text.matches("#EXT-X-DATERANGE").count();
    assert_eq!(count(&written), count(text) + seeds::ENTRIES.len(), "{written}");
    Some(())
}

fn starts() -> Vec<Vec<u8>> {
    let live = |sequence: u32| {
        format!(
            "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:{sequence}\n\
            #EXT-X-PROGRAM-DATE-TIME:2020-01-01T00:00:0{sequence}Z\n#EXT-X-CUE-OUT:DURATION=4\n#EXTINF:1,\na.ts\n\
            #EXT-X-DATERANGE:ID=\"a\",CLASS=\"b\",START-DATE=\"2020-01-01T00:00:01Z\",DURATION=1.5,X-A=\"c\"\n\
            #EXT-X-CUE-OUT-CONT:ElapsedTime=1,Duration=4\n#EXTINF:1,\nb.ts\n#EXT-X-CUE-IN\n"
        )
    };
    let ranges = "#EXTM3U\r\n#EXT-X-MAP:URI=\"a.mp4\",BYTERANGE=\"90@0\"\r\n#EXTINF:2.0,\r\n#EXT-X-BYTERANGE:99@90\r\n\
        a.mp4\r\n#EXT-X-DISCONTINUITY\r\n#EXTINF:2,\r\n#EXT-X-BYTERANGE:50\r\na.mp4\r\n#EXT-X-ENDLIST";
    let variants = "#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"a\",URI=\"a.m3u8\"\n\
        #EXT-X-STREAM-INF:BANDWIDTH=1,AUDIO=\"a\"\nv.m3u8\n";
    [vec![join([0, 1, 8].map(live))], seeds::texts(&[ranges, variants]), seeds::captures(&[".m3u8"])].concat()
}
