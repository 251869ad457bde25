//! ISO media segments: their `emsg` boxes, their first time, and their index.

use std::ops::Range;

use crate::bytes::Reader;
use crate::dash::VALIDITY_SCHEME;
use crate::manifest::{MAX_EVENTS, Timed};
use crate::message::{MAX_LABEL, label};
use crate::time::scaled;
use crate::{Carrier, Malformed, MediaTime, Message};

use super::Contents;

const UNKNOWN_DURATION: u64 = 0xFFFF_FFFF;

pub(super) fn starts(bytes: &[u8]) -> bool {
    matches!(bytes.get(4..8), Some(b"ftyp" | b"styp" | b"sidx" | b"moof" | b"emsg" | b"prft" | b"moov"))
}

/// `usual_start` is where the manifest says that the segment starts, for one that does not say so itself.
pub(super) fn read(bytes: &[u8], init: &[u8], usual_start: Option<MediaTime>) -> Contents {
    let first = first_time(bytes, init).or(usual_start);
    let mut contents = Contents { first, ..Contents::default() };
    for (_, body, _) in boxes(bytes).filter(|(kind, ..)| kind == b"emsg").take(MAX_EVENTS) {
        match message(body, first) {
            Ok(message) if message.scheme.as_deref() == Some(VALIDITY_SCHEME) => contents.outdates_manifest = true,
            Ok(message) => {
                message.decoded_by_scheme(None).into_iter().for_each(|message| contents.found.add(Timed::new(message)))
            }
            Err(fault) => contents.found.faults.push(format!("{fault}; skipped")),
        }
    }
    if boxes(bytes).last().is_none_or(|(.., end)| end < bytes.len()) {
        contents.found.faults.push("the segment is cut short, or has a broken box".into());
    }
    contents
}

/// Its bytes in the file, and its time.
pub type Subsegment = (Range<u64>, Range<MediaTime>);

/// The parts that the first `sidx` lists. `bytes` lie at `offset` in the file.
pub fn index(bytes: &[u8], offset: u64) -> Result<Vec<Subsegment>, Malformed> {
    let (_, body, end) =
        boxes(bytes).find(|(kind, ..)| kind == b"sidx").ok_or(Malformed::Invalid("the segment index"))?;
    let (mut reader, timescale, mut time, gap) = index_header(body)?;
    let (mut place, at) = (offset.saturating_add(end as u64).saturating_add(gap), |ticks| {
        MediaTime::default() + scaled(ticks, timescale)
    });
    let parts = (0..reader.uint(4)? & 0xFFFF).map(|_| {
        let (size, length, _) = (reader.uint(4)? & 0x7FFF_FFFF, reader.uint(4)?, reader.take(4)?);
        let (start, starts_at) = (place, time);
        (place, time) = (place.saturating_add(size), time + i128::from(length));
        Ok((start..place, at(starts_at)..at(time)))
    });
    parts.collect()
}

fn index_header(body: &[u8]) -> Result<(Reader<'_>, u64, i128, u64), Malformed> {
    let mut reader = Reader::new(body, "the segment index");
    let width = if reader.uint(8)? >> 56 == 0 { 4 } else { 8 };
    let (timescale, time, gap) = (reader.uint(4)?, reader.uint(width)?, reader.uint(width)?);
    if timescale == 0 {
        Err(Malformed::Invalid("the index's timescale"))
    } else {
        Ok((reader, timescale, time.into(), gap))
    }
}

fn message(body: &[u8], segment_start: Option<MediaTime>) -> Result<Message, Malformed> {
    let mut reader = Reader::new(body, "an emsg box");
    let labels = |reader: &mut Reader<'_>| -> Result<_, Malformed> {
        let mut text = || {
            label(&String::from_utf8_lossy(reader.until_nul()?)).ok_or(Malformed::TooLong("an emsg label", MAX_LABEL))
        };
        Ok((Some(text()?), Some(text()?).filter(|value| !value.is_empty())))
    };
    let (early, width, base) = match reader.uint(4)? >> 24 {
        0 => (Some(labels(&mut reader)?), 4, segment_start),
        1 => (None, 8, Some(MediaTime::default())),
        _ => return Err(Malformed::Invalid("an emsg box's version")),
    };
    let (timescale, time, duration, id) = (reader.uint(4)?, reader.uint(width)?, reader.uint(4)?, reader.uint(4)?);
    let (scheme, scheme_value) = early.map_or_else(|| labels(&mut reader), Ok)?;
    let seconds = |ticks: u64| (timescale > 0).then(|| scaled(ticks.into(), timescale));
    let (media_time, duration) = (
        base.zip(seconds(time)).map(|(base, time)| base + time),
        seconds(duration).filter(|_| duration != UNKNOWN_DURATION),
    );
    let message = Message::new(Carrier::Emsg, reader.rest().into());
    Ok(Message { scheme, scheme_value, id: Some(id.to_string()), media_time, duration, ..message }.identified())
}

fn first_time(bytes: &[u8], init: &[u8]) -> Option<MediaTime> {
    let indexed = || index_header(find(bytes, &[b"sidx"])?).ok().map(|(_, timescale, time, _)| scaled(time, timescale));
    let decoded = || {
        let mut time = Reader::new(find(bytes, &[b"moof", b"traf", b"tfdt"])?, "");
        let width = if time.uint(4).ok()? >> 24 == 0 { 4 } else { 8 };
        let header = [bytes, init].iter().find_map(|bytes| find(bytes, &[b"moov", b"trak", b"mdia", b"mdhd"]))?;
        let timescale = Reader::new(header.get(if *header.first()? == 0 { 12 } else { 20 }..)?, "").uint(4).ok()?;
        Some(scaled(time.uint(width).ok()?.into(), Some(timescale).filter(|&scale| scale > 0)?))
    };
    indexed().or_else(decoded).map(|time| MediaTime::default() + time)
}

pub(super) fn find<'a>(bytes: &'a [u8], path: &[&[u8; 4]]) -> Option<&'a [u8]> {
    path.iter().try_fold(bytes, |bytes, wanted| boxes(bytes).find(|(kind, ..)| kind == wanted).map(|(_, body, _)| body))
}

/// Each whole box's type, body and end.
pub fn boxes(bytes: &[u8]) -> impl Iterator<Item = (&[u8], &[u8], usize)> {
    let mut start = 0;
    std::iter::from_fn(move || {
        let mut reader = Reader::new(&bytes[start..], "");
        let (size, kind) = (reader.uint(4).ok()?, reader.take(4).ok()?);
        let (size, header) = match size {
            0 => (bytes.len() - start, 8),
            1 => (reader.uint(8).ok()?.try_into().ok()?, 16),
            _ => (size as usize, 8),
        };
        let body = reader.take(size.checked_sub(header)?).ok()?;
        start += size;
        Some((kind, body, start))
    })
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn boxed(kind: &[u8], body: &[u8]) -> Vec<u8> {
        [&(body.len() as u32 + 8).to_be_bytes()[..], kind, body].concat()
    }

    proptest! {
        #[test]
        fn a_broken_box_costs_only_itself(noise in vec(0..3u8, 0..40), kind in "emsg|sidx|moof", seconds: u32, data: Vec<u8>) {
            let fields = [1 << 24, 1, 0, seconds, u32::MAX, 9].map(u32::to_be_bytes).concat();
            let good = boxed(b"emsg", &[&fields[..], b"s\0v\0", &data].concat());
            let contents = read(&[boxed(kind.as_bytes(), &noise), good].concat(), &[], None);
            let message = &contents.found.messages.last().unwrap().message;
            prop_assert_eq!((&message.bytes, message.duration), (&data, None));
            prop_assert_eq!(message.media_time.unwrap().to_string(), format!("{seconds}.000"));
        }
    }
}
