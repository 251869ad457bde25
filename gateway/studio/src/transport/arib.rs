//! Cues as ARIB event messages.

use std::collections::VecDeque;

use semcast_signal::Stamp;
use semcast_signal::arib::{EventMessage, EventSection, NptReference, TimeMode};

use super::Error;
use super::position::{PositionTracker, SECOND};
use super::queue::{SendQueue, add_to};
use super::sender::{AT_START, REPEAT, Sender};

/// How long before its time a message by NPT goes on air.
const NPT_LEAD: i64 = 2 * SECOND;
/// With the prefetch, that many of the longest fill a section.
const MAX_ON_AIR: usize = 14;
/// A receiver takes this group whatever data broadcast is running.
const GROUP: u16 = 1;
/// A listener's filter takes 255 for any id or version.
const IDS: u32 = 254;

/// One section holds the prefetch and every cue that is in force.
pub(super) struct AribEvents {
    pid: u16,
    is_by_npt: bool,
    window: i64,
    queue: SendQueue,
    prefetch: Option<EventMessage>,
    /// With the position at which each is taken off.
    on_air: VecDeque<(i64, EventMessage)>,
    sent: u32,
    version: u8,
    reference_version: u8,
    repeat_at: i64,
}

impl AribEvents {
    pub fn new(pid: u16, is_by_npt: bool, queue: SendQueue, prefetch: Option<Vec<u8>>, window: i64) -> Self {
        let prefetch =
            prefetch.map(|private_data| EventMessage { group: GROUP, private_data, ..EventMessage::default() });
        Self {
            pid,
            is_by_npt,
            window,
            queue,
            prefetch,
            on_air: VecDeque::new(),
            sent: 0,
            version: 0,
            reference_version: 0,
            repeat_at: AT_START,
        }
    }

    fn next_cue(&self) -> Option<i64> {
        self.queue.front().map(|(at, _)| at - if self.is_by_npt { NPT_LEAD } else { 0 })
    }
}

impl Sender for AribEvents {
    fn pid(&self) -> u16 {
        self.pid
    }

    fn next_at(&self) -> Option<i64> {
        Some(self.next_cue().map_or(self.repeat_at, |at| at.min(self.repeat_at)))
    }

    fn send(&mut self, now: i64, clock: &PositionTracker) -> Result<Vec<Vec<u8>>, Error> {
        let before = (self.on_air.len(), self.sent);
        self.on_air.retain(|(until, _)| now <= *until);
        if self.next_cue().is_some_and(|at| at <= now)
            && let Some((at, private_data)) = self.queue.pop_front()
        {
            let time = if self.is_by_npt { TimeMode::Npt(npt(at)) } else { TimeMode::AtOnce };
            let (id, version) = ((self.sent % IDS + 1) as u8, (self.sent / IDS % IDS) as u8);
            self.on_air.truncate(MAX_ON_AIR - 1);
            self.on_air.push_front((
                at + self.window,
                EventMessage { group: GROUP, time, kind: 0, id, version, private_data },
            ));
            self.sent += 1;
        }
        self.version = self.version.wrapping_add((before != (self.on_air.len(), self.sent)).into());
        self.repeat_at = now + REPEAT;
        let references = vec![NptReference::running(clock.stamp_at(now.max(0)), npt(now.max(0)))];
        let reference =
            self.is_by_npt.then(|| EventSection { data_event_id: 0xF, group: 0xFFF, references, messages: Vec::new() });
        let messages: Vec<_> =
            self.prefetch.iter().chain(self.on_air.iter().rev().map(|(_, message)| message)).cloned().collect();
        let events = (!messages.is_empty()).then(|| EventSection { group: GROUP, messages, ..EventSection::default() });
        // A reference is new each time, and receivers pass over a section whose version they have seen.
        self.reference_version = self.reference_version.wrapping_add(1);
        let sections = [(reference, self.reference_version), (events, self.version)];
        Ok(sections
            .into_iter()
            .filter_map(|(section, version)| Some(section?.to_section(version)))
            .collect::<Result<_, _>>()?)
    }

    fn restart(&mut self) {
        self.repeat_at = AT_START;
    }

    fn add_cue(&mut self, at: i64, message: &[u8]) {
        add_to(&mut self.queue, at, message.into());
    }
}

/// Normal play time is zero at the first picture.
fn npt(position: i64) -> Stamp {
    Stamp::new(position.cast_unsigned())
}
