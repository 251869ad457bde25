//! The first stage of a search: the places where a programme's peaks fall on what a fingerprint marks.
//!
//! Every place is tried. A hash of two peaks needs both to survive the room; here each peak counts alone.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::reference::{Reference, STRIDE};
use super::row::Row;
use super::spectrum::BANDS;

/// How many neighbouring places are totalled together, in vector registers.
const LANES: usize = 64;
/// So many votes fit a byte.
const RUN: usize = i8::MAX as usize / STRIDE;
/// Each stretch of so many places gives one proposal at most.
const STRETCH: usize = 16;

/// A programme's number, and the frame of it at which the fingerprint would start.
pub type Proposal = (usize, i64);

/// The `count` places with the most votes.
pub fn propose(heard: &[Row], programmes: &[&Reference], count: usize) -> Vec<Proposal> {
    let table = VoteTable::new(heard);
    let mut best = BinaryHeap::from(vec![Reverse((0, (0, 0))); count]);
    for (number, programme) in programmes.iter().enumerate() {
        for first in (1 - table.rows as i64..programme.peaks.len() as i64).step_by(LANES) {
            for (stretch, totals) in table.totals(&programme.peaks, first).as_chunks::<STRETCH>().0.iter().enumerate() {
                let most = totals.iter().copied().fold(0, i16::max);
                if let Some(mut least) = best.peek_mut().filter(|least| most > least.0.0) {
                    let lane = stretch * STRETCH + totals.iter().take_while(|total| **total != most).count();
                    *least = Reverse((most, (number, (programme.first + first + lane as i64) * STRIDE as i64)));
                }
            }
        }
    }
    best.into_iter().filter(|Reverse((votes, _))| *votes > 0).map(|Reverse((_, place))| place).collect()
}

/// What a peak in each band would add to a place's total, at each row of the fingerprint.
struct VoteTable {
    rows: usize,
    /// A track for each band, last row first and with `LANES` zeros before it; then an empty one, for no peak.
    votes: Vec<i8>,
}

impl VoteTable {
    fn new(heard: &[Row]) -> Self {
        let rows = heard.len() / STRIDE;
        let mut votes = vec![0; (BANDS + 1) * (rows + LANES) + LANES];
        for (row, frames) in heard.as_chunks::<STRIDE>().0.iter().rev().enumerate() {
            for band in 0..BANDS {
                votes[band * (rows + LANES) + LANES + row] = frames.iter().map(|frame| frame.sign(band)).sum();
            }
        }
        Self { rows, votes }
    }

    /// The votes for the fingerprint starting at row `first`, and at each of the rows that follow.
    fn totals(&self, peaks: &[u8], first: i64) -> [i16; LANES] {
        let track = self.rows + LANES;
        let early = (-first).max(0) as usize;
        let peaks = &peaks[first.max(0) as usize..];
        let mut totals = [0i16; LANES];
        let mut offset = track - early;
        for run in peaks[..peaks.len().min(offset - 1)].chunks(RUN) {
            let mut sums = [0i8; LANES];
            // Nothing here can overflow, and checks for it would keep a debug build from using vectors.
            for peak in run {
                offset = offset.wrapping_sub(1);
                let at = usize::from(*peak).min(BANDS).wrapping_mul(track).wrapping_add(offset);
                let Some(votes) = self.votes[at..].first_chunk::<LANES>() else { break };
                for lane in 0..LANES {
                    sums[lane] = sums[lane].wrapping_add(votes[lane]);
                }
            }
            for lane in 0..LANES {
                totals[lane] = totals[lane].wrapping_add(sums[lane].into());
            }
        }
        totals
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn totals_are_those_of_a_plain_count(
            heard in vec(any::<[u8; Row::BYTES]>(), 2..200),
            peaks in vec(any::<u8>(), 1..300),
            at in any::<prop::sample::Index>(),
        ) {
            let heard: Vec<_> = heard.iter().map(Row::from_bytes).collect();
            let table = VoteTable::new(&heard);
            let first = 1 - table.rows as i64 + at.index(peaks.len() + table.rows - 1) as i64;
            let count = |start: i64| {
                let votes = heard[..table.rows * STRIDE].iter().enumerate().filter_map(|(frame, row)| {
                    let peak = usize::from(*peaks.get(usize::try_from(start + (frame / STRIDE) as i64).ok()?)?);
                    (peak < BANDS).then(|| i16::from(row.sign(peak)))
                });
                votes.sum::<i16>()
            };
            prop_assert_eq!(table.totals(&peaks, first), std::array::from_fn(|lane| count(first + lane as i64)));
        }
    }
}
