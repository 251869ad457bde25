//! The stage that sends sections when the stream's clock reaches their time.

use std::collections::VecDeque;

use semcast_signal::Stamp;

use super::Error;
use super::layout::Layout;
use super::packets::{self, Slot, SlotKind};
use super::position::{PositionTracker, SECOND};
use super::sender::Sender;

/// A few seconds of a full multiplex. Past it, the clock is taken to be missing for now.
const MAX_HELD: usize = 1 << 16;
/// A cue gets a clock reference of its own unless one is this close before it.
const CLOSE: i64 = SECOND / 1000;
/// Between the clock references that carry the clock on at the end.
const LAST_STEPS: i64 = SECOND / 25;

/// Holds the packets since the last clock reference, since only the next one tells their times.
pub(super) struct SectionInserter {
    pcr_pid: u16,
    clock: PositionTracker,
    has_clock: bool,
    media_pid: u16,
    pictures: PositionTracker,
    /// After a splice the clock may run further behind the pictures, or less far. The next picture tells.
    is_adrift: bool,
    held: Vec<Slot>,
    pub senders: Vec<Box<dyn Sender>>,
    /// The times of cues. A receiver knows the time only when it is told, so each gets a clock reference.
    pub marks: VecDeque<i64>,
}

impl SectionInserter {
    pub fn new(layout: &Layout, clock: PositionTracker, marks: VecDeque<i64>) -> Self {
        Self {
            pcr_pid: layout.pmt.pcr_pid,
            clock,
            has_clock: false,
            media_pid: layout.media.pid,
            pictures: clock,
            is_adrift: false,
            held: Vec::new(),
            senders: Vec::new(),
            marks,
        }
    }

    pub fn pass(&mut self, slots: &mut Vec<Slot>, out: &mut Vec<Slot>) -> Result<(), Error> {
        for slot in slots.drain(..) {
            let pcr = slot.is_on(self.pcr_pid).then(|| slot.packet().pcr()).flatten();
            match pcr.filter(|&pcr| self.has_clock || self.clock.is_near(pcr)) {
                Some(pcr) => {
                    self.advance(pcr, out)?;
                    out.push(slot);
                }
                None => self.held.push(slot),
            }
            if self.held.len() >= MAX_HELD {
                out.append(&mut self.held);
            }
            if self.pictures.picture(&slot, self.media_pid).is_some() && self.is_adrift {
                self.is_adrift = !self.clock.align_with(&self.pictures);
            }
        }
        Ok(())
    }

    /// The clock runs behind the pictures, so it is carried on for the cues of the last ones, up to `end`.
    pub fn finish(&mut self, end: i64, out: &mut Vec<Slot>) -> Result<(), Error> {
        out.append(&mut self.held);
        let last_cue = self.marks.iter().copied().filter(|&mark| mark <= end).max();
        while last_cue.is_some_and(|last| self.clock.position <= last) {
            let until = self.clock.position + LAST_STEPS;
            self.fill(until, out)?;
            let pcr = self.clock.stamp_at(until);
            self.clock.advance(pcr);
            out.push(Slot::clock_reference(self.pcr_pid, pcr));
        }
        Ok(())
    }

    fn advance(&mut self, pcr: Stamp, out: &mut Vec<Slot>) -> Result<(), Error> {
        let mut next = self.clock;
        let has_jumped = next.advance(pcr);
        if self.has_clock {
            self.fill(next.position, out)?;
        } else {
            out.append(&mut self.held);
        }
        if has_jumped {
            self.senders.iter_mut().for_each(|sender| sender.restart());
        }
        (self.clock, self.has_clock, self.is_adrift) = (next, true, self.is_adrift || has_jumped);
        Ok(())
    }

    /// Passes on what is held, with what falls due before `until` in its place among it.
    fn fill(&mut self, until: i64, out: &mut Vec<Slot>) -> Result<(), Error> {
        let (from, mut told) = (self.clock.position, self.clock.position);
        let places = self.held.iter().filter(|slot| slot.kind != SlotKind::Added).count() as i64 + 1;
        let (mut held, mut place) = (self.held.drain(..), 1);
        loop {
            let sender = self
                .senders
                .iter_mut()
                .filter_map(|sender| Some((sender.next_at()?, sender)))
                .min_by_key(|(at, _)| *at);
            let mark = self.marks.front().copied().filter(|&mark| sender.as_ref().is_none_or(|(at, _)| mark <= *at));
            let Some(now) =
                mark.or(sender.as_ref().map(|(at, _)| *at)).map(|at| at.max(from)).filter(|&now| now < until)
            else {
                out.extend(held);
                return Ok(());
            };
            while place * (until - from) < (now - from) * places
                && let Some(slot) = held.next()
            {
                place += i64::from(slot.kind != SlotKind::Added);
                out.push(slot);
            }
            if mark.is_some() {
                self.marks.pop_front();
                if now - told > CLOSE {
                    out.push(Slot::clock_reference(self.pcr_pid, self.clock.stamp_at(now)));
                    told = now;
                }
            } else if let Some((_, sender)) = sender {
                let sections = sender.send(now, &self.clock)?;
                out.extend(sections.iter().flat_map(|section| packets::of_section(sender.pid(), section)));
            }
        }
    }
}
