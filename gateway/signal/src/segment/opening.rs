//! When a segment's first sample and first picture are presented.

use jiff::SignedDuration;

use super::mp4::{boxes, find};
use super::{Piece, first_stamp, pieces};
use crate::bytes::Reader;
use crate::id3::Tag;
use crate::time::scaled;
use crate::ts::{PACKET_SIZE, Packet, pes};
use crate::{Malformed, Stamp};

/// Pictures are sent out of order, and the first to be shown is among this many.
const REORDERED: usize = 16;

/// Times are on the media's own timeline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Opening {
    /// Of any track.
    pub sample: SignedDuration,
    pub picture: Option<SignedDuration>,
    /// Ticks a second, of the pictures if there are any.
    pub timescale: u32,
}

impl Opening {
    /// The first picture, or the first sample where there is none.
    pub fn start(&self) -> SignedDuration {
        self.picture.unwrap_or(self.sample)
    }

    pub fn of_packets(bytes: &[u8]) -> Option<Self> {
        let packets = bytes.as_chunks::<PACKET_SIZE>().0.iter().map(Packet).filter(|packet| packet.starts_unit());
        let video = packets.filter_map(Packet::payload).filter(|payload| matches!(payload.get(3), Some(0xE0..=0xEF)));
        let pictures = video.filter_map(|payload| pes::Header::parse(payload)?.pts).take(REORDERED);
        let first = first_stamp(bytes)?;
        let picture = pictures.map(|stamp| stamp.since(first)).min();
        let time = |ticks: i64| scaled((first.ticks().cast_signed() + ticks).into(), Stamp::HZ as u64);
        Some(Self {
            sample: time(picture.unwrap_or(0).min(0)),
            picture: picture.map(time),
            timescale: Stamp::HZ as u32,
        })
    }

    /// `None` without a timestamp tag.
    pub fn of_packed_audio(bytes: &[u8]) -> Option<Self> {
        let mut tags = pieces(bytes).map_while(|(_, piece)| if let Piece::Tag(tag) = piece { tag } else { None });
        let stamp = tags.find_map(|tag| Tag::parse(tag).ok()?.timestamp())?;
        Some(Self {
            sample: scaled(stamp.ticks().into(), Stamp::HZ as u64),
            picture: None,
            timescale: Stamp::HZ as u32,
        })
    }

    /// From the bodies of a `moof` and its `moov`, with the edit lists applied.
    pub fn of_fragment(fragment: &[u8], movie: &[u8]) -> Option<Self> {
        let tracks: Vec<_> = all(fragment, b"traf").take(64).filter_map(|run| of_track(run, movie).ok()).collect();
        let main = tracks.iter().min_by_key(|track| track.picture.is_none())?;
        Some(Self { sample: tracks.iter().map(|track| track.sample).min()?, ..*main })
    }
}

fn of_track(fragment: &[u8], movie: &[u8]) -> Result<Opening, Malformed> {
    let (_, flags, mut header) = full(fragment, &[b"tfhd"])?;
    let id = header.uint(4)?;
    let track = all(movie, b"trak").find(|track| after_dates(track, &[b"tkhd"]) == Ok(id)).ok_or(MISSING)?;
    let timescale = timescale(track, &[b"mdia", b"mdhd"])?;
    header.take(8 * usize::from(flags & 1 != 0) + 4 * usize::from(flags & 2 != 0))?;
    let usual_length = if flags & 8 != 0 { header.uint(4)? } else { default_length(movie, id).unwrap_or(0) };
    let (width, _, mut decoded) = full(fragment, &[b"tfdt"])?;
    let composed = i128::from(decoded.uint(width)?) + earliest(fragment, usual_length)?;
    let (delay, skipped) = edits(track, movie).unwrap_or_default();
    let sample = delay + scaled((composed - skipped).max(0), timescale);
    let is_video = find(track, &[b"mdia", b"hdlr"]).and_then(|handler| handler.get(8..12)) == Some(b"vide");
    Ok(Opening { sample, picture: is_video.then_some(sample), timescale: timescale as u32 })
}

/// Ticks from the fragment's decode time to its earliest sample.
fn earliest(fragment: &[u8], usual_length: u64) -> Result<i128, Malformed> {
    let (_, flags, mut run) = full(fragment, &[b"trun"])?;
    let count = run.uint(4)?;
    run.take(4 * (flags & 5).count_ones() as usize)?;
    let (mut decoded, mut times) = (0, Vec::new());
    for _ in 0..count.min(REORDERED as u64) {
        let length = if flags & 0x100 != 0 { run.uint(4)? } else { usual_length };
        run.take(4 * (flags & 0x600).count_ones() as usize)?;
        let offset = if flags & 0x800 != 0 { run.uint(4)? as i32 } else { 0 };
        times.push(decoded + i128::from(offset));
        decoded += i128::from(length);
    }
    times.into_iter().min().ok_or(MISSING)
}

/// How long the track waits before it starts, and how many of its ticks it then skips.
fn edits(track: &[u8], movie: &[u8]) -> Result<(SignedDuration, i128), Malformed> {
    let (width, _, mut list) = full(track, &[b"edts", b"elst"])?;
    let mut waited = 0;
    for _ in 0..list.uint(4)? {
        let (length, start, _) = (list.uint(width)?, list.uint(width)?, list.take(4)?);
        if start >> (8 * width - 1) == 0 {
            return Ok((scaled(waited, timescale(movie, &[b"mvhd"])?), start.into()));
        }
        waited += i128::from(length);
    }
    Err(MISSING)
}

fn default_length(movie: &[u8], id: u64) -> Option<u64> {
    let field = |body: &[u8], at: usize| Reader::new(body.get(at..)?, "").uint(4).ok();
    field(all(find(movie, &[b"mvex"])?, b"trex").find(|defaults| field(defaults, 4) == Some(id))?, 12)
}

const MISSING: Malformed = Malformed::Invalid("a track");

fn timescale(bytes: &[u8], path: &[&[u8; 4]]) -> Result<u64, Malformed> {
    Some(after_dates(bytes, path)?).filter(|&scale| scale > 0).ok_or(MISSING)
}

/// The field that follows a header's dates of creation and change.
fn after_dates(bytes: &[u8], path: &[&[u8; 4]]) -> Result<u64, Malformed> {
    let (width, _, mut header) = full(bytes, path)?;
    header.take(2 * width)?;
    header.uint(4)
}

/// The width of a box's times, its flags, and the rest of it.
fn full<'a>(bytes: &'a [u8], path: &[&[u8; 4]]) -> Result<(usize, u64, Reader<'a>), Malformed> {
    let mut reader = Reader::new(find(bytes, path).ok_or(MISSING)?, "a track");
    Ok((if reader.u8()? == 0 { 4 } else { 8 }, reader.uint(3)?, reader))
}

fn all<'a>(bytes: &'a [u8], wanted: &'a [u8; 4]) -> impl Iterator<Item = &'a [u8]> {
    boxes(bytes).filter(move |(kind, ..)| kind == wanted).map(|(_, body, _)| body)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn boxed(kind: &str, parts: &[Vec<u8>]) -> Vec<u8> {
        let body = parts.concat();
        [&(body.len() as u32 + 8).to_be_bytes()[..], kind.as_bytes(), &body].concat()
    }

    fn fields(kind: &str, fields: &[i32]) -> Vec<u8> {
        boxed(kind, &[fields.iter().flat_map(|field| field.to_be_bytes()).collect()])
    }

    proptest! {
        #[test]
        fn the_first_picture_minds_reordering_and_edits(decoded in 0..9000, wait in 0..500, skip in 0..200, cut in 0..200usize) {
            let media = [fields("mdhd", &[0, 0, 0, 1000]), fields("hdlr", &[0, 0, i32::from_be_bytes(*b"vide")])];
            let edits = boxed("edts", &[fields("elst", &[0, 2, wait, -1, 0, 0, skip, 0])]);
            let track = boxed("trak", &[fields("tkhd", &[0, 0, 0, 7]), edits, boxed("mdia", &media)]);
            let movie = [fields("mvhd", &[0, 0, 0, 100]), track].concat();
            let run = [fields("tfhd", &[8, 7, 40]), fields("tfdt", &[0, decoded]), fields("trun", &[0x800, 3, 160, 40, 40])];
            let mut fragment = boxed("traf", &run);
            let expected = SignedDuration::from_millis((10 * wait + (decoded + 80 - skip).max(0)).into());
            prop_assert_eq!(Opening::of_fragment(&fragment, &movie).unwrap().picture, Some(expected));
            let at = cut % fragment.len();
            fragment[at] ^= 0xFF;
            Opening::of_fragment(&fragment, &movie);
        }
    }
}
