//! MP4 and QuickTime.

use std::io::{self, Read, Seek};
use std::ops::Range;

use semcast_signal::text;

use super::{Container, File, damaged, frame_rate, number};
use crate::{Chapter, MAX_CHAPTERS, time_of};

/// Where a box's body lies in the file.
type Body = Range<u64>;

/// Bytes that are read of a chapter's name.
const MAX_SAMPLE: u64 = 1024;

pub fn read(file: &mut File<impl Read + Seek>) -> io::Result<Container> {
    let movie = find(file, 0..file.length, "moov")?.ok_or_else(|| damaged("it has no movie header"))?;
    let seconds = |(scale, ticks): (f64, f64)| ticks / scale;
    let duration = timing(&table(file, &movie, "mvhd")?).map(seconds).and_then(time_of);
    let mut container = Container {
        duration: duration.filter(|duration| duration.is_positive()),
        is_fragmented: find(file, movie.clone(), "mvex")?.is_some(),
        ..Container::default()
    };
    let (mut tracks, mut named, mut rest) = (Vec::new(), Vec::new(), movie.clone());
    while let Some(track) = find(file, rest.clone(), "trak")? {
        rest.start = track.end;
        named.extend(table(file, &track, "tref/chap")?.chunks_exact(4).map(number).take(8));
        let header = table(file, &track, "tkhd")?;
        let id = field(&header, if header.first() == Some(&1) { 20 } else { 12 }, 4);
        match table(file, &track, "mdia/hdlr")?.get(8..12) {
            Some(b"vide") if container.frame_rate.is_none() => container.frame_rate = video_rate(file, &track)?,
            Some(b"text" | b"sbtl") => tracks.extend(id.map(|id| (id, track))),
            _ => {}
        }
    }
    if let Some((_, track)) = tracks.iter().find(|(id, _)| named.contains(id)) {
        container.chapters = track_chapters(file, track)?;
    }
    if container.chapters.is_empty() {
        container.chapters = nero_chapters(&table(file, &movie, "udta/chpl")?);
    }
    Ok(container)
}

fn video_rate(file: &mut File<impl Read + Seek>, track: &Body) -> io::Result<Option<f64>> {
    // The table of sizes is long, and only its count is needed.
    let Some(sizes) = find(file, track.clone(), "mdia/minf/stbl/stsz")? else { return Ok(None) };
    let frames = field(&file.header(sizes.start)?, 8, 4);
    let length = timing(&table(file, track, "mdia/mdhd")?);
    Ok(frames.zip(length).and_then(|(frames, (scale, ticks))| frame_rate(frames as f64, ticks / scale)))
}

/// Each sample of the text track is a chapter's name.
fn track_chapters(file: &mut File<impl Read + Seek>, track: &Body) -> io::Result<Vec<Chapter>> {
    let Some((scale, _)) = timing(&table(file, track, "mdia/mdhd")?) else { return Ok(Vec::new()) };
    let Some(samples) = find(file, track.clone(), "mdia/minf/stbl")? else { return Ok(Vec::new()) };
    let times = table(file, &samples, "stts")?;
    let lengths = rows(&times, 8).flat_map(|row| std::iter::repeat_n(number(&row[4..]), number(&row[..4]) as usize));
    let (mut chapters, mut ticks) = (Vec::new(), 0);
    for (sample, length) in sample_places(file, &samples)?.into_iter().zip(lengths) {
        let bytes = file.bytes(sample.start, (sample.end - sample.start).min(MAX_SAMPLE))?;
        let end = (2 + field(&bytes, 0, 2).unwrap_or_default() as usize).min(bytes.len());
        chapters
            .extend(time_of(ticks as f64 / scale).map(|start| chapter(start, bytes.get(2..end).unwrap_or_default())));
        ticks += length;
    }
    Ok(chapters)
}

fn sample_places(file: &mut File<impl Read + Seek>, samples: &Body) -> io::Result<Vec<Body>> {
    let (sizes, runs) = (table(file, samples, "stsz")?, table(file, samples, "stsc")?);
    let (short, long) = (table(file, samples, "stco")?, table(file, samples, "co64")?);
    let size_of = |sample: usize| field(&sizes, 4, 4).filter(|&all| all > 0).or(field(&sizes, 12 + 4 * sample, 4));
    let count = field(&sizes, 8, 4).unwrap_or_default().min(MAX_CHAPTERS as u64) as usize;
    let (mut places, mut runs, mut in_chunk) = (Vec::new(), rows(&runs, 12).peekable(), 0);
    for (mut at, chunk) in rows(&short, 4).chain(rows(&long, 8)).map(number).zip(1..) {
        while let Some(run) = runs.next_if(|run| number(&run[..4]) <= chunk) {
            in_chunk = number(&run[4..8]) as usize;
        }
        for size in (places.len()..count).take(in_chunk).map_while(size_of) {
            places.push(at..at.saturating_add(size));
            at = at.saturating_add(size);
        }
    }
    Ok(places)
}

fn nero_chapters(body: &[u8]) -> Vec<Chapter> {
    let mut rest = body.get(if body.first() == Some(&0) { 5.. } else { 9.. }).unwrap_or_default();
    let next = || {
        let head = rest.split_off(..9)?;
        Some(chapter(time_of(number(&head[..8]) as f64 / 1e7)?, rest.split_off(..usize::from(head[8]))?))
    };
    std::iter::from_fn(next).take(MAX_CHAPTERS).collect()
}

fn chapter(start: jiff::SignedDuration, name: &[u8]) -> Chapter {
    Chapter::new(start, &text::decode(name, None).unwrap_or_else(|| String::from_utf8_lossy(name)))
}

/// The time scale and the length of a movie's or a track's header.
fn timing(header: &[u8]) -> Option<(f64, f64)> {
    let (at, width) = if *header.first()? == 1 { (20, 8) } else { (12, 4) };
    Some((field(header, at, 4).filter(|&scale| scale > 0)? as f64, field(header, at + 4, width)? as f64))
}

fn field(bytes: &[u8], at: usize, width: usize) -> Option<u64> {
    bytes.get(at..at + width).map(number)
}

/// Those of a table that starts with its version and its count.
fn rows(table: &[u8], width: usize) -> impl Iterator<Item = &[u8]> {
    table.get(8..).unwrap_or_default().chunks_exact(width)
}

/// The bytes of a box, or none if there is no such box.
fn table(file: &mut File<impl Read + Seek>, within: &Body, path: &str) -> io::Result<Vec<u8>> {
    find(file, within.clone(), path)?.map_or(Ok(Vec::new()), |body| file.bytes(body.start, body.end - body.start))
}

fn find(file: &mut File<impl Read + Seek>, mut within: Body, path: &str) -> io::Result<Option<Body>> {
    for name in path.split('/') {
        within = loop {
            let room = within.end - within.start;
            if room < 8 {
                return Ok(None);
            }
            let header = file.header(within.start)?;
            let (size, length) = match number(&header[..4]) {
                0 => (room, 8),
                1 => (field(&header, 8, 8).unwrap_or_default(), 16),
                size => (size, 8),
            };
            if size < length || room < length {
                return Ok(None);
            }
            let body = within.start + length..within.start + size.min(room);
            if header[4..8] == *name.as_bytes() {
                break body;
            }
            within.start = body.end;
        };
    }
    Ok(Some(within))
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use proptest::prelude::*;

    use crate::container;

    fn boxed(path: &str, parts: &[Vec<u8>]) -> Vec<u8> {
        let wrap =
            |body: Vec<u8>, name: &str| [&(body.len() as u32 + 8).to_be_bytes(), name.as_bytes(), &body].concat();
        path.rsplit('/').fold(parts.concat(), wrap)
    }

    fn fields(name: &str, values: impl IntoIterator<Item = u32>) -> Vec<u8> {
        boxed(name, &[values.into_iter().flat_map(u32::to_be_bytes).collect()])
    }

    /// Each chapter is its length in seconds and its name.
    fn file(chapters: &[(u32, String)], has_track: bool) -> Vec<u8> {
        let samples: Vec<_> =
            chapters.iter().map(|(_, name)| [&[0, name.len() as u8], name.as_bytes()].concat()).collect();
        let count = chapters.len() as u32;
        let tables = [
            fields("stts", [0, count].into_iter().chain(chapters.iter().flat_map(|(length, _)| [1, length * 600]))),
            fields("stsz", [0, 0, count].into_iter().chain(samples.iter().map(|sample| sample.len() as u32))),
            fields("stsc", [0, 1, 1, count, 1]),
            fields("stco", [0, 1, 8]),
        ];
        let media =
            [fields("mdhd", [0, 0, 0, 600, 0]), fields("hdlr", [0, 0, 0x7465_7874]), boxed("minf/stbl", &tables)];
        let (mut list, mut start) = (vec![1, 0, 0, 0, 0, 0, 0, 0, count as u8], 0u64);
        for (length, name) in chapters {
            list.extend([&(start * 10_000_000).to_be_bytes()[..], &[name.len() as u8], name.as_bytes()].concat());
            start += u64::from(*length);
        }
        let text = boxed("trak", &[fields("tkhd", [0, 0, 0, 2]), boxed("mdia", &media)]);
        let named =
            if has_track { [fields("trak/tref/chap", [2]), text].concat() } else { boxed("udta/chpl", &[list]) };
        [boxed("mdat", &samples), boxed("moov", &[fields("mvhd", [0, 0, 0, 1000, 90_000]), named])].concat()
    }

    proptest! {
        #[test]
        fn both_kinds_of_chapters_come_back_and_damage_never_panics(
            written in prop::collection::vec((1..900u32, "[a-z漢]{0,9}"), 0..9),
            has_track: bool,
            damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4),
        ) {
            let mut bytes = file(&written, has_track);
            let found = container::read(Cursor::new(&bytes))?.unwrap();
            prop_assert_eq!((found.duration.unwrap().as_secs(), found.chapters.len()), (90, written.len()));
            let mut start = 0;
            for (chapter, (length, name)) in found.chapters.iter().zip(&written) {
                prop_assert_eq!((chapter.start.as_secs(), &chapter.name), (start, name));
                start += i64::from(*length);
            }
            damage.into_iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = byte);
            let _ = container::read(Cursor::new(bytes));
        }
    }
}
