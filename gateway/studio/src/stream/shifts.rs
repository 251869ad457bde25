//! Where the bytes of a file are once more have been put between them.

use std::ops::Range;

use semcast_signal::ts::{PACKET_SIZE, Packet};

#[derive(Clone, Debug, Default)]
pub struct Shifts {
    /// Old offsets in order, each with the growth up to and including it.
    steps: Vec<(u64, i64)>,
}

impl Shifts {
    /// `size` new bytes stand before the byte at `offset`. Offsets are given in order.
    pub fn grow(&mut self, offset: u64, size: i64) {
        if size != 0 {
            self.steps.push((offset, self.total(self.steps.len()) + size));
        }
    }

    /// The segment at `offset` has become `new`.
    pub fn replace(&mut self, offset: u64, old: &[u8], new: &[u8]) {
        self.grow(offset + old.len().saturating_sub(1) as u64, new.len() as i64 - old.len() as i64);
    }

    /// The same for a transport stream, into which a playlist of I-frames may point.
    pub fn replace_packets(&mut self, offset: u64, old: &[u8], new: &[u8]) {
        fn pids(bytes: &[u8]) -> impl Iterator<Item = u16> {
            bytes.as_chunks::<PACKET_SIZE>().0.iter().map(|packet| Packet(packet).pid())
        }
        let (mut after, mut placed) = (pids(new), 0);
        for (index, pid) in pids(old).enumerate() {
            let Some(added) = after.position(|new| new == pid) else { break };
            self.grow(offset + (index * PACKET_SIZE) as u64, (added * PACKET_SIZE) as i64);
            placed += added * PACKET_SIZE;
        }
        self.replace(offset, old, &new[placed..]);
    }

    /// A boundary between two segments: what was put at it belongs to the second.
    pub fn boundary(&self, offset: u64) -> u64 {
        offset.saturating_add_signed(self.total(self.steps.partition_point(|&(at, _)| at < offset)))
    }

    /// The byte that was at `offset`.
    pub fn byte(&self, offset: u64) -> u64 {
        self.boundary(offset.saturating_add(1)).saturating_sub(1)
    }

    pub fn range(&self, range: &Range<u64>) -> Range<u64> {
        self.boundary(range.start)..self.boundary(range.end)
    }

    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    fn total(&self, steps: usize) -> i64 {
        self.steps[..steps].last().map_or(0, |&(_, total)| total)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn every_packet_is_found_again(packets in prop::collection::vec((0..3u8, 0..3usize), 1..20), last in 0..2usize, offset in 0..999u64) {
            let packet = |pid, mark| [[0x47, 0, pid, mark]; PACKET_SIZE / 4].concat();
            let (mut old, mut new, mut shifts) = (Vec::new(), Vec::new(), Shifts::default());
            for (mark, &(pid, added)) in (0..).zip(&packets) {
                old.extend(packet(pid, mark));
                new.extend([packet(9, 0).repeat(added), packet(pid, mark)].concat());
            }
            new.extend(packet(9, 0).repeat(last));
            shifts.replace_packets(offset, &old, &new);
            prop_assert_eq!(shifts.range(&(offset..offset + old.len() as u64)), offset..offset + new.len() as u64);
            for at in (0..old.len()).step_by(PACKET_SIZE) {
                prop_assert_eq!(&new[(shifts.byte(offset + at as u64) - offset) as usize..][..4], &old[at..][..4]);
            }
        }
    }
}
