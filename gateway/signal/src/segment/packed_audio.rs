//! AAC, MP3 or AC-3 frames with ID3 tags before and between them.

use crate::id3::{self, Tag};
use crate::manifest::{MAX_EVENTS, Timed};
use crate::{MediaTime, Stamp};

use super::Contents;

const AAC_RATES: [u64; 13] = [96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350];
const AC3_KILOBITS: [usize; 19] =
    [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 576, 640];
const MP3_KILOBITS: [[usize; 15]; 2] = [
    [0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320],
    [0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160],
];

pub(super) fn starts(bytes: &[u8]) -> bool {
    let follows = |(size, ..): (usize, u64, u64)| {
        bytes.get(size..).is_some_and(|next| frame(next).is_some() || id3::size(next).is_some())
    };
    id3::size(bytes).is_some() || frame(bytes).is_some_and(follows)
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Piece<'a> {
    /// `None` if it is cut short.
    Tag(Option<&'a [u8]>),
    /// It lasts this many seconds: none, if it only adds channels to the frame before it.
    Frame(f64),
}

/// Each with its offset. Other bytes are passed over.
pub fn pieces(bytes: &[u8]) -> impl Iterator<Item = (usize, Piece<'_>)> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let (start, size, piece) = (next..bytes.len()).find_map(|start| {
            let rest = &bytes[start..];
            let tag = id3::size(rest).map(|size| (start, size, Piece::Tag(rest.get(..size))));
            tag.or_else(|| {
                frame(rest).map(|(size, samples, rate)| (start, size, Piece::Frame(samples as f64 / rate as f64)))
            })
        })?;
        next = start + size;
        Some((start, piece))
    })
}

/// Without a timestamp tag, times count from zero.
pub(super) fn read(bytes: &[u8], mut unwrap: impl FnMut(Stamp) -> MediaTime) -> Contents {
    let (mut contents, mut tags) = (Contents::default(), Vec::new());
    let mut played = 0.0;
    for (_, piece) in pieces(bytes) {
        match piece {
            _ if tags.len() == MAX_EVENTS => break,
            Piece::Tag(Some(tag)) => {
                contents.first = contents.first.or_else(|| Tag::parse(tag).ok()?.timestamp().map(&mut unwrap));
                tags.extend(id3::message(tag).map(|message| (played, message)));
            }
            Piece::Tag(None) => contents.found.faults.push("an ID3 tag is cut short; skipped".into()),
            Piece::Frame(seconds) => played += seconds,
        }
    }
    let first = *contents.first.get_or_insert_default();
    for (played, mut message) in tags {
        message.media_time = Some(first + jiff::SignedDuration::from_secs_f64(played));
        contents.found.add(Timed::new(message));
    }
    contents
}

/// The size, samples and sample rate of a frame.
fn frame(bytes: &[u8]) -> Option<(usize, u64, u64)> {
    mpeg_frame(bytes).or_else(|| dolby_frame(bytes))
}

/// AC-3 or E-AC-3.
fn dolby_frame(bytes: &[u8]) -> Option<(usize, u64, u64)> {
    let [0x0B, 0x77, c, d, e, f] = bytes.first_chunk::<6>()?.map(usize::from) else { return None };
    let rate = *[48000, 44100, 32000].get(e >> 6)?;
    let (words, samples) = match f >> 3 {
        ..=8 => (AC3_KILOBITS.get(e >> 1 & 31)? * 96000 / rate + usize::from(rate == 44100) * (e & 1), 1536),
        11..=16 => {
            let is_first_substream = c >> 6 != 1 && c >> 3 & 7 == 0;
            (((c & 7) << 8 | d) + 1, if is_first_substream { [256, 512, 768, 1536][e >> 4 & 3] } else { 0 })
        }
        _ => return None,
    };
    Some((2 * words, samples, rate as u64))
}

/// ADTS or MP3.
fn mpeg_frame(bytes: &[u8]) -> Option<(usize, u64, u64)> {
    let [0xFF, b, c, d, e, f, g] = *bytes.first_chunk::<7>()? else { return None };
    let [c, d, e, f] = [c, d, e, f].map(usize::from);
    let (size, samples, rate) = if b & 0xF6 == 0xF0 {
        ((d & 3) << 11 | e << 3 | f >> 5, 1024 * (u64::from(g & 3) + 1), *AAC_RATES.get(c >> 2 & 15)?)
    } else if b & 0xE6 == 0xE2 {
        let halvings = [Some(2), None, Some(1), Some(0)][usize::from(b >> 3 & 3)]?;
        let (rate, samples) =
            ([44100, 48000, 32000].get(c >> 2 & 3)? >> halvings, if halvings == 0 { 1152 } else { 576 });
        let kilobits = MP3_KILOBITS[usize::from(halvings > 0)].get(c >> 4)?;
        (samples / 8 * kilobits * 1000 / rate + (c >> 1 & 1), samples as u64, rate as u64)
    } else {
        return None;
    };
    (size >= 7).then_some((size, samples, rate))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn dolby_frames_have_their_sizes() {
        assert_eq!(frame(&[0x0B, 0x77, 0, 0, 0x4D, 0x40]), Some((418, 1536, 44100)));
        assert_eq!(frame(&[0x0B, 0x77, 0, 0xBF, 0x32, 0x87]), Some((384, 1536, 48000)));
        assert_eq!(frame(&[0x0B, 0x77, 0x40, 0xBF, 0x32, 0x87]), Some((384, 0, 48000)));
    }

    proptest! {
        #[test]
        fn a_tag_is_as_late_as_the_frames_before_it(frames in 0..200usize, is_aac: bool) {
            let (header, size, samples) = if is_aac { ([0xFF, 0xF1, 0x4C, 0x80, 0x02, 0x1F, 0xFC], 16, 1024) } else { ([0xFF, 0xFB, 0x14, 0, 0, 0, 0], 96, 1152) };
            let mut frame = [&header[..], b"ID3\x04\0\0\0\0\0"].concat();
            frame.resize(size, 0);
            let bytes = [&frame.repeat(frames)[..], b"ID3\x04\0\0\0\0\0\0"].concat();
            let found = read(&bytes, |_| unreachable!()).found;
            prop_assert_eq!(found.messages.len(), 1);
            prop_assert_eq!(found.messages[0].at.unwrap().to_string(), format!("{:.3}", (frames * samples) as f64 / 48000.0));
        }
    }
}
