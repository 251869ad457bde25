//! ID3 tags between audio frames.

use jiff::SignedDuration;
use semcast_signal::segment::{Piece, pieces};

/// ffmpeg knows a stream for AAC by this many frames in a row at its start.
const PROBED: usize = 3;

/// Puts each tag at the nearest boundary between two frames. Times are in order, and count from the first frame.
/// `None` unless the segment is AAC.
pub fn add_tags(segment: &[u8], tags: &[(SignedDuration, Vec<u8>)], is_first: bool) -> Option<Vec<u8>> {
    let (mut frames, mut played) = (Vec::new(), 0.0);
    for (offset, piece) in pieces(segment) {
        if let Piece::Frame(seconds) = piece
            && seconds > 0.0
        {
            frames.push((offset, played));
            played += seconds;
        }
    }
    let is_aac = |&(offset, _): &(usize, f64)| segment[offset] == 0xFF && segment[offset + 1] & 0xF6 == 0xF0;
    frames.first().filter(|frame| is_aac(frame))?;
    // Tags before a segment's first frame are read as the stream's header, which later segments must not change.
    let barred = if is_first { 1..PROBED } else { 0..1 };
    if frames.len() > barred.end {
        frames.drain(barred);
    }
    let (mut out, mut done) = (Vec::new(), 0);
    for (at, tag) in tags {
        let at = at.as_secs_f64();
        let around = frames[frames.partition_point(|&(_, time)| time < at).saturating_sub(1)..].iter().take(2);
        let offset = around.min_by(|one, other| (one.1 - at).abs().total_cmp(&(other.1 - at).abs()))?.0.max(done);
        out.extend_from_slice(&segment[done..offset]);
        out.extend_from_slice(tag);
        done = offset;
    }
    out.extend_from_slice(&segment[done..]);
    Some(out)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use semcast_signal::MediaTime;
    use semcast_signal::segment::SegmentReader;

    use super::*;

    proptest! {
        #[test]
        fn a_tag_is_read_near_its_time(millis in prop::collection::btree_set(0..1000i64, 0..6), is_first: bool) {
            let segment = [0xFF, 0xF1, 0x4C, 0x40, 0x01, 0x7F, 0xFC, 1, 0x18, 0x20, 7].repeat(47);
            let tags: Vec<_> = millis.iter().map(|&at| (SignedDuration::from_millis(at), b"ID3\x04\0\0\0\0\0\0".to_vec())).collect();
            let tagged = add_tags(&segment, &tags, is_first).unwrap();
            let read = SegmentReader::default().read(&tagged, &[], None).found.messages;
            prop_assert_eq!((read.len(), tagged.len()), (tags.len(), segment.len() + 10 * tags.len()));
            for (timed, (at, _)) in read.iter().zip(&tags) {
                prop_assert!((timed.at.unwrap() - MediaTime::default() - *at).abs().as_micros() <= 32_000);
            }
        }
    }
}
