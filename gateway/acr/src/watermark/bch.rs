//! The BCH(127, 50) code that protects a VP1 payload.

pub(super) const PARITY_BITS: u32 = 77;
const LENGTH: usize = 127;
/// How many wrong bits can be mended.
const STRENGTH: usize = 13;
const GENERATOR: u128 = 0x3D9D_D80E_178D_643E_3225;
/// x^7 + x^6 + 1: the field in which α^1 to α^26 are roots of the generator.
const FIELD: u8 = 0xC1;

/// Powers of α, and their logarithms.
const TABLES: ([u8; LENGTH], [u8; LENGTH + 1]) = {
    let (mut powers, mut logarithms) = ([0; LENGTH], [0; LENGTH + 1]);
    let (mut exponent, mut value) = (0, 1u8);
    while exponent < LENGTH {
        powers[exponent] = value;
        logarithms[value as usize] = exponent as u8;
        value = if value & 0x40 == 0 { value << 1 } else { value << 1 ^ FIELD };
        exponent += 1;
    }
    (powers, logarithms)
};

pub(super) fn parity(payload: u64) -> u128 {
    remainder(u128::from(payload) << PARITY_BITS)
}

/// The payload of the code word that lies within 13 bits of this one, if any does.
pub(super) fn mend(payload: u64, parity: u128) -> Option<u64> {
    let word = u128::from(payload) << PARITY_BITS | parity;
    let locator = error_locator(word);
    let is_wrong = |bit: &usize| {
        let terms = locator.iter().enumerate().map(|(degree, &term)| times(term, power(degree * (LENGTH - bit))));
        terms.fold(0, |sum, term| sum ^ term) == 0
    };
    let errors = (0..LENGTH).filter(is_wrong).fold(0u128, |errors, bit| errors | 1 << bit);
    let is_mended = errors.count_ones() as usize <= STRENGTH && remainder(word ^ errors) == 0;
    is_mended.then_some(((word ^ errors) >> PARITY_BITS) as u64)
}

fn remainder(word: u128) -> u128 {
    let reduce = |rest: u128, bit| if rest >> bit & 1 == 1 { rest ^ GENERATOR << (bit - PARITY_BITS) } else { rest };
    (PARITY_BITS..LENGTH as u32).rev().fold(word, reduce)
}

/// The polynomial whose roots are α^-i for each wrong bit i, by Berlekamp and Massey's method.
fn error_locator(word: u128) -> [u8; 2 * STRENGTH + 1] {
    let syndromes: [u8; 2 * STRENGTH] = std::array::from_fn(|index| {
        (0..LENGTH).filter(|bit| word >> bit & 1 == 1).fold(0, |sum, bit| sum ^ power(bit * (index + 1)))
    });
    let mut locator = std::array::from_fn(|degree| u8::from(degree == 0));
    let (mut earlier, mut earlier_miss, mut shift, mut errors) = (locator, 1, 0, 0);
    for step in 0..syndromes.len() {
        shift += 1;
        let miss = (0..=errors).fold(0, |sum, degree| sum ^ times(locator[degree], syndromes[step - degree]));
        if miss == 0 {
            continue;
        }
        let (before, scale) = (locator, times(miss, power(LENGTH - logarithm(earlier_miss))));
        for (term, &earlier_term) in locator[shift..].iter_mut().zip(&earlier) {
            *term ^= times(scale, earlier_term);
        }
        if 2 * errors <= step {
            (earlier, earlier_miss, shift, errors) = (before, miss, 0, step + 1 - errors);
        }
    }
    locator
}

fn power(exponent: usize) -> u8 {
    TABLES.0[exponent % LENGTH]
}

fn logarithm(value: u8) -> usize {
    TABLES.1[usize::from(value)].into()
}

fn times(a: u8, b: u8) -> u8 {
    if a == 0 || b == 0 { 0 } else { power(logarithm(a) + logarithm(b)) }
}

#[cfg(test)]
mod tests {
    use proptest::collection::btree_set;
    use proptest::prelude::*;

    use super::*;

    fn damaged(payload: u64, bits: impl IntoIterator<Item = u32>) -> Option<u64> {
        let word =
            bits.into_iter().fold(u128::from(payload) << PARITY_BITS | parity(payload), |word, bit| word ^ 1 << bit);
        mend((word >> PARITY_BITS) as u64, word % (1 << PARITY_BITS))
    }

    #[test]
    fn parity_equals_a_known_value() {
        assert_eq!(parity(0x1_004B_5A1C_3B7F), 0x0CD1_D852_6D36_9D4A_6D8E);
    }

    proptest! {
        #[test]
        fn thirteen_wrong_bits_are_mended(payload in 0..1u64 << 50, bits in btree_set(0..127u32, 0..=13)) {
            prop_assert_eq!(damaged(payload, bits), Some(payload));
        }

        #[test]
        fn more_are_refused(payload in 0..1u64 << 50, bits in btree_set(0..127u32, 14..64)) {
            prop_assert_eq!(damaged(payload, bits), None);
        }
    }
}
