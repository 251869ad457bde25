//! ID3 tags between audio frames.

use jiff::SignedDuration;
use semcast_signal::segment::{Piece, pieces};

/// Puts each tag at the nearest boundary between two frames. Times are in order, and count from the first frame.
/// `None` if there are no frames.
pub fn add_tags(segment: &[u8], tags: &[(SignedDuration, Vec<u8>)]) -> Option<Vec<u8>> {
    let (mut frames, mut played) = (Vec::new(), 0.0);
    for (offset, piece) in pieces(segment) {
        if let Piece::Frame(seconds) = piece
            && seconds > 0.0
        {
            frames.push((offset, played + seconds / 2.0));
            played += seconds;
        }
    }
    let (mut out, mut done) = (Vec::new(), 0);
    for (at, tag) in tags {
        // Readers take the tags before the first frame for the segment's header, which must not change.
        let nearest = frames.partition_point(|&(_, middle)| middle < at.as_secs_f64()).max(1);
        let offset = frames.get(nearest).or(frames.last())?.0.max(done);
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
        fn a_tag_is_read_within_a_frame_of_its_time(millis in prop::collection::btree_set(0..1000i64, 0..6)) {
            let segment = [0xFF, 0xF1, 0x4C, 0x40, 0x01, 0x7F, 0xFC, 1, 0x18, 0x20, 7].repeat(47);
            let tags: Vec<_> = millis.iter().map(|&at| (SignedDuration::from_millis(at), b"ID3\x04\0\0\0\0\0\0".to_vec())).collect();
            let tagged = add_tags(&segment, &tags).unwrap();
            let read = SegmentReader::default().read(&tagged, &[], None).found.messages;
            prop_assert_eq!((read.len(), tagged.len()), (tags.len(), segment.len() + 10 * tags.len()));
            for (timed, (at, _)) in read.iter().zip(&tags) {
                prop_assert!((timed.at.unwrap() - MediaTime::default() - *at).abs().as_micros() <= 21_334);
            }
        }
    }
}
