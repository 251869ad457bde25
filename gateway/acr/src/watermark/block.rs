//! The blocks of a frame, and the joining of their fragments (A/336).

use crc::{CRC_32_ISO_HDLC, CRC_32_MPEG_2, Crc};

pub(super) const CRC_SIZE: usize = 4;
/// The standard's CRC, which we write, and zlib's, which is the one seen on air.
static CRCS: [Crc<u32>; 2] = [Crc::<u32>::new(&CRC_32_MPEG_2), Crc::<u32>::new(&CRC_32_ISO_HDLC)];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Block {
    pub id: u8,
    pub version: u8,
    pub fragment: u8,
    pub last: u8,
    /// In the last of several fragments, these end with the CRC of the whole message.
    pub bytes: Vec<u8>,
}

impl Block {
    /// The blocks with a good CRC among those that follow a run-in.
    pub fn all_in(mut rest: &[u8]) -> Vec<Self> {
        let mut blocks = Vec::new();
        while let &[_, length @ 1..=255, ..] = rest
            && let Some(block) = rest.split_off(..2 + usize::from(length))
        {
            blocks.extend(checked(block).and_then(Self::parse));
        }
        blocks
    }

    fn parse(block: &[u8]) -> Option<Self> {
        let (id, version, fragment, last, bytes) = match *block {
            [id, _, head, ref bytes @ ..] if !is_long(id) => (id, head >> 4, head >> 2 & 3, head & 3, bytes),
            [id, _, head, fragment, last, ref bytes @ ..] => (id, head >> 4, fragment, last, bytes),
            _ => return None,
        };
        (fragment <= last).then(|| Self { id, version, fragment, last, bytes: bytes.to_vec() })
    }

    /// Cuts a message into fragments of these sizes, which add up to its length.
    pub fn split(id: u8, version: u8, mut message: &[u8], sizes: &[usize]) -> Vec<Self> {
        let (crc, last) = (CRCS[0].checksum(&[&[id], message].concat()), (sizes.len() - 1) as u8);
        let block = |(fragment, &size)| {
            let mut bytes = message.split_off(..size).unwrap_or_default().to_vec();
            if fragment == last && last > 0 {
                bytes.extend(crc.to_be_bytes());
            }
            Self { id, version, fragment, last, bytes }
        };
        (0..=last).zip(sizes).map(block).collect()
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = vec![self.id, (overhead(self.id) - 2 + self.bytes.len()) as u8];
        if is_long(self.id) {
            out.extend([self.version << 4 | 0x0F, self.fragment, self.last]);
        } else {
            out.push(self.version << 4 | self.fragment << 2 | self.last);
        }
        out.extend(&self.bytes);
        out.extend(CRCS[0].checksum(&out).to_be_bytes());
        out
    }
}

pub(super) fn is_long(id: u8) -> bool {
    id >= 0x80
}

/// The size of a block's header and CRC.
pub(super) fn overhead(id: u8) -> usize {
    CRC_SIZE + if is_long(id) { 5 } else { 3 }
}

/// What precedes the final CRC, if that is good.
fn checked(bytes: &[u8]) -> Option<&[u8]> {
    let (covered, crc) = bytes.split_last_chunk::<CRC_SIZE>()?;
    CRCS.iter().any(|kind| kind.checksum(covered) == u32::from_be_bytes(*crc)).then_some(covered)
}

/// Joins fragments: those of one short-form and one long-form message at a time, so at most 15 KB.
#[derive(Debug, Default)]
pub(super) struct Joiner {
    pending: [Vec<Block>; 2],
}

impl Joiner {
    /// The bytes of the message that this block completes.
    pub fn push(&mut self, block: Block) -> Option<Vec<u8>> {
        if block.last == 0 {
            return Some(block.bytes);
        }
        let pending = &mut self.pending[usize::from(is_long(block.id))];
        // A change of frame rate shows some frames twice.
        if block.fragment > 0 && pending.get(usize::from(block.fragment)) == Some(&block) {
            return None;
        }
        // Versions are not compared: the standard's own example changes them between fragments, and the CRC decides.
        let continues = |before: &Block| (before.id, before.last) == (block.id, block.last);
        if usize::from(block.fragment) != pending.len() || !pending.last().is_some_and(continues) {
            pending.clear();
            if block.fragment > 0 {
                return None;
            }
        }
        let (mut joined, is_last) = (vec![block.id], block.fragment == block.last);
        pending.push(block);
        if !is_last {
            return None;
        }
        joined.extend(pending.drain(..).flat_map(|block| block.bytes));
        Some(checked(&joined)?.get(1..)?.to_vec())
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::Index;

    use super::*;

    /// A message and its blocks.
    fn fragmented(id: u8, most: usize) -> impl Strategy<Value = (Vec<u8>, Vec<Block>)> {
        vec(vec(any::<u8>(), 1..15), 2..=most).prop_map(move |parts| {
            let (message, sizes) = (parts.concat(), parts.iter().map(Vec::len).collect::<Vec<_>>());
            let blocks = Block::split(id, 3, &message, &sizes);
            (message, blocks)
        })
    }

    fn joined(blocks: impl IntoIterator<Item = Block>) -> Vec<Vec<u8>> {
        let mut joiner = Joiner::default();
        let sent = blocks.into_iter().flat_map(|block| Block::all_in(&block.to_bytes()));
        sent.filter_map(|block| joiner.push(block)).collect()
    }

    #[test]
    fn either_crc_will_do_for_blocks_and_for_messages() {
        for frame in
            ["81092f000161628f87ceff810c2f0101639198435da942f187", "81092f00016162090be780810c2f010163bec49692cd8784ea"]
        {
            let mut joiner = Joiner::default();
            let blocks = Block::all_in(&hex::decode(frame).unwrap());
            assert_eq!(blocks.into_iter().filter_map(|block| joiner.push(block)).collect::<Vec<_>>(), [b"abc"]);
        }
        let written: Vec<_> = Block::split(0x81, 2, b"abc", &[2, 1]).iter().flat_map(Block::to_bytes).collect();
        assert_eq!(hex::encode(written), "81092f000161628f87ceff810c2f0101639198435da942f187");
    }

    proptest! {
        #[test]
        fn the_two_forms_interleave_and_frames_may_repeat(
            (short, shorts) in fragmented(0x05, 4), (long, longs) in fragmented(0x81, 256), turns in vec(any::<bool>(), 8),
        ) {
            let (mut shorts, mut longs) = (shorts.into_iter(), longs.into_iter());
            let mut blocks: Vec<_> = turns.iter().filter_map(|&turn| if turn { shorts.next() } else { longs.next() }).collect();
            blocks.extend(shorts.chain(longs));
            let messages = joined(blocks.into_iter().flat_map(|block| [block.clone(), block]));
            prop_assert!(messages == [short.clone(), long.clone()] || messages == [long, short]);
        }

        #[test]
        fn a_lost_fragment_costs_only_its_message(
            (_, mut first) in fragmented(0x81, 9), (message, second) in fragmented(0x81, 9), lost in any::<Index>(),
        ) {
            first.remove(lost.index(first.len()));
            prop_assert_eq!(joined(first.into_iter().chain(second)), [message]);
        }

        #[test]
        fn a_foreign_fragment_spoils_the_message((_, mut blocks) in fragmented(0x03, 4), changed in any::<Index>()) {
            changed.get_mut(&mut blocks).bytes[0] ^= 1;
            prop_assert!(joined(blocks).is_empty());
        }

        #[test]
        fn a_wrong_bit_spoils_the_block((_, blocks) in fragmented(0x81, 2), byte in any::<Index>(), bit in 0..8u8) {
            let mut bytes = blocks[0].to_bytes();
            *byte.get_mut::<u8>(&mut bytes) ^= 1 << bit;
            prop_assert!(Block::all_in(&bytes).is_empty());
        }
    }
}
