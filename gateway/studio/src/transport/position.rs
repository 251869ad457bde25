//! Turns the stamps of a stream into positions: 90 kHz ticks from its first picture.

use jiff::SignedDuration;
use semcast_signal::{MediaTime, Stamp};

use super::packets::Slot;

pub(super) const SECOND: i64 = Stamp::HZ;
/// A longer step is a splice, and a shorter one is lost reception, during which the programme went on.
const MAX_STEP: i64 = 10 * SECOND;
/// Pictures without a decoding time are stamped out of order.
const MAX_STEP_BACK: i64 = SECOND / 2;

/// Runs on through a wrap and across a splice.
#[derive(Clone, Copy, Debug)]
pub(super) struct PositionTracker {
    stamp: Stamp,
    pub position: i64,
    /// The last ordinary step, which is what a splice is taken to last.
    pub step: i64,
    /// The stamp and position before the last step. `None` until the first.
    before: Option<(Stamp, i64)>,
}

impl PositionTracker {
    pub fn starting_at(first_picture: Stamp) -> Self {
        Self { stamp: first_picture, position: 0, step: 0, before: None }
    }

    /// Says whether the stamps jumped.
    pub fn advance(&mut self, stamp: Stamp) -> bool {
        let (step, is_near) = (stamp.since(self.stamp), self.is_near(stamp));
        let before = self.before.replace((self.stamp, self.position));
        self.stamp = stamp;
        let Some((earlier, earlier_position)) = before else {
            self.position += if is_near { step } else { 0 };
            return !is_near;
        };
        // A lone stamp that stands apart from both its neighbours was damaged.
        if !(-MAX_STEP_BACK..=SECOND).contains(&step) && (0..=SECOND).contains(&stamp.since(earlier)) {
            self.position = earlier_position + stamp.since(earlier);
            self.before = before;
            return true;
        }
        let has_jumped = !(-MAX_STEP_BACK..=MAX_STEP).contains(&step);
        self.position += if has_jumped { self.step } else { step };
        if (1..=SECOND).contains(&step) {
            self.step = step;
        }
        has_jumped
    }

    /// Whether the stamp is on the same timeline. A clock reference runs some seconds behind its pictures at most.
    pub fn is_near(&self, stamp: Stamp) -> bool {
        stamp.since(self.stamp).abs() <= 2 * MAX_STEP
    }

    /// Counts as `other` does from now on, if both are on one timeline, and says whether they are.
    pub fn align_with(&mut self, other: &Self) -> bool {
        let is_near = other.is_near(self.stamp);
        if is_near {
            self.position = other.position + self.stamp.since(other.stamp);
        }
        is_near
    }

    /// The position of a picture that starts in this packet.
    pub fn picture(&mut self, slot: &Slot, pid: u16) -> Option<i64> {
        let header = slot.pes_header(pid)?;
        let pts = header.pts?;
        self.advance(header.dts.unwrap_or(pts));
        // One that is shown long before or after it is decoded has a damaged stamp.
        Some(self.position + if self.is_near(pts) { pts.since(self.stamp) } else { 0 })
    }

    pub fn stamp_at(&self, position: i64) -> Stamp {
        Stamp::new(self.stamp.ticks().wrapping_add_signed(position - self.position))
    }
}

pub(super) fn ticks(time: SignedDuration) -> i64 {
    ((time.as_nanos() * i128::from(SECOND) + 500_000_000) / 1_000_000_000) as i64
}

pub(super) fn duration(ticks: i64) -> SignedDuration {
    MediaTime::from_ticks(ticks) - MediaTime::default()
}
