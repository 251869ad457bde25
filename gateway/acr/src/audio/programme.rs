//! The sound of one piece of content, as the index keeps it.

use jiff::SignedDuration;

use super::spectrum::{BANDS, Frame, HOP};
use super::whiten::{Packed, Whitener, pack};
use super::{duration_of, samples_in};

/// One frame in two is kept. A fingerprint keeps all, so one of its two halves lines up.
pub const STRIDE: usize = 2;
pub const ROW_SAMPLES: i64 = (STRIDE * HOP) as i64;
pub const NO_PEAK: u8 = u8::MAX;

/// It can grow at its end and be trimmed at its start, while it is searched; positions stay as they were.
#[derive(Clone, Debug)]
pub struct Programme {
    pub(super) locator: String,
    /// How many rows have been trimmed away.
    pub(super) first: i64,
    pub(super) rows: Vec<Packed>,
    /// For each row, the band that stands out most.
    pub(super) peaks: Vec<u8>,
    whitener: Whitener,
    frames: usize,
}

impl Programme {
    pub fn new(locator: impl Into<String>) -> Self {
        let whitener = Whitener::default();
        Self { locator: locator.into(), first: 0, rows: Vec::new(), peaks: Vec::new(), whitener, frames: 0 }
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

    /// Whether there is nothing in it to recognise.
    pub fn is_silent(&self) -> bool {
        self.peaks.iter().all(|peak| *peak == NO_PEAK)
    }

    pub fn extend(&mut self, frames: &[Frame]) {
        for frame in frames {
            let row = self.whitener.next(frame);
            if self.frames.is_multiple_of(STRIDE) {
                let peak = (0..BANDS).max_by(|a, b| row[*a].total_cmp(&row[*b])).filter(|band| row[*band] > 0.3);
                self.peaks.push(peak.map_or(NO_PEAK, |band| band as u8));
                self.rows.push(pack(&row));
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
}
