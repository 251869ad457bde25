//! Cuts a file of back-to-back sections into sections.

use super::Piece;
use super::section::{MAX_SIZE, crc, declared_size};

const TDT: u8 = 0x70;

#[derive(Debug, Default)]
pub(crate) struct BareSections {
    buffer: Vec<u8>,
    /// Position of `buffer[0]` in the input.
    base: u64,
    /// Where in the input the bytes being skipped began.
    lost_at: Option<u64>,
}

impl BareSections {
    /// Emits every section that `bytes` completes. `last` says that nothing follows them.
    pub fn push(&mut self, bytes: &[u8], last: bool, mut emit: impl FnMut(Piece<'_>)) {
        self.buffer.extend_from_slice(bytes);
        let mut next = 0;
        while let Some(rest) = self.buffer.get(next..).filter(|rest| !rest.is_empty()) {
            let offset = self.base + next as u64;
            if rest[0] == 0xFF {
                next += 1;
            } else if let Some(section) = leading_section(rest) {
                if let Some(lost_at) = self.lost_at.take() {
                    emit(Piece::Skipped { offset: lost_at, length: offset - lost_at });
                }
                emit(Piece::Whole { offset, bytes: section });
                next += section.len();
            } else if !last && declared_size(rest).is_none_or(|size| size <= MAX_SIZE && size > rest.len()) {
                break;
            } else {
                // Its length may be the damaged part, so look for the next good CRC byte by byte.
                self.lost_at.get_or_insert(offset);
                next += 1;
            }
        }
        self.buffer.drain(..next);
        self.base += next as u64;
        if let Some(offset) = self.lost_at.take_if(|_| last) {
            emit(Piece::Skipped { offset, length: self.base - offset });
        }
    }
}

pub(super) fn starts_with_section(start: &[u8]) -> bool {
    leading_section(start).is_some()
}

/// Whether a good section follows a damaged first one.
pub(super) fn holds_section(start: &[u8]) -> bool {
    (0..start.len().min(2 * MAX_SIZE)).any(|offset| start[offset] != TDT && starts_with_section(&start[offset..]))
}

fn leading_section(bytes: &[u8]) -> Option<&[u8]> {
    let section = bytes.get(..declared_size(bytes).filter(|size| (8..=MAX_SIZE).contains(size))?)?;
    // The TDT is the one table without a CRC.
    (section.starts_with(&[TDT, 0x70, 5]) || crc(section) == 0).then_some(section)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::ts::Section;

    proptest! {
        #[test]
        fn a_damaged_byte_costs_its_own_section(
            bodies in vec(vec(any::<u8>(), 0..200), 2..8),
            victim: prop::sample::Index,
            place: prop::sample::Index,
            chunk in 1..400usize,
        ) {
            let mut sections: Vec<_> = bodies.iter().map(|body| Section::new(0x3D, 0, 0, body).to_bytes().unwrap()).collect();
            let victim = victim.index(sections.len());
            *place.get_mut(&mut sections[victim]) ^= 0x08;
            let input = sections.concat();
            sections.remove(victim);

            let (mut reader, mut found, mut skips) = (BareSections::default(), Vec::new(), 0);
            let mut emit = |piece: Piece<'_>| match piece {
                Piece::Whole { bytes, .. } => found.push(bytes.to_vec()),
                Piece::Skipped { .. } => skips += 1,
            };
            input.chunks(chunk).for_each(|part| reader.push(part, false, &mut emit));
            reader.push(&[], true, &mut emit);
            prop_assert_eq!((found, skips), (sections, 1));
        }
    }
}
