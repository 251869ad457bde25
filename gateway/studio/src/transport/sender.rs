//! What gives sections to the air stage.

use super::Error;
use super::position::{PositionTracker, SECOND};
use super::queue::{SendQueue, next_at};

/// Between the sendings of a cue or an AIT.
pub(super) const REPEAT: i64 = SECOND / 2;
pub(super) const AT_START: i64 = i64::MIN;

/// Something that is sent again and again, and changes with time.
pub(super) trait Sender: Send {
    fn pid(&self) -> u16;

    /// The position at which it next has something to send.
    fn next_at(&self) -> Option<i64>;

    /// The sections to send at `now`, after which [`next_at`](Self::next_at) has moved on.
    fn send(&mut self, now: i64, clock: &PositionTracker) -> Result<Vec<Vec<u8>>, Error>;

    /// The stamps have jumped.
    fn restart(&mut self) {}

    /// Takes a live cue, if cues are what it sends.
    fn add_cue(&mut self, _at: i64, _message: &[u8]) {}
}

/// Sections that are known beforehand, each set repeated until the next takes its place.
pub(super) struct Repeater {
    pid: u16,
    period: i64,
    changes: SendQueue<Vec<Vec<u8>>>,
    present: Vec<Vec<u8>>,
    repeat_at: Option<i64>,
}

impl Repeater {
    pub fn new(pid: u16, period: i64, changes: impl IntoIterator<Item = (i64, Vec<Vec<u8>>)>) -> Self {
        Self { pid, period, changes: changes.into_iter().collect(), present: Vec::new(), repeat_at: None }
    }
}

impl Sender for Repeater {
    fn pid(&self) -> u16 {
        self.pid
    }

    fn next_at(&self) -> Option<i64> {
        next_at(&self.changes, self.repeat_at)
    }

    fn send(&mut self, now: i64, _: &PositionTracker) -> Result<Vec<Vec<u8>>, Error> {
        if let Some((_, sections)) = self.changes.pop_front_if(|(at, _)| *at <= now) {
            self.present = sections;
        }
        self.repeat_at = Some(now + self.period);
        Ok(self.present.clone())
    }
}
