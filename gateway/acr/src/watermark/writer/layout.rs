//! Which fragment goes into which frame.

use std::collections::HashMap;
use std::ops::Range;

use jiff::SignedDuration;

use crate::watermark::block::{self, Block, CRC_SIZE, is_long};
use crate::watermark::line::{RUN_IN, System};
use crate::watermark::message::Message;

/// A presentation time, with its block's header and CRC.
const TIME_BLOCK: usize = 13;
const MOST_SHORT_FRAGMENTS: usize = 4;

/// A message's id and bytes.
pub(super) type Encoded = (u8, Vec<u8>);

/// The frames that a message would use, in order, and how many of its bytes each would hold. Never empty.
pub(super) struct Slots(Vec<(usize, usize)>);

impl Slots {
    pub fn frames(&self) -> Range<usize> {
        self.0[0].0..self.0[self.0.len() - 1].0 + 1
    }
}

pub(super) struct Layout<'a> {
    system: System,
    times: &'a [SignedDuration],
    frames: Vec<Frame>,
    placed: Vec<(Encoded, Slots)>,
}

#[derive(Clone, Copy, Default)]
struct Frame {
    used: u8,
    /// Whether a message is under way: one of the short form, and one of the long.
    is_taken: [bool; 2],
    /// No short-form message may come between the fragments of another.
    is_closed: bool,
    has_time: bool,
}

impl<'a> Layout<'a> {
    pub fn new(system: System, times: &'a [SignedDuration]) -> Self {
        Self { system, times, frames: vec![Frame::default(); times.len()], placed: Vec::new() }
    }

    /// Whether a short-form message would fit into frames that are empty.
    pub fn can_hold(&self, (id, bytes): &Encoded) -> bool {
        let room = self.system.frame_size() - RUN_IN.len() - block::overhead(*id);
        bytes.len() + CRC_SIZE <= MOST_SHORT_FRAGMENTS * room
    }

    /// The first run of these frames with room for a message. They may be given backwards.
    pub fn find(&self, (id, bytes): &Encoded, frames: impl Iterator<Item = usize>) -> Option<Slots> {
        let (mut run, mut total) = (Vec::new(), 0);
        for frame in frames {
            let is_taken = self.frames[frame].is_taken[usize::from(is_long(*id))];
            if is_taken || (!is_long(*id) && run.len() == MOST_SHORT_FRAGMENTS) {
                run.clear();
                total = 0;
            }
            let room = self.room(frame).saturating_sub(block::overhead(*id));
            if is_taken || room <= CRC_SIZE {
                continue;
            }
            run.push((frame, room));
            total += room;
            if total >= bytes.len() + if run.len() > 1 { CRC_SIZE } else { 0 } {
                run.sort_unstable();
                let mut left = bytes.len();
                for (to_come, (_, size)) in (0..run.len()).rev().zip(&mut run) {
                    *size = (left - to_come).min(*size);
                    left -= *size;
                }
                return Some(Slots(run));
            }
        }
        None
    }

    /// Returns the frames that it spans.
    pub fn place(&mut self, message: Encoded, slots: Slots) -> Range<usize> {
        let (span, id, is_fragmented) = (slots.frames(), message.0, slots.0.len() > 1);
        for frame in &mut self.frames[span.clone()] {
            frame.is_taken[usize::from(is_long(id))] = true;
            frame.is_closed |= is_fragmented && !is_long(id);
        }
        for &(frame, size) in &slots.0 {
            let crc = if is_fragmented && frame + 1 == span.end { CRC_SIZE } else { 0 };
            self.frames[frame].used += (block::overhead(id) + size + crc) as u8;
        }
        self.placed.push((message, slots));
        span
    }

    /// Adds a frame's presentation time, unless it has no room or has it already.
    pub fn place_time(&mut self, index: usize) -> bool {
        let has_room = self.room(index) >= TIME_BLOCK;
        let frame = &mut self.frames[index];
        let is_free = has_room && !frame.is_closed && !frame.has_time;
        if is_free {
            (frame.has_time, frame.is_taken[0]) = (true, true);
            frame.used += TIME_BLOCK as u8;
        }
        is_free
    }

    /// The bytes of all frames, end to end.
    pub fn into_bytes(mut self) -> Vec<u8> {
        let size = self.system.frame_size();
        let mut out = [&RUN_IN[..], &vec![0; size - RUN_IN.len()]].concat().repeat(self.frames.len());
        let mut ends: Vec<_> = (0..self.frames.len()).map(|frame| frame * size + RUN_IN.len()).collect();
        let mut versions: HashMap<u8, (u8, Vec<u8>)> = HashMap::new();
        let mut write = |((id, bytes), Slots(slots)): (Encoded, Slots)| {
            let version = versions.get(&id).map_or(0, |(version, before)| (version + u8::from(*before != bytes)) % 16);
            let (frames, sizes): (Vec<usize>, Vec<usize>) = slots.into_iter().unzip();
            for (frame, block) in frames.into_iter().zip(Block::split(id, version, &bytes, &sizes)) {
                let block = block.to_bytes();
                out[ends[frame]..][..block.len()].copy_from_slice(&block);
                ends[frame] += block.len();
            }
            versions.insert(id, (version, bytes));
        };
        // VP1 has to come first in its frame, and an event is of no use before the time.
        self.placed.sort_by_key(|(_, slots)| slots.frames().start);
        let (long, short): (Vec<_>, Vec<_>) = self.placed.into_iter().partition(|((id, _), _)| is_long(*id));
        let timed = self.frames.iter().enumerate().filter(|(_, frame)| frame.has_time);
        let times = timed.filter_map(|(frame, _)| {
            let message = Message::Time(self.times[frame]).to_bytes()?;
            let slots = Slots(vec![(frame, message.1.len())]);
            Some((message, slots))
        });
        short.into_iter().chain(times).chain(long).for_each(&mut write);
        out
    }

    fn room(&self, frame: usize) -> usize {
        self.system.frame_size() - RUN_IN.len() - usize::from(self.frames[frame].used)
    }
}
