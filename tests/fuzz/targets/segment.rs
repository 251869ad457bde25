//! MP4, packed audio and ID3, read and rewritten. The first part is a segment, and the last its initialization.
#![cfg_attr(fuzzing, no_main)]

use std::collections::BTreeMap;
use std::io::Cursor;

use jiff::SignedDuration;
use semcast_fuzz::{at, join, parts, play, seeds};
use semcast_signal::id3;
use semcast_signal::segment::{self, Opening, SegmentReader};
use semcast_studio::stream::mp4::{Boxes, Emsg};
use semcast_studio::stream::{ID3_SCHEME, SCHEME, packed_audio};

const SECOND: SignedDuration = SignedDuration::from_secs(1);

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    let parts = parts(bytes);
    let (media, init) = (parts[0], parts[parts.len() - 1]);
    let mut contents = SegmentReader::default().read(media, init, bytes.len().is_multiple_of(2).then_some(at(4)));
    contents.move_origin(at(-2));
    contents.anchor(at(6));
    play(contents.found);

    _ = segment::index(media, 100);
    let body = |bytes, kind: &[u8]| segment::boxes(bytes).find(|one| one.0 == kind).map(|one| one.1);
    if let Some((fragment, movie)) = body(media, b"moof").zip(body(init, b"moov")) {
        Opening::of_fragment(fragment, movie);
    }
    Opening::of_packed_audio(media);
    id3::message(media);
    rewrite_mp4(media);

    let tag = id3::tag_of(seeds::EM.as_bytes());
    if let Some(out) = packed_audio::add_tags(media, &[(SECOND / 10, tag.clone())], bytes.len().is_multiple_of(2)) {
        assert_eq!(out.len(), media.len() + tag.len());
    }
}

/// The new box comes just before the fragment, and the shifts say where that is now.
fn rewrite_mp4(media: &[u8]) -> Option<()> {
    let (mut boxes, size, mut out) = (Boxes(Cursor::new(media)), media.len() as u64, Vec::new());
    _ = boxes.subsegments(size);
    boxes.rewrite(size, &BTreeMap::new(), &mut out).ok()?;
    assert_eq!(out, media, "adding nothing changed the file");

    let (offset, _) = boxes.first(b"moof", 0..size).ok()??;
    let (new, mut out) = (emsg(SCHEME, b"cue"), Vec::new());
    let shifts = boxes.rewrite(size, &[(offset, new.clone())].into(), &mut out).ok()?;
    assert!(out.len() == media.len() + new.len() && out[offset as usize..].starts_with(&new));
    let (moved, _) = Boxes(Cursor::new(&out)).first(b"moof", 0..out.len() as u64).unwrap().unwrap();
    assert_eq!(moved, shifts.byte(offset));
    Some(())
}

fn emsg(scheme: &str, data: &[u8]) -> Vec<u8> {
    Emsg { scheme, value: "1", id: 1, at: SECOND, lasts: SECOND, data }.to_bytes(1000)
}

fn boxed(kind: &[u8], inner: &[&[u8]]) -> Vec<u8> {
    let body = inner.concat();
    [&(body.len() as u32 + 8).to_be_bytes(), kind, &body].concat()
}

fn fields(kind: &[u8], fields: &[u32]) -> Vec<u8> {
    boxed(kind, &[&fields.iter().flat_map(|field| field.to_be_bytes()).collect::<Vec<_>>()])
}

fn starts() -> Vec<Vec<u8>> {
    let tag = id3::tag_of(seeds::EM.as_bytes());
    let clock =
        b"ID3\x04\0\0\0\0\0\x3FPRIV\0\0\0\x35\0\0com.apple.streaming.transportStreamTimestamp\0\0\0\0\0\0\0\0\x09";
    let frame = [0xFF, 0xF1, 0x50, 0x80, 0x01, 0x3F, 0xFC, 0, 0];
    let media = boxed(b"mdia", &[&fields(b"mdhd", &[0, 0, 0, 1000, 0, 0]), &boxed(b"hdlr", &[&[0; 8], b"vide"])]);
    let edits = boxed(b"edts", &[&fields(b"elst", &[0, 1, 0, 80, 1 << 16])]);
    let movie = boxed(b"moov", &[&boxed(b"trak", &[&fields(b"tkhd", &[0, 0, 0, 1]), &edits, &media])]);
    let run = fields(b"trun", &[0x900, 2, 40, 80, 40, 0]);
    let track = boxed(b"traf", &[&fields(b"tfhd", &[1, 1, 0, 400]), &fields(b"tfdt", &[0, 1000]), &run]);
    let mp4 = [
        fields(b"styp", &[0]),
        fields(b"sidx", &[0, 1, 1000, 1000, 0, 1, 400, 2000, 0]),
        emsg(SCHEME, seeds::EM.as_bytes()),
        emsg(ID3_SCHEME, &tag),
        boxed(b"moof", &[&track]),
        boxed(b"mfra", &[&fields(b"tfra", &[0, 1, 0, 1, 1000, 300, 0])]),
    ];
    let mut all = vec![join([mp4.concat(), movie]), [&clock[..], &frame.repeat(5), &tag, &frame].concat(), tag];
    let init = seeds::captures(&["_init.mp4"]).concat();
    let captures = seeds::captures(&[".mp4", ".m4s", ".aac", ".adts"]);
    all.extend(captures.iter().map(|file| join([&file[..file.len().min(3000)], &init])));
    all
}
