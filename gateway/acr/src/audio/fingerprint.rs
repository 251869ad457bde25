//! A few seconds of sound, in the form that is searched for and sent to a server.

use std::collections::VecDeque;

use jiff::SignedDuration;

use super::row::Row;
use super::spectrum::{Extractor, Frame, HOP, WINDOW};
use super::whiten::Whitener;
use super::{duration_of, samples_in};

/// Its last byte is the version, which rises with that of the index.
const MAGIC: &[u8] = b"SCF\x01";
/// Ten seconds.
const MAX_FRAMES: usize = 618;

/// A row for each frame. It holds no samples, no phase and no loudness.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fingerprint {
    pub(super) rows: Vec<Row>,
    is_silent: bool,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum FingerprintError {
    #[error("it is not a semcast fingerprint of this version")]
    OtherFormat,
    #[error("the fingerprint is not of the length that it states")]
    Length,
}

/// The last seconds of a running sound.
#[derive(Default)]
pub struct Recent {
    extractor: Extractor,
    frames: VecDeque<Frame>,
    count: usize,
}

impl Fingerprint {
    /// Less than this is never matched.
    pub const SHORTEST: SignedDuration = SignedDuration::from_secs(1);
    /// Of more than this, the start is used.
    pub const LONGEST: SignedDuration = span_of(MAX_FRAMES);
    /// The most bytes that `encode` gives.
    pub const MAX_ENCODED: usize = MAGIC.len() + 3 + MAX_FRAMES * Row::BYTES;

    pub fn of<'a>(frames: impl IntoIterator<Item = &'a Frame>) -> Self {
        Self::of_frames(&frames.into_iter().take(MAX_FRAMES).collect::<Vec<_>>())
    }

    pub fn of_samples(samples: &[f32]) -> Self {
        Self::of(&Extractor::default().push(&samples[..samples.len().min(samples_in(Self::LONGEST) as usize)]))
    }

    /// From its first sample to its last.
    pub fn duration(&self) -> SignedDuration {
        span_of(self.rows.len())
    }

    pub fn is_silent(&self) -> bool {
        self.is_silent
    }

    pub fn is_too_short(&self) -> bool {
        self.duration() < Self::SHORTEST
    }

    pub fn encode(&self) -> Vec<u8> {
        let rows: Vec<_> = self.rows.iter().map(|row| row.to_bytes()).collect();
        [MAGIC, &[self.is_silent.into()], &(self.rows.len() as u16).to_le_bytes(), rows.as_flattened()].concat()
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, FingerprintError> {
        let Some([silent @ (0 | 1), low, high, body @ ..]) = bytes.strip_prefix(MAGIC) else {
            return Err(FingerprintError::OtherFormat);
        };
        match (body.as_chunks(), usize::from(u16::from_le_bytes([*low, *high]))) {
            ((rows, []), count @ ..=MAX_FRAMES) if rows.len() == count => {
                Ok(Self { rows: rows.iter().map(Row::from_bytes).collect(), is_silent: *silent == 1 })
            }
            _ => Err(FingerprintError::Length),
        }
    }

    fn of_frames(frames: &[&Frame]) -> Self {
        let mut whitener = Whitener::for_heard(Frame::STEP.as_secs_f32(), frames);
        let rows = frames.iter().map(|frame| whitener.next(frame).0).collect();
        Self { rows, is_silent: frames.iter().all(|frame| frame.is_silent()) }
    }
}

impl Recent {
    pub fn push(&mut self, samples: &[f32]) {
        let frames = self.extractor.push(samples);
        self.count += frames.len();
        self.frames.extend(frames);
        self.frames.drain(..self.frames.len().saturating_sub(MAX_FRAMES));
    }

    /// Where a fingerprint taken now ends, from the first sample pushed: within [`Frame::STEP`] of the last.
    pub fn heard(&self) -> SignedDuration {
        span_of(self.count)
    }

    /// Of the last `span`, or of as much as there is. It starts at `heard() - duration()`.
    pub fn fingerprint(&self, span: SignedDuration) -> Fingerprint {
        Fingerprint::of(self.last(span))
    }

    /// Whether the last `span` was silent; cheaper than asking its fingerprint.
    pub fn is_silent(&self, span: SignedDuration) -> bool {
        self.last(span).all(Frame::is_silent)
    }

    fn last(&self, span: SignedDuration) -> impl Iterator<Item = &Frame> {
        let count = (samples_in(span) - (WINDOW - HOP) as i64).max(0) as u64;
        let count = count.div_ceil(HOP as u64).min(self.frames.len() as u64) as usize;
        self.frames.range(self.frames.len() - count..)
    }
}

const fn span_of(frames: usize) -> SignedDuration {
    duration_of(if frames == 0 { 0 } else { (frames as i64 - 1) * HOP as i64 + WINDOW as i64 })
}
