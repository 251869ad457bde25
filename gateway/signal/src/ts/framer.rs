//! Cuts a byte stream into packets, finding their size and finding them again after damage.

use super::Piece;
use super::packet::{PACKET_SIZE, SYNC};

/// Plain, with a recorder's arrival stamp, and with an error-correction trailer.
const STRIDES: [usize; 3] = [188, 192, 204];
/// Sync bytes in a row that prove a packet size.
const SYNCS_TO_LOCK: usize = 5;
/// Fewer do once the size is known, so that good packets between two faults are kept.
const SYNCS_TO_RELOCK: usize = 2;
/// More than is ever kept between two pushes: a record behind, and a run ahead.
const SEAM: usize = (SYNCS_TO_LOCK + 2) * STRIDES[2];

#[derive(Debug, Default)]
pub struct Framer {
    kept: Vec<u8>,
    /// Position in the input of the window that is being read, or else of what is kept.
    base: u64,
    /// Where in the window the next sync byte is expected, or the search goes on.
    next: usize,
    stride: Option<usize>,
    /// Where in the input sync was lost, while it is lost.
    lost_at: Option<u64>,
}

impl Framer {
    pub fn packet_size(&self) -> Option<usize> {
        self.stride
    }

    /// Emits every packet that `bytes` completes. `last` says that nothing follows them.
    pub fn push(&mut self, bytes: &[u8], last: bool, mut emit: impl FnMut(Piece<'_>)) {
        // Only the seam with the last push is copied. The rest is read where it lies.
        let (mut kept, is_short) = (std::mem::take(&mut self.kept), bytes.len() <= SEAM);
        kept.extend_from_slice(&bytes[..bytes.len().min(SEAM)]);
        let left = self.read(&kept, last && is_short, &mut emit);
        self.kept = if is_short { left } else { self.read(&bytes[SEAM - left.len()..], last, &mut emit) }.to_vec();
    }

    /// Gives the end of the window, which is still needed.
    fn read<'a>(&mut self, window: &'a [u8], last: bool, emit: &mut impl FnMut(Piece<'_>)) -> &'a [u8] {
        while let Some(stride) =
            self.stride.filter(|_| self.lost_at.is_none()).or_else(|| self.search(window, last, emit))
        {
            while let Some(packet) = window.get(self.next..self.next + PACKET_SIZE).filter(|p| p[0] == SYNC) {
                // Damage can move the rhythm onto an arrival stamp that starts like a packet.
                match if stride == 192 && packet[4] == SYNC {
                    self.run(window, self.next + 4, stride, SYNCS_TO_LOCK, last)
                } else {
                    Some(false)
                } {
                    Some(false) => {}
                    Some(true) => {
                        self.next += 4;
                        continue;
                    }
                    None => break,
                }
                emit(Piece::Whole { offset: self.base + self.next as u64, bytes: packet });
                self.next += stride;
            }
            let is_undecided = !last && window.len() <= self.next + stride;
            if is_undecided || window.get(self.next).is_none_or(|&byte| byte == SYNC) {
                break;
            }
            self.lost_at = Some(self.base + self.next as u64);
            // Unless the old rhythm goes on, the last packet may have been cut short, with the next one inside it.
            if window.get(self.next + stride) != Some(&SYNC) {
                self.next = self.next + 1 - stride;
            } else {
                self.next += stride;
            }
        }
        let end = self.base + window.len() as u64;
        let unread = self.lost_at.unwrap_or(if self.stride.is_some() { self.base + self.next as u64 } else { 0 });
        if last && unread < end {
            emit(Piece::Skipped { offset: unread, length: end - unread });
        }
        let done = self.next.saturating_sub(STRIDES[2]).min(window.len());
        self.base += done as u64;
        self.next -= done;
        &window[done..]
    }

    /// Moves `next` to the start of a run of packets, and gives their stride.
    fn search(&mut self, window: &[u8], last: bool, emit: &mut impl FnMut(Piece<'_>)) -> Option<usize> {
        let stride = loop {
            let Some(distance) = window[self.next..].iter().position(|&byte| byte == SYNC) else {
                self.next = window.len();
                return None;
            };
            self.next += distance;
            match self.stride_here(window, last)? {
                Some(stride) => break stride,
                None => self.next += 1,
            }
        };
        // A capture may begin anywhere in a packet; only more than that is damage.
        let found = self.base + self.next as u64;
        if let Some(offset) = self.lost_at.take().or((found >= stride as u64).then_some(0)) {
            emit(Piece::Skipped { offset: offset.min(found), length: offset.abs_diff(found) });
        }
        self.stride = Some(stride);
        self.stride
    }

    /// The stride of the packets that start at `next`, if any do. The outer `None` asks for more bytes.
    fn stride_here(&self, window: &[u8], last: bool) -> Option<Option<usize>> {
        let known = self.stride.map(|stride| (stride, SYNCS_TO_RELOCK));
        for (stride, syncs) in known.into_iter().chain(STRIDES.map(|stride| (stride, SYNCS_TO_LOCK))) {
            let starts = |shift| self.run(window, self.next + shift, stride, syncs, last);
            // The slow-changing top bytes of an arrival stamp can look like sync bytes.
            if starts(0)? && !(stride == 192 && (starts(4)? || starts(3)?)) {
                return Some(Some(stride));
            }
        }
        Some(None)
    }

    /// Whether `syncs` packets follow each other from `start`. `None` asks for more bytes.
    fn run(&self, window: &[u8], start: usize, stride: usize, syncs: usize, last: bool) -> Option<bool> {
        for index in 0..syncs {
            match window.get(start + index * stride..).and_then(<[u8]>::first_chunk::<8>) {
                // A packet has a payload, an adaptation field or both.
                Some(header) if header[0] == SYNC && header[3] & 0x30 != 0 => {}
                Some(_) => return Some(false),
                None => return last.then(|| self.short_run(window, start, stride)),
            }
        }
        Some(true)
    }

    /// A run that the end of the input cuts short counts if it ends with a whole record, and, in an input of
    /// unknown size, starts with one.
    fn short_run(&self, window: &[u8], start: usize, stride: usize) -> bool {
        let stamp = if stride == 192 { 4 } else { 0 };
        let length = (window.len() + stamp).saturating_sub(start);
        let starts_whole = self.stride == Some(stride) || self.base + start as u64 == stamp as u64;
        starts_whole && start < window.len() && length.is_multiple_of(stride)
    }
}

pub(super) fn holds_packets(start: &[u8], whole: bool) -> bool {
    let mut framer = Framer::default();
    framer.push(start, whole, |_| {});
    framer.stride.is_some()
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    /// Records numbered in their fifth packet byte.
    fn records(count: u8, stride: usize) -> Vec<Vec<u8>> {
        let record = |number| {
            let mut record = if stride == 192 { vec![0x47, 0, 0, 0x11] } else { Vec::new() };
            record.extend([SYNC, 1, 0, 0x10, number]);
            record.resize(stride, 0xFF);
            record
        };
        (0..count).map(record).collect()
    }

    /// The numbers of the packets found, and how often sync was lost.
    fn read(input: &[u8], chunk: usize) -> (Vec<u8>, usize) {
        let (mut framer, mut numbers, mut skips) = (Framer::default(), Vec::new(), 0);
        let mut emit = |piece: Piece<'_>| match piece {
            Piece::Whole { bytes, .. } => numbers.push(bytes[4]),
            Piece::Skipped { .. } => skips += 1,
        };
        for part in input.chunks(chunk) {
            framer.push(part, false, &mut emit);
            assert!(framer.kept.len() <= 6 * 204 + 8);
        }
        framer.push(&[], true, &mut emit);
        (numbers, skips)
    }

    #[test]
    fn damage_that_moves_the_rhythm_onto_the_stamps_costs_one_packet() {
        let mut records = records(20, 192);
        records[8].extend([0; 4]);
        assert_eq!(read(&records.concat(), 100).0, (0..20).collect::<Vec<_>>());
    }

    #[test]
    fn what_follows_damage_does_not_depend_on_where_a_chunk_ends() {
        let mut records = records(20, 188);
        records[8][0] = 0;
        for record in &mut records[8..10] {
            record[80..85].copy_from_slice(&[SYNC, 1, 0, 0x10, 99]);
        }
        let input = records.concat();
        (1..400).for_each(|chunk| assert_eq!(read(&input, chunk), read(&input, input.len()), "{chunk}"));
    }

    proptest! {
        #[test]
        fn every_size_is_read_in_any_chunks(stride in prop::sample::select(&STRIDES[..]), count in 1..40u8, chunk in 1..3000usize) {
            let input = records(count, stride).concat();
            prop_assert_eq!(read(&input, chunk), ((0..count).collect(), 0));
        }

        #[test]
        fn damage_costs_one_packet_at_most(
            stride in prop::sample::select(&STRIDES[..]),
            victim in 6..30usize,
            kept in 0..188usize,
            junk in vec(0..0x40u8, 0..500),
            chunk in 1..3000usize,
        ) {
            let mut records = records(40, stride);
            records[victim].truncate(kept);
            records[victim].extend(junk);
            let (numbers, _) = read(&records.concat(), chunk);
            let mut found = numbers.iter();
            for number in (0..40).filter(|&number| number != victim as u8) {
                prop_assert!(found.any(|&found| found == number), "{number} is missing from {numbers:?}");
            }
            prop_assert!(numbers.len() <= 40);
        }

        #[test]
        fn noise_ends_without_a_panic(input in vec(prop_oneof![Just(SYNC), any::<u8>()], 0..6000), chunk in 1..3000usize) {
            prop_assert!(read(&input, chunk).0.len() <= input.len());
        }
    }
}
