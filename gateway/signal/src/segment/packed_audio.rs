//! AAC, MP3 or AC-3 frames with ID3 tags before and between them.

use crate::id3::{self, Tag};
use crate::manifest::{MAX_EVENTS, Timed};
use crate::{MediaTime, Stamp};

use super::Contents;

const AAC_RATES: [u64; 13] = [96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350];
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

/// Without a timestamp tag, times count from zero.
pub(super) fn read(mut bytes: &[u8], mut unwrap: impl FnMut(Stamp) -> MediaTime) -> Contents {
    let (mut contents, mut tags) = (Contents::default(), Vec::new());
    let mut played = 0.0;
    while !bytes.is_empty() && tags.len() < MAX_EVENTS {
        let size = if let Some(size) = id3::size(bytes) {
            let Some(tag) = bytes.get(..size) else {
                contents.found.faults.push("an ID3 tag is cut short; skipped".into());
                break;
            };
            contents.first = contents.first.or_else(|| Tag::parse(tag).ok()?.timestamp().map(&mut unwrap));
            tags.extend(id3::message(tag).map(|message| (played, message)));
            size
        } else if let Some((size, samples, rate)) = frame(bytes) {
            played += samples as f64 / rate as f64;
            size
        } else {
            1
        };
        bytes = bytes.get(size..).unwrap_or_default();
    }
    let first = *contents.first.get_or_insert_default();
    for (played, mut message) in tags {
        message.media_time = Some(first + jiff::SignedDuration::from_secs_f64(played));
        contents.found.add(Timed::new(message));
    }
    contents
}

/// The size, samples and sample rate of an ADTS or MP3 frame. AC-3 is passed over, so its tags take the start's time.
fn frame(bytes: &[u8]) -> Option<(usize, u64, u64)> {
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
