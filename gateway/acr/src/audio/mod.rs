//! Audio fingerprints, and their index.
//!
//! An [`Extractor`] turns mono samples at [`RATE`] into [`Frame`]s. A [`Reference`] keeps the frames of known
//! content, and a [`Fingerprint`] those of a few seconds that were heard; [`Recent`] makes these from a running
//! sound. An [`Index`] of programmes searches for a fingerprint everywhere, or checks it at one place.

mod file;
mod fingerprint;
mod index;
mod propose;
mod reference;
mod resample;
mod row;
mod spectrum;
#[cfg(test)]
mod tests;
mod verify;
pub mod wav;
mod whiten;

pub use file::IndexError;
pub use fingerprint::{Fingerprint, FingerprintError, Recent};
pub use index::{Comparison, Index, Match};
use jiff::SignedDuration;
pub use reference::Reference;
pub use spectrum::{Extractor, Frame};

#[deprecated = "renamed to `Reference`"]
pub type Programme = Reference;

/// Samples a second.
pub const RATE: u32 = 8000;

const NANOS_A_SAMPLE: i64 = 1_000_000_000 / RATE as i64;

/// How long so many samples last.
pub const fn duration_of(samples: i64) -> SignedDuration {
    SignedDuration::from_nanos(samples.saturating_mul(NANOS_A_SAMPLE))
}

/// Far enough from the ends of `i64` that sums of a few cannot overflow.
fn samples_in(duration: SignedDuration) -> i64 {
    (duration.as_nanos() / i128::from(NANOS_A_SAMPLE)).clamp(-(1 << 56), 1 << 56) as i64
}
