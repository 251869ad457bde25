//! What is kept of one moment of sound.

use super::spectrum::BANDS;

/// For each band, whether it is above what surrounds it, below, or neither. Bit 0 is the lowest band.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Row {
    marked: [u64; 2],
    below: [u64; 2],
}

/// Of the bands that two rows both mark, how many they mark alike and how many not.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub common: u32,
    pub opposed: u32,
}

impl Row {
    pub const BYTES: usize = 2 * BANDS / 8;

    /// Marks the values that lie further than `least` from 0.
    pub fn of(values: &[f32; BANDS], least: f32) -> Self {
        Self { marked: bits(values.map(|value| value.abs() > least)), below: bits(values.map(|value| value < -least)) }
    }

    pub fn from_bytes(bytes: &[u8; Self::BYTES]) -> Self {
        let [a, b, c, d] = std::array::from_fn(|word| u64::from_le_bytes(bytes.as_chunks().0[word]));
        Self { marked: [a, b], below: [c, d] }
    }

    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let mut bytes = [0; Self::BYTES];
        for (bytes, word) in bytes.as_chunks_mut().0.iter_mut().zip([self.marked, self.below].as_flattened()) {
            *bytes = word.to_le_bytes();
        }
        bytes
    }

    pub fn marks(&self) -> u32 {
        self.marked[0].count_ones() + self.marked[1].count_ones()
    }

    /// 1, 0 or -1.
    pub fn sign(&self, band: usize) -> i8 {
        let bit = |words: &[u64; 2]| (words[band / 64] >> (band % 64) & 1) as i8;
        bit(&self.marked) * (1 - 2 * bit(&self.below))
    }

    pub fn tally(&self, other: &Self) -> Tally {
        let count = |[low, high]: [u64; 2]| low.count_ones() + high.count_ones();
        let (common, opposed) = self.overlap(other);
        Tally { common: count(common), opposed: count(opposed) }
    }

    /// The lead of each group of eight bands.
    pub fn leads(&self, other: &Self) -> [i32; BANDS / 8] {
        let count = |words: [u64; 2], group: usize| words[group / 8].to_le_bytes()[group % 8].count_ones();
        let (common, opposed) = self.overlap(other);
        std::array::from_fn(|group| Tally { common: count(common, group), opposed: count(opposed, group) }.lead())
    }

    fn overlap(&self, other: &Self) -> ([u64; 2], [u64; 2]) {
        let common = [0, 1].map(|word| self.marked[word] & other.marked[word]);
        (common, [0, 1].map(|word| common[word] & (self.below[word] ^ other.below[word])))
    }
}

impl Tally {
    /// How many more are alike than opposed.
    pub fn lead(self) -> i32 {
        self.common as i32 - 2 * self.opposed as i32
    }

    /// The lead, in units of what tossing a coin for each mark would give.
    pub fn evidence(self) -> f32 {
        self.lead() as f32 / (self.common.max(1) as f32).sqrt()
    }

    pub fn and(self, other: Self) -> Self {
        Self { common: self.common + other.common, opposed: self.opposed + other.opposed }
    }
}

fn bits(flags: [bool; BANDS]) -> [u64; 2] {
    // The product gathers the low bit of each of eight bytes into its top byte.
    let gather = |flags: &[bool; 8]| u64::from_le_bytes(flags.map(u8::from)).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    let eights = flags.as_chunks().0;
    [0, 8].map(|first| (0..8).fold(0, |word, byte| word | gather(&eights[first + byte]) << (8 * byte)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn signs() -> impl Strategy<Value = [i8; BANDS]> {
        proptest::array::uniform(-1..=1i8)
    }

    proptest! {
        #[test]
        fn the_lead_is_the_product_of_the_signs(a in signs(), b in signs()) {
            let [one, other] = [a, b].map(|signs| Row::of(&signs.map(f32::from), 0.5));
            let product: i32 = a.iter().zip(b).map(|(a, b)| i32::from(a * b)).sum();
            prop_assert_eq!(std::array::from_fn(|band| one.sign(band)), a);
            prop_assert_eq!(one.tally(&other).lead(), product);
            prop_assert_eq!(one.leads(&other).iter().sum::<i32>(), product);
            prop_assert_eq!(Row::from_bytes(&one.to_bytes()), one);
        }
    }
}
