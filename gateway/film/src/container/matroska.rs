//! Matroska and WebM.

use std::collections::BTreeMap;
use std::io::{self, Read, Seek};

use super::{Container, File, damaged, frame_rate, number};
use crate::{Chapter, MAX_CHAPTERS, time_of};

pub const MAGIC: &[u8] = b"\x1A\x45\xDF\xA3";
const SEGMENT: u64 = 0x1853_8067;
const SEEK_HEAD: u64 = 0x114D_9B74;
const SEEK: u64 = 0x4DBB;
const SEEK_ID: u64 = 0x53AB;
const SEEK_POSITION: u64 = 0x53AC;
const INFO: u64 = 0x1549_A966;
const TIMESTAMP_SCALE: u64 = 0x2A_D7B1;
const DURATION: u64 = 0x4489;
const TRACKS: u64 = 0x1654_AE6B;
const TRACK_ENTRY: u64 = 0xAE;
const TRACK_TYPE: u64 = 0x83;
const DEFAULT_DURATION: u64 = 0x23_E383;
const CLUSTER: u64 = 0x1F43_B675;
const CHAPTERS: u64 = 0x1043_A770;
const EDITION: u64 = 0x45B9;
const EDITION_DEFAULT: u64 = 0x45DB;
const EDITION_ORDERED: u64 = 0x45DD;
const ATOM: u64 = 0xB6;
const TIME_START: u64 = 0x91;
const TIME_END: u64 = 0x92;
const HIDDEN: u64 = 0x98;
const ENABLED: u64 = 0x4598;
const DISPLAY: u64 = 0x80;
const STRING: u64 = 0x85;
const VIDEO: u64 = 1;
/// A file has one or two. More than this are a loop.
const MAX_SEEK_HEADS: usize = 4;

pub fn read(file: &mut File<impl Read + Seek>) -> io::Result<Container> {
    let top = top_level(file)?;
    let body = |id| top.get(&id).map_or(&[][..], Vec::as_slice);
    let scale = uint(body(INFO), TIMESTAMP_SCALE).unwrap_or(1_000_000) as f64;
    let duration = child(body(INFO), DURATION).and_then(|ticks| time_of(float(ticks)? * scale / 1e9));
    let video = children(body(TRACKS), TRACK_ENTRY).find(|track| uint(track, TRACK_TYPE) == Some(VIDEO));
    Ok(Container {
        duration: duration.filter(|duration| duration.is_positive()),
        frame_rate: video.and_then(|track| frame_rate(1e9, uint(track, DEFAULT_DURATION)? as f64)),
        chapters: chapters(body(CHAPTERS)),
        is_fragmented: false,
    })
}

/// The bodies of the elements that matter: those before the first cluster, and those that a seek head points to.
fn top_level(file: &mut File<impl Read + Seek>) -> io::Result<BTreeMap<u64, Vec<u8>>> {
    let mut at = 0;
    let segment = loop {
        let (id, size, length) = header(&file.header(at)?).ok_or_else(|| damaged("it has no Matroska segment"))?;
        if id == SEGMENT {
            break at + length;
        }
        at = at.saturating_add(length + size).min(file.length);
    };
    let (mut found, mut places) = (BTreeMap::new(), Vec::new());
    at = segment;
    while let Some((id, size, length)) = header(&file.header(at)?).filter(|(id, ..)| *id != CLUSTER) {
        places.push((id, at));
        at = at.saturating_add(length + size).min(file.length);
    }
    places.reverse();
    let mut seek_heads = 0;
    while let Some((wanted, at)) = places.pop() {
        let is_wanted = match wanted {
            SEEK_HEAD => seek_heads < MAX_SEEK_HEADS,
            id => [INFO, TRACKS, CHAPTERS].contains(&id) && !found.contains_key(&id),
        };
        // A file that is still being copied points past its end.
        if !is_wanted || at >= file.length {
            continue;
        }
        let Some((_, size, length)) = header(&file.header(at)?).filter(|(id, ..)| *id == wanted) else { continue };
        let body = file.bytes(at + length, size)?;
        if wanted == SEEK_HEAD {
            seek_heads += 1;
            let place = |seek| Some((uint(seek, SEEK_ID)?, segment.checked_add(uint(seek, SEEK_POSITION)?)?));
            places.splice(..0, children(&body, SEEK).filter_map(place));
        } else {
            found.insert(wanted, body);
        }
    }
    Ok(found)
}

fn chapters(body: &[u8]) -> Vec<Chapter> {
    let default = children(body, EDITION).find(|edition| uint(edition, EDITION_DEFAULT) == Some(1));
    let Some(edition) = default.or(child(body, EDITION)) else { return Vec::new() };
    // An ordered edition plays its chapters one after another, wherever they lie in the file.
    let mut played = (uint(edition, EDITION_ORDERED) == Some(1)).then_some(0u64);
    let chapter = |atom| {
        let (mut start, mut end) = (uint(atom, TIME_START)?, uint(atom, TIME_END));
        if let Some(played) = &mut played {
            let length = end?.saturating_sub(start);
            start = *played;
            *played = played.saturating_add(length);
            end = Some(*played);
        }
        if uint(atom, HIDDEN) == Some(1) {
            return None;
        }
        let name = child(atom, DISPLAY).and_then(|display| child(display, STRING)).unwrap_or_default();
        let time = |nanoseconds: u64| time_of(nanoseconds as f64 / 1e9);
        Some(Chapter { end: end.and_then(time), ..Chapter::new(time(start)?, &String::from_utf8_lossy(name)) })
    };
    children(edition, ATOM)
        .filter(|atom| uint(atom, ENABLED) != Some(0))
        .filter_map(chapter)
        .take(MAX_CHAPTERS)
        .collect()
}

/// An element's id, the size of its body, and the length of the header itself.
fn header(bytes: &[u8]) -> Option<(u64, u64, u64)> {
    let field =
        |at: usize| bytes.get(at..at + bytes.get(at).filter(|&&first| first != 0)?.leading_zeros() as usize + 1);
    let id = field(0)?;
    let size = field(id.len())?;
    Some((number(id), number(size) & ((1 << (7 * size.len())) - 1), (id.len() + size.len()) as u64))
}

fn children(mut body: &[u8], wanted: u64) -> impl Iterator<Item = &[u8]> {
    let all = std::iter::from_fn(move || {
        let (id, size, length) = header(body)?;
        let element = body.split_off(..usize::try_from(length + size).ok()?)?;
        Some((id, &element[length as usize..]))
    });
    all.filter_map(move |(id, body)| (id == wanted).then_some(body))
}

fn child(body: &[u8], id: u64) -> Option<&[u8]> {
    children(body, id).next()
}

fn uint(body: &[u8], id: u64) -> Option<u64> {
    child(body, id).map(number)
}

fn float(bytes: &[u8]) -> Option<f64> {
    bytes
        .try_into()
        .map(f64::from_be_bytes)
        .or_else(|_| bytes.try_into().map(|four| f32::from_be_bytes(four).into()))
        .ok()
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use proptest::prelude::*;

    use super::*;
    use crate::container;

    fn element(id: u64, parts: &[Vec<u8>]) -> Vec<u8> {
        let (id, body) = (id.to_be_bytes().into_iter().skip_while(|&byte| byte == 0), parts.concat());
        id.chain((body.len() as u64 | 1 << 56).to_be_bytes()).chain(body).collect()
    }

    fn int(id: u64, value: u64) -> Vec<u8> {
        element(id, &[value.to_be_bytes().into()])
    }

    fn atom(start: u64, end: u64, name: &str, flag: Vec<u8>) -> Vec<u8> {
        let name = element(DISPLAY, &[element(STRING, &[name.into()])]);
        element(ATOM, &[int(TIME_START, start * 1_000_000_000), int(TIME_END, end * 1_000_000_000), name, flag])
    }

    /// With its chapters after the clusters, as an editor leaves them.
    fn file(editions: &[Vec<u8>]) -> Vec<u8> {
        let head = |at| element(SEEK_HEAD, &[element(SEEK, &[int(SEEK_ID, CHAPTERS), int(SEEK_POSITION, at)])]);
        let middle = [element(INFO, &[int(DURATION, 90_000f64.to_bits())]), element(CLUSTER, &[vec![0; 99]])].concat();
        let segment = [head((head(0).len() + middle.len()) as u64), middle, element(CHAPTERS, editions)];
        [element(number(MAGIC), &[]), element(SEGMENT, &segment)].concat()
    }

    fn starts(bytes: &[u8]) -> Vec<(i64, String)> {
        let found = container::read(Cursor::new(bytes)).unwrap().unwrap();
        assert_eq!(found.duration.unwrap().as_secs(), 90);
        found.chapters.into_iter().map(|chapter| (chapter.start.as_secs(), chapter.name)).collect()
    }

    #[test]
    fn the_default_edition_is_read_in_its_order_and_without_what_is_hidden() {
        let other = element(EDITION, &[atom(0, 9, "other", vec![])]);
        let atoms = [
            int(EDITION_DEFAULT, 1),
            int(EDITION_ORDERED, 1),
            atom(50, 60, "first", vec![]),
            atom(0, 5, "hidden", int(HIDDEN, 1)),
            atom(5, 9, "off", int(ENABLED, 0)),
            atom(20, 30, "last", vec![]),
        ];
        assert_eq!(starts(&file(&[other, element(EDITION, &atoms)])), [(0, "first".into()), (15, "last".into())]);
    }

    proptest! {
        #[test]
        fn chapters_come_back_and_damage_never_panics(
            written in prop::collection::vec((0..9000i64, "[a-zé漢]{0,9}"), 0..9),
            damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4),
        ) {
            let atoms: Vec<_> = written.iter().map(|(start, name)| atom(*start as u64, 9000, name, vec![])).collect();
            let mut bytes = file(&[element(EDITION, &atoms)]);
            prop_assert_eq!(starts(&bytes), written);
            damage.into_iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = byte);
            let _ = container::read(Cursor::new(bytes));
        }
    }
}
