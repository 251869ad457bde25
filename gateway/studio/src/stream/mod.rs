//! Cues in DASH and HLS: the changes to manifests and segments.
//!
//! A manifest is changed through [`Edits`], so all that no edit touches stays as it was written. A media file only
//! grows, and its [`Shifts`] tell where the byte ranges that point into it have gone.

mod edits;
pub mod hls;
mod markup;
pub mod mp4;
pub mod mpd;
pub mod packed_audio;
mod schedule;
mod shifts;

pub use edits::Edits;
use jiff::SignedDuration;
pub use schedule::{ScheduledEm, schedule, share};
pub use shifts::Shifts;

#[deprecated = "renamed to `ScheduledEm`"]
pub type Entry<'a> = ScheduledEm<'a>;

/// Of an `EventStream` or `emsg` whose data is an EM, and the `CLASS` of a date range that holds one.
pub const SCHEME: &str = "urn:semcast:em";
/// Of an `emsg` whose data is an ID3 tag.
pub const ID3_SCHEME: &str = "https://aomedia.org/emsg/ID3";

/// To the nearest.
pub fn ticks(time: SignedDuration, timescale: u32) -> i128 {
    (time.as_nanos().saturating_mul(timescale.into()).saturating_add(500_000_000)).div_euclid(1_000_000_000)
}
