//! Brings sound of any rate to ours.

use std::f64::consts::PI;

use super::RATE;

/// Half the filter's length, in periods of the slower rate. What it lets fold back lies above the highest band.
const REACH: usize = 10;
/// An output sample is placed to 1/64 of an input sample.
const PHASES: usize = 64;
const LANES: usize = 8;

/// A windowed sinc filter. Output sample 0 is at the time of input sample 0.
pub struct Resampler {
    rate: usize,
    taps: usize,
    /// `taps` weights for each phase, worked out on first use: most rates need one or a few.
    filters: Vec<Vec<f32>>,
    held: Vec<f32>,
    /// Where in `held` the next output's filter starts, in 1/RATE of an input sample.
    next: usize,
}

impl Resampler {
    pub fn new(rate: u32) -> Self {
        let rate = rate as usize;
        let taps = (2 * REACH * rate.max(RATE as usize)).div_ceil(RATE as usize).next_multiple_of(LANES);
        Self { rate, taps, filters: vec![Vec::new(); PHASES], held: vec![0.0; taps / 2 - 1], next: 0 }
    }

    pub fn push(&mut self, samples: &[f32]) -> Vec<f32> {
        const OURS: usize = RATE as usize;
        if self.rate == OURS {
            return samples.into();
        }
        self.held.extend(samples);
        let mut output = Vec::with_capacity(samples.len() * OURS / self.rate + 1);
        while let Some(input) = self.held.get(self.next / OURS..self.next / OURS + self.taps) {
            let phase = self.next % OURS * PHASES / OURS;
            if self.filters[phase].is_empty() {
                self.filters[phase] = filter(self.rate, self.taps, phase);
            }
            output.push(dot(input, &self.filters[phase]));
            self.next += self.rate;
        }
        self.held.drain(..self.next / OURS);
        self.next %= OURS;
        output
    }

    /// The samples that were waiting for what follows them.
    pub fn finish(&mut self) -> Vec<f32> {
        if self.rate == RATE as usize { Vec::new() } else { self.push(&vec![0.0; self.taps / 2]) }
    }
}

fn filter(rate: usize, taps: usize, phase: usize) -> Vec<f32> {
    let (cutoff, half) = ((f64::from(RATE) / rate as f64).min(1.0), (taps / 2) as f64);
    let weight = |tap: usize| {
        let distance = tap as f64 - (half - 1.0) - phase as f64 / PHASES as f64;
        let angle = PI * distance * cutoff;
        let sinc = if angle == 0.0 { 1.0 } else { angle.sin() / angle };
        (cutoff * sinc * (0.5 + 0.5 * (PI * distance / half).cos())) as f32
    };
    (0..taps).map(weight).collect()
}

/// In lanes, since the compiler may not reorder a sum of floats itself.
pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    let mut sums = [0.0; LANES];
    for (a, b) in a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().sum()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn tone(hertz: f64, rate: u32) -> Vec<f32> {
        (0..rate / 10).map(|n| (2.0 * PI * hertz * f64::from(n) / f64::from(rate)).sin() as f32).collect()
    }

    proptest! {
        #[test]
        fn keeps_a_tone_and_its_time(rate in 6000..200_000u32, hertz in 200.0..2000.0, piece in 1..3000usize) {
            let mut resampler = Resampler::new(rate);
            let mut output: Vec<_> = tone(hertz, rate).chunks(piece).flat_map(|piece| resampler.push(piece)).collect();
            output.extend(resampler.finish());
            let expected = tone(hertz, RATE);
            prop_assert!(output.len().abs_diff(expected.len()) <= 1);
            prop_assert!((30..770).all(|n| (output[n] - expected[n]).abs() < 0.05));
        }

        #[test]
        fn a_high_tone_does_not_fold_back(rate in 16_000..200_000u32, hertz in 4800.0..7900.0) {
            let output = Resampler::new(rate).push(&tone(hertz, rate));
            prop_assert!(output[30..].iter().all(|sample| sample.abs() < 0.02));
        }
    }
}
