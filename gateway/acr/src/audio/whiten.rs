//! Keeps of a spectrum what a speaker, a room and noise leave alone: where it stands out, and where it rises.

use super::spectrum::{BANDS, Frame};

pub type Row = [f32; BANDS];

const LEVEL_FRAMES: f32 = 120.0;
const PAST_FRAMES: f32 = 12.0;
const FLOOR: f32 = 0.3;
const NEIGHBOURS: usize = 4;

#[derive(Clone, Debug)]
pub struct Whitener {
    seen: f32,
    level: f32,
    past: Row,
}

impl Default for Whitener {
    fn default() -> Self {
        Self { seen: 0.0, level: 0.0, past: [0.0; BANDS] }
    }
}

impl Whitener {
    pub fn next(&mut self, frame: &Frame) -> Row {
        self.seen = (self.seen + 1.0).min(LEVEL_FRAMES);
        self.level += (frame.power.iter().sum::<f32>() / BANDS as f32 - self.level) / self.seen;
        let floor = FLOOR * self.level + 1e-12;
        let logs = frame.power.map(|power| (power + floor).ln());
        std::array::from_fn(|band| {
            let around = &logs[band.saturating_sub(NEIGHBOURS)..BANDS.min(band + NEIGHBOURS + 1)];
            let contrast = logs[band] - around.iter().sum::<f32>() / around.len() as f32;
            self.past[band] += (contrast - self.past[band]) / self.seen.min(PAST_FRAMES);
            contrast - self.past[band]
        })
    }
}

pub type Packed = [u8; BANDS / 2];

pub fn pack(row: &Row) -> Packed {
    let code = |value: f32| (value * 5.0 + 8.5).clamp(1.0, 15.0) as u8;
    std::array::from_fn(|n| code(row[n]) | code(row[n + BANDS / 2]) << 4)
}

pub fn unpack(packed: &Packed) -> [i16; BANDS] {
    let mut row = [0; BANDS];
    for (n, byte) in packed.iter().enumerate() {
        (row[n], row[n + BANDS / 2]) = (i16::from(byte & 15) - 8, i16::from(byte >> 4) - 8);
    }
    row
}
