//! Keeps of a spectrum what a speaker, a room and noise leave alone: where it stands out, and where that changes.

use std::f32::consts::LN_2;

use super::row::Row;
use super::spectrum::{BANDS, Frame, PINK};

/// Seconds over which loudness is followed.
const LOUDNESS_TIME: f32 = 1.5;
/// Seconds after which a steady tone, or a room's colouring, has faded from the rows.
const STEADY_TIME: f32 = 0.2;
/// Seconds over which the contrast is followed, so that a quiet moment counts as much as a loud one.
const CONTRAST_TIME: f32 = 0.15;
/// Seconds in which the echo that is added to a programme falls to 1/e: a living room's.
const ECHO_TIME: f32 = 0.065;
const ECHO: f32 = 0.5;
/// The pink noise that is added, as a multiple of the sound's power. It hides all that real noise would.
const KNOWN_FLOOR: f32 = 3.0;
const HEARD_FLOOR: f32 = 2.0;
/// The bands on each side with which a band is compared.
const NEIGHBOURS: usize = 7;
/// A band is marked when it is this many times the usual contrast from its surroundings.
const MARK: f32 = 0.25;
/// Keeps the rounding errors of a steady sound from being marked.
const LEAST_VARIANCE: f32 = 0.002;

/// The running means that one frame after another is measured against.
#[derive(Clone, Debug)]
pub struct Whitener {
    /// Seconds from frame to frame.
    step: f32,
    floor: f32,
    echo_share: f32,
    echo: [f32; BANDS],
    loudness: Mean,
    steady: [f32; BANDS],
    variance: Mean,
}

/// The plain mean at first, and later one that forgets.
#[derive(Clone, Copy, Debug, Default)]
struct Mean {
    value: f32,
    count: f32,
}

impl Whitener {
    /// For a programme, which is made to sound as it will in a room.
    pub fn for_known(step: f32) -> Self {
        Self { floor: KNOWN_FLOOR, echo_share: ECHO, ..Self::for_heard(step, &[]) }
    }

    /// It takes the loudness from the first frames beforehand, since it has not heard what led up to them.
    pub fn for_heard(step: f32, frames: &[&Frame]) -> Self {
        let (mut loudness, variance, zeros) = (Mean::default(), Mean::default(), [0.0; BANDS]);
        for frame in frames.iter().take((LOUDNESS_TIME / step) as usize) {
            loudness.add(frame.amplitude, LOUDNESS_TIME / step);
        }
        Self { step, floor: HEARD_FLOOR, echo_share: 0.0, echo: zeros, loudness, steady: zeros, variance }
    }

    /// The frame's row, and the contrast of each band from which it was made.
    pub fn next(&mut self, frame: &Frame) -> (Row, [f32; BANDS]) {
        let loudness = self.loudness.add(frame.amplitude, LOUDNESS_TIME / self.step).max(Frame::SILENCE);
        let (floor, fading, pink) = (self.floor * loudness * loudness, 1.0 - (-self.step / ECHO_TIME).exp(), &*PINK);
        let mut logs = [0.0; BANDS];
        for band in 0..BANDS {
            self.echo[band] += (frame.power[band] + f32::MIN_POSITIVE.sqrt() - self.echo[band]) * fading;
            logs[band] = log(1.0 + (frame.power[band] + self.echo_share * self.echo[band]) / (floor * pink[band]));
        }
        let mut contrast = above_neighbours(&logs);
        let weight = 1.0 / (self.variance.count + 1.0).min(STEADY_TIME / self.step);
        for (contrast, steady) in contrast.iter_mut().zip(&mut self.steady) {
            *steady = flushed(*steady + (*contrast - *steady) * weight);
            *contrast = flushed(*contrast - *steady);
        }
        let variance = super::resample::dot(&contrast, &contrast) / BANDS as f32;
        let usual = (self.variance.add(variance, CONTRAST_TIME / self.step) + LEAST_VARIANCE).sqrt();
        if frame.is_silent() { (Row::default(), [0.0; BANDS]) } else { (Row::of(&contrast, MARK * usual), contrast) }
    }
}

impl Mean {
    fn add(&mut self, value: f32, memory: f32) -> f32 {
        self.count += 1.0;
        self.value = flushed(self.value + (value - self.value) / self.count.min(memory));
        self.value
    }
}

fn above_neighbours(values: &[f32; BANDS]) -> [f32; BANDS] {
    let mut padded = [0.0; BANDS + 2 * NEIGHBOURS];
    padded[NEIGHBOURS..][..BANDS].copy_from_slice(values);
    let mut sums = [0.0; BANDS];
    for shifted in padded.array_windows::<BANDS>() {
        for band in 0..BANDS {
            sums[band] += shifted[band];
        }
    }
    const COUNTS: [f32; BANDS] = {
        let (mut counts, mut band) = ([(2 * NEIGHBOURS + 1) as f32; BANDS], 0);
        while band < NEIGHBOURS {
            (counts[band], counts[BANDS - 1 - band]) = ((NEIGHBOURS + 1 + band) as f32, (NEIGHBOURS + 1 + band) as f32);
            band += 1;
        }
        counts
    };
    for band in 0..BANDS {
        sums[band] = values[band] - sums[band] / COUNTS[band];
    }
    sums
}

/// The natural logarithm to within 0.006, in arithmetic that runs four bands at a time and the same everywhere.
fn log(value: f32) -> f32 {
    let bits = value.to_bits();
    let (exponent, fraction) = ((bits >> 23) as i32 - 127, f32::from_bits(bits & 0x007F_FFFF | 0x3F80_0000) - 1.0);
    (exponent as f32 + fraction * (1.346 - 0.346 * fraction)) * LN_2
}

/// A mean that fades through silence would become subnormal, which is very slow to work with.
fn flushed(value: f32) -> f32 {
    if value.abs() < 1e-12 { 0.0 } else { value }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #[test]
        fn the_quick_logarithm_is_near_the_true_one(power in 0.0..60.0f32) {
            prop_assert!((super::log(power.exp()) - power).abs() < 0.006);
        }
    }
}
