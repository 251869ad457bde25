//! The sound of one piece of content, as the index keeps it.

use jiff::SignedDuration;

use super::row::Row;
use super::spectrum::{BANDS, Frame, HOP};
use super::whiten::Whitener;
use super::{duration_of, samples_in};

/// One frame in two is kept. A fingerprint keeps all, so one of its two halves lines up.
pub const STRIDE: usize = 2;
const ROW_SAMPLES: i64 = (STRIDE * HOP) as i64;
const NO_PEAK: u8 = u8::MAX;
const LEAST_PEAK: f32 = 0.03;
/// How much of a peak is held against its band and their neighbours a row later, so that the next peak is news.
const SHADOW: f32 = 0.7;

/// It can grow at its end and be trimmed at its start, while it is searched; positions stay as they were.
#[derive(Clone, Debug)]
pub struct Reference {
    pub(super) locator: String,
    /// How many rows have been trimmed away.
    pub(super) first: i64,
    pub(super) rows: Vec<Row>,
    /// For each row, the band that stands out most.
    pub(super) peaks: Vec<u8>,
    whitener: Whitener,
    shadow: [f32; BANDS],
    frames: usize,
}

impl Reference {
    pub fn new(locator: impl Into<String>) -> Self {
        let whitener = Whitener::for_known(duration_of(ROW_SAMPLES).as_secs_f32());
        Self {
            locator: locator.into(),
            first: 0,
            rows: Vec::new(),
            peaks: Vec::new(),
            whitener,
            shadow: [0.0; BANDS],
            frames: 0,
        }
    }

    pub fn locator(&self) -> &str {
        &self.locator
    }

    /// The first position that is kept. Positions count from the first frame ever added.
    pub fn start(&self) -> SignedDuration {
        duration_of(self.first * ROW_SAMPLES)
    }

    pub fn end(&self) -> SignedDuration {
        duration_of((self.first + self.rows.len() as i64) * ROW_SAMPLES)
    }

    /// Whether there is nothing in it to recognise: silence, or a sound that never changes.
    pub fn is_silent(&self) -> bool {
        self.peaks.iter().all(|peak| *peak == NO_PEAK)
    }

    pub fn extend(&mut self, frames: &[Frame]) {
        for frame in frames {
            if self.frames.is_multiple_of(STRIDE) {
                let (row, contrast) = self.whitener.next(frame);
                let peak = self.peak_of(&contrast);
                self.peaks.push(peak);
                self.rows.push(row);
            }
            self.frames += 1;
        }
    }

    /// Forgets what is older than `span`. It moves all that is kept, so call it every few seconds at most.
    pub fn keep_last(&mut self, span: SignedDuration) {
        let excess = (self.rows.len() as i64 - samples_in(span).max(0) / ROW_SAMPLES).max(0);
        self.rows.drain(..excess as usize);
        self.peaks.drain(..excess as usize);
        self.first += excess;
    }

    fn peak_of(&mut self, contrast: &[f32; BANDS]) -> u8 {
        let (mut peak, mut height) = (None, LEAST_PEAK);
        for (band, (contrast, shadow)) in contrast.iter().zip(&mut self.shadow).enumerate() {
            *shadow = (*shadow * SHADOW).max(f32::EPSILON);
            if contrast - *shadow > height {
                (peak, height) = (Some(band), contrast - *shadow);
            }
        }
        let Some(peak) = peak else { return NO_PEAK };
        self.shadow[peak.saturating_sub(1)..BANDS.min(peak + 2)].fill(contrast[peak]);
        peak as u8
    }
}
