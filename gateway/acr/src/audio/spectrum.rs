//! Samples to short-time spectra.

use std::f32::consts::PI;
use std::iter::repeat_n;
use std::sync::{Arc, LazyLock};

use jiff::SignedDuration;
use realfft::num_complex::Complex;
use realfft::{RealFftPlanner, RealToComplex};

use super::duration_of;
use super::resample::dot;

/// 128 ms: long enough to part the harmonics of a voice, and to hold much of a room's echo.
pub const WINDOW: usize = 1024;
pub const HOP: usize = 128;
pub const BANDS: usize = 128;
/// 203 Hz. Small speakers give little below it.
const FIRST_BIN: usize = 26;
/// How many bands there are of each width in bins, from the lowest up. They end at 2,766 Hz.
const WIDTHS: [(usize, usize); 3] = [(72, 1), (32, 2), (24, 8)];

static FFT: LazyLock<Arc<dyn RealToComplex<f32>>> = LazyLock::new(|| RealFftPlanner::new().plan_fft_forward(WINDOW));
/// A Hann window, scaled so that the bands add up to the mean square of the samples.
static TAPER: LazyLock<[f32; WINDOW]> = LazyLock::new(|| {
    let scale = (16.0f32 / 3.0).sqrt() / WINDOW as f32;
    std::array::from_fn(|n| scale * (PI * (n as f32 + 0.5) / WINDOW as f32).sin().powi(2))
});

/// Each band's share of the power of pink noise.
pub static PINK: LazyLock<[f32; BANDS]> = LazyLock::new(|| {
    let (mut shares, mut bin) = ([0.0; BANDS], FIRST_BIN);
    for (share, width) in shares.iter_mut().zip(WIDTHS.iter().flat_map(|(count, width)| repeat_n(width, *count))) {
        *share = ((bin + width) as f32 / bin as f32).ln();
        bin += width;
    }
    shares.map(|share| share / (bin as f32 / FIRST_BIN as f32).ln())
});

/// The spectrum of a moment.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    pub(super) power: [f32; BANDS],
    /// The root of the power of all bands.
    pub(super) amplitude: f32,
}

/// Samples in, frames out. Frame `n` starts `n` times [`Frame::STEP`] after the first sample.
pub struct Extractor {
    held: Vec<f32>,
    input: Vec<f32>,
    bins: Vec<Complex<f32>>,
    scratch: Vec<Complex<f32>>,
}

impl Frame {
    /// From one frame to the next.
    pub const STEP: SignedDuration = duration_of(HOP as i64);
    /// How much sound one frame covers.
    pub const SPAN: SignedDuration = duration_of(WINDOW as i64);
    /// -80 dB of full scale.
    pub(super) const SILENCE: f32 = 1e-4;

    pub fn is_silent(&self) -> bool {
        self.amplitude < Self::SILENCE
    }
}

impl Default for Extractor {
    fn default() -> Self {
        Self {
            held: Vec::new(),
            input: FFT.make_input_vec(),
            bins: FFT.make_output_vec(),
            scratch: FFT.make_scratch_vec(),
        }
    }
}

impl Extractor {
    pub fn push(&mut self, samples: &[f32]) -> Vec<Frame> {
        self.held.extend(samples);
        let count = (self.held.len() + HOP).saturating_sub(WINDOW) / HOP;
        let frames = (0..count).map(|n| self.frame_at(n * HOP)).collect();
        self.held.drain(..count * HOP);
        frames
    }

    fn frame_at(&mut self, start: usize) -> Frame {
        for ((input, sample), taper) in self.input.iter_mut().zip(&self.held[start..]).zip(&*TAPER) {
            *input = sample * taper;
        }
        FFT.process_with_scratch(&mut self.input, &mut self.bins, &mut self.scratch)
            .expect("the plan made the buffers");
        let mut power = [0.0; BANDS];
        let (mut band, mut bin) = (0, FIRST_BIN);
        for (count, width) in WIDTHS {
            for (power, bins) in power[band..band + count].iter_mut().zip(self.bins[bin..].chunks_exact(width)) {
                *power = bins.iter().map(Complex::norm_sqr).sum();
            }
            (band, bin) = (band + count, bin + count * width);
        }
        // One sample that is not a number must not spoil the running means that follow.
        let amplitude = dot(&power, &[1.0; BANDS]).sqrt();
        if amplitude < 1e9 { Frame { power, amplitude } } else { Frame { power: [0.0; BANDS], amplitude: 0.0 } }
    }
}
