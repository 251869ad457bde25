//! `emsg` boxes in fragmented MP4, and the offsets that they move.

use std::collections::BTreeMap;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use jiff::SignedDuration;
use semcast_signal::segment::{self, MAX_SEGMENT};

use super::{Shifts, ticks};

#[derive(Debug, thiserror::Error)]
pub enum Mp4Error {
    #[error("the box at byte {0} is broken or cut short")]
    Broken(u64),
    #[error("the box at byte {0} is over the limit of {limit} MiB", limit = MAX_SEGMENT >> 20)]
    TooLarge(u64),
    #[error("it has an index of levels (ssix), which cannot be kept right")]
    Levels,
    #[error(transparent)]
    Io(#[from] io::Error),
}

pub struct Emsg<'a> {
    pub scheme: &'a str,
    pub value: &'a str,
    pub id: u32,
    /// On the media's own timeline.
    pub at: SignedDuration,
    pub lasts: SignedDuration,
    pub data: &'a [u8],
}

impl Emsg<'_> {
    /// Version 1, in the track's `timescale` unless that is coarser than milliseconds.
    pub fn to_bytes(&self, timescale: u32) -> Vec<u8> {
        let timescale = timescale.max(1000);
        let at = ticks(self.at, timescale).clamp(0, u64::MAX.into()) as u64;
        // All ones would mean that it is unknown.
        let lasts = ticks(self.lasts, timescale).clamp(0, (u32::MAX - 1).into()) as u32;
        let fields = [timescale, (at >> 32) as u32, at as u32, lasts, self.id].map(u32::to_be_bytes).concat();
        let rest =
            [&b"emsg\x01\0\0\0"[..], &fields, self.scheme.as_bytes(), b"\0", self.value.as_bytes(), b"\0", self.data]
                .concat();
        [&(rest.len() as u32 + 4).to_be_bytes()[..], &rest].concat()
    }
}

/// A file, of which only the small boxes are ever in memory.
pub struct Boxes<F>(pub F);

struct Header {
    kind: [u8; 4],
    start: u64,
    body: u64,
    end: u64,
}

impl<F: Read + Seek> Boxes<F> {
    /// The offset and body of the first box of a kind in `range`.
    pub fn first(&mut self, kind: &[u8; 4], mut range: Range<u64>) -> Result<Option<(u64, Vec<u8>)>, Mp4Error> {
        while let Some(header) = self.next(&mut range)? {
            if header.kind == *kind {
                return Ok(Some((header.start, self.read(header.body..header.end)?)));
            }
        }
        Ok(None)
    }

    /// The parts of media that the file's indexes list, in order.
    pub fn subsegments(&mut self, size: u64) -> Result<Vec<Range<u64>>, Mp4Error> {
        let (mut rest, mut starts) = (0..size, Vec::new());
        while let Some(header) = self.next(&mut rest)? {
            if header.kind == *b"sidx" {
                let parts = segment::index(&self.read(header.start..header.end)?, header.start);
                let parts = parts.map_err(|_| Mp4Error::Broken(header.start))?;
                starts.extend(parts.into_iter().map(|(bytes, _)| bytes.start).filter(|&start| start < size));
            }
        }
        starts.sort_unstable();
        starts.dedup();
        Ok(starts.iter().zip(starts.iter().skip(1).chain([&size])).map(|(&start, &end)| start..end).collect())
    }

    /// Copies the file with `added` before the boxes at those offsets, and keeps all that points past them right.
    pub fn rewrite(
        &mut self,
        size: u64,
        added: &BTreeMap<u64, Vec<u8>>,
        out: &mut impl Write,
    ) -> Result<Shifts, Mp4Error> {
        let (mut shifts, mut rest) = (Shifts::default(), 0..size);
        added.iter().for_each(|(&offset, bytes)| shifts.grow(offset, bytes.len() as i64));
        let mut waiting = added.iter().peekable();
        while let Some(header) = self.next(&mut rest)? {
            if let Some((_, bytes)) = waiting.next_if(|&(&offset, _)| offset == header.start) {
                out.write_all(bytes)?;
            }
            match &header.kind {
                b"ssix" => return Err(Mp4Error::Levels),
                b"sidx" | b"moof" | b"mfra" => {
                    let mut bytes = self.read(header.start..header.end)?;
                    let body = &mut bytes[(header.body - header.start) as usize..];
                    repoint(&header.kind, body, header.end, &shifts).ok_or(Mp4Error::Broken(header.start))?;
                    out.write_all(&bytes)?;
                }
                _ => {
                    self.0.seek(SeekFrom::Start(header.start))?;
                    let size = header.end - header.start;
                    if io::copy(&mut self.0.by_ref().take(size), out)? < size {
                        return Err(Mp4Error::Broken(header.start));
                    }
                }
            }
        }
        waiting.next().map_or(Ok(shifts), |(&offset, _)| Err(Mp4Error::Broken(offset)))
    }

    /// Takes the first box off `rest`.
    fn next(&mut self, rest: &mut Range<u64>) -> Result<Option<Header>, Mp4Error> {
        if rest.is_empty() {
            return Ok(None);
        }
        let (start, room) = (rest.start, rest.end - rest.start);
        let bytes = self.read(start..start + room.min(16))?;
        let parse = || {
            let (size, header) = match get(&bytes, 0, 4)? {
                0 => (room, 8),
                1 => (get(&bytes, 8, 8)?, 16),
                size => (size, 8),
            };
            let kind = *bytes.get(4..)?.first_chunk()?;
            (header..=room).contains(&size).then(|| Header { kind, start, body: start + header, end: start + size })
        };
        let header = parse().ok_or(Mp4Error::Broken(start))?;
        rest.start = header.end;
        Ok(Some(header))
    }

    fn read(&mut self, range: Range<u64>) -> Result<Vec<u8>, Mp4Error> {
        if range.end - range.start > MAX_SEGMENT as u64 {
            return Err(Mp4Error::TooLarge(range.start));
        }
        let mut bytes = vec![0; (range.end - range.start) as usize];
        self.0.seek(SeekFrom::Start(range.start))?;
        self.0.read_exact(&mut bytes)?;
        Ok(bytes)
    }
}

/// Moves the offsets in the body of a box that ended at `end`. `None` if it is broken, or one no longer fits.
fn repoint(kind: &[u8], body: &mut [u8], end: u64, shifts: &Shifts) -> Option<()> {
    let width = if body.first() == Some(&0) { 4 } else { 8 };
    let follow = |body: &mut [u8], at, width| put(body, at, width, shifts.byte(get(body, at, width)?));
    match kind {
        b"sidx" => {
            let mut place = end.checked_add(get(body, 12 + width, width)?)?;
            put(body, 12 + width, width, shifts.boundary(place) - shifts.boundary(end))?;
            for at in (0..get(body, 14 + 2 * width, 2)? as usize).map(|index| 16 + 2 * width + 12 * index) {
                let reference = get(body, at, 4)?;
                let next = place.checked_add(reference & 0x7FFF_FFFF)?;
                let size = i32::try_from(shifts.boundary(next) - shifts.boundary(place)).ok()?;
                put(body, at, 4, reference & 0x8000_0000 | size as u64)?;
                place = next;
            }
        }
        b"tfhd" if get(body, 0, 4)? & 1 != 0 => follow(body, 8, 8)?,
        b"tfra" => {
            let lengths = get(body, 8, 4)? as usize;
            let entry = 2 * width + 3 + (lengths >> 4 & 3) + (lengths >> 2 & 3) + (lengths & 3);
            (0..get(body, 12, 4)? as usize).try_for_each(|index| follow(body, 16 + index * entry + width, width))?;
        }
        b"moof" | b"traf" | b"mfra" => {
            let inner = segment::boxes(body).map(|(kind, body, end)| (kind.to_vec(), end - body.len()..end));
            let wanted: &[u8] = match kind {
                b"moof" => b"traf",
                b"traf" => b"tfhd",
                _ => b"tfra",
            };
            for (_, range) in inner.filter(|(kind, _)| kind == wanted).collect::<Vec<_>>() {
                repoint(wanted, &mut body[range], end, shifts)?;
            }
        }
        _ => {}
    }
    Some(())
}

fn get(bytes: &[u8], at: usize, width: usize) -> Option<u64> {
    Some(bytes.get(at..at + width)?.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)))
}

fn put(bytes: &mut [u8], at: usize, width: usize, value: u64) -> Option<()> {
    bytes.get_mut(at..at + width)?.copy_from_slice(&value.to_be_bytes()[8 - width..]);
    (width == 8 || value >> (8 * width) == 0).then_some(())
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use proptest::collection::vec;
    use proptest::prelude::*;
    use semcast_signal::segment::SegmentReader;

    use super::*;

    fn boxed(kind: &str, body: &[u8]) -> Vec<u8> {
        [&(body.len() as u32 + 8).to_be_bytes()[..], kind.as_bytes(), body].concat()
    }

    fn fields(kind: &str, fields: &[usize]) -> Vec<u8> {
        boxed(kind, &fields.iter().flat_map(|&field| (field as u32).to_be_bytes()).collect::<Vec<_>>())
    }

    /// An index, fragments with absolute offsets, and a table of them. Gives where each `moof` is, too.
    fn file(parts: &[(Vec<u8>, usize)]) -> (Vec<u8>, Vec<usize>) {
        let start = 32 + 12 * parts.len();
        let (mut index, mut media, mut places) = (vec![0, 1, 1000, 0, 0, parts.len()], Vec::new(), Vec::new());
        for (before, size) in parts {
            let place = start + media.len() + before.len();
            let fragment = boxed("moof", &boxed("traf", &fields("tfhd", &[1, 1, 0, place])));
            let part = [before.clone(), fragment, boxed("mdat", &vec![7; *size])].concat();
            index.extend([part.len(), 1000, 0]);
            media.extend(part);
            places.push(place);
        }
        let entries = places.iter().flat_map(|&place| [0, place, 1, 1, 1]);
        let table: Vec<_> = [0, 1, 0x3F, parts.len()].into_iter().chain(entries).collect();
        ([fields("sidx", &index), media, boxed("mfra", &fields("tfra", &table))].concat(), places)
    }

    proptest! {
        #[test]
        fn a_rewritten_file_is_as_if_packaged_with_the_boxes(parts in vec((0..3usize, 0..99usize), 1..9)) {
            let boxes = |count| boxed("emsg", b"data").repeat(count);
            let (old, places) = file(&parts.iter().map(|&(_, size)| (Vec::new(), size)).collect::<Vec<_>>());
            let (expected, _) = file(&parts.iter().map(|&(count, size)| (boxes(count), size)).collect::<Vec<_>>());
            let (mut input, mut out) = (Boxes(Cursor::new(&old)), Vec::new());
            let ranges = input.subsegments(old.len() as u64)?;
            let found: Vec<_> = ranges.into_iter().map(|range| input.first(b"moof", range).unwrap().unwrap().0).collect();
            prop_assert!(found.iter().map(|&place| place as usize).eq(places));
            let added = found.into_iter().zip(&parts).map(|(place, &(count, _))| (place, boxes(count))).collect();
            input.rewrite(old.len() as u64, &added, &mut out)?;
            prop_assert_eq!(out, expected);
        }

        #[test]
        fn a_damaged_file_is_refused_or_keeps_its_size(at in 0..200usize, byte: u8) {
            let (mut old, places) = file(&[(Vec::new(), 20), (Vec::new(), 20)]);
            old[at] = byte;
            let (mut input, mut out) = (Boxes(Cursor::new(&old)), Vec::new());
            let _ = input.subsegments(old.len() as u64);
            if input.rewrite(old.len() as u64, &[(places[1] as u64, vec![0; 8])].into(), &mut out).is_ok() {
                prop_assert_eq!(out.len(), old.len() + 8);
            }
        }

        #[test]
        fn a_box_reads_back(millis in 0..1i64 << 42, timescale in prop::sample::select(vec![25, 1000, 90_000]), id: u32, data: Vec<u8>) {
            let (at, lasts) = (SignedDuration::from_millis(millis), SignedDuration::from_secs(10));
            let bytes = Emsg { scheme: "s", value: "1", id, at, lasts, data: &data }.to_bytes(timescale);
            let message = SegmentReader::default().read(&bytes, &[], None).found.messages.remove(0).message;
            prop_assert_eq!(message.media_time, Some(semcast_signal::MediaTime::default() + at));
            prop_assert_eq!((message.id, message.duration, message.bytes), (Some(id.to_string()), Some(lasts), data));
        }
    }
}
