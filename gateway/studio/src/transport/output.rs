//! The last stage: continuity counters, the bit rate, and clock references that moved.

use semcast_signal::ts::NULL_PID;

use super::packets::{FINE, FINE_RANGE, Slot, SlotKind};

const PIDS: usize = 1 << 13;
const FINE_SECOND: i64 = 90_000 * FINE;
/// A clock reference is put later by no more than half a frame at 60 Hz, so that cues stay on their picture.
const MAX_RESTAMP: i64 = FINE_SECOND / 120;
/// Added packets that wait for null packets to give way. Past it, the rate rises.
const MAX_DEBT: i64 = 4096;
/// A PMT that is left out may be replaced a few packets later.
const MAX_CREDIT: i64 = 8;

#[derive(Debug)]
pub(super) struct Output {
    counters: Vec<Counter>,
    /// How many packets later than in the input the next one stands.
    debt: i64,
    rate: Rate,
    /// The service's last clock reference, as it was written.
    told: Option<i64>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Counter {
    last: Option<u8>,
    /// Added to the input's counters, so that its own gaps and repeats stay what they were.
    shift: Option<u8>,
}

/// Notices a constant rate, at which a packet's place in the stream is its time.
#[derive(Debug, Default)]
struct Rate {
    pcr_pid: u16,
    last_pcr: i64,
    packets_since: i64,
    packet_time: f64,
    is_constant: bool,
}

impl Output {
    pub fn new(pcr_pid: u16) -> Self {
        let rate = Rate { pcr_pid, ..Rate::default() };
        Self { counters: vec![Counter::default(); PIDS], debt: 0, rate, told: None }
    }

    pub fn pass(&mut self, slots: &mut Vec<Slot>, out: &mut Vec<u8>) {
        for slot in slots.iter_mut() {
            let (pid, is_added) = (slot.packet().pid(), slot.kind == SlotKind::Added);
            if !is_added {
                self.rate.count(slot);
            }
            if slot.kind == SlotKind::Removed || (pid == NULL_PID && self.debt > 0) {
                self.debt = (self.debt - 1).max(-MAX_CREDIT);
                continue;
            }
            if !slot.packet().is_damaged() && pid != NULL_PID {
                self.counters[usize::from(pid)].number(slot);
                self.restamp(slot);
                self.keep_rising(slot);
            }
            self.debt = (self.debt + i64::from(is_added)).min(MAX_DEBT);
            out.extend_from_slice(&slot.bytes);
        }
        slots.clear();
    }

    fn restamp(&self, slot: &mut Slot) {
        let Some(pcr) = slot.fine_pcr().filter(|_| self.rate.is_constant) else { return };
        let time_of = |packets: i64| (packets as f64 * self.rate.packet_time).round() as i64;
        let delay = time_of(self.debt).clamp(0, MAX_RESTAMP);
        // One of ours takes the time of the place where it stands, if that is near enough.
        let here = self.rate.last_pcr + time_of(self.rate.packets_since + 1) + delay;
        let is_placed = slot.kind == SlotKind::Added && (here - pcr).abs() <= MAX_RESTAMP;
        slot.set_fine_pcr(if is_placed { here } else { pcr + delay });
    }

    /// A reference that was put later may have overtaken the next.
    fn keep_rising(&mut self, slot: &mut Slot) {
        let Some(pcr) = slot.fine_pcr().filter(|_| slot.packet().pid() == self.rate.pcr_pid) else { return };
        if let Some(told) = self.told.filter(|told| (told - pcr).rem_euclid(FINE_RANGE) <= 2 * MAX_RESTAMP) {
            slot.set_fine_pcr(told + 1);
        }
        self.told = slot.fine_pcr();
    }
}

impl Counter {
    fn number(&mut self, slot: &mut Slot) {
        let (own, step) = (slot.packet().counter(), u8::from(slot.packet().payload().is_some()));
        let next = self.last.map(|last| last + step);
        let counter = if slot.kind == SlotKind::Added {
            self.shift = self.shift.map(|shift| shift.wrapping_add(step));
            next.unwrap_or(0)
        } else if step == 0 {
            next.unwrap_or(own)
        } else {
            own.wrapping_add(*self.shift.get_or_insert(next.unwrap_or(own).wrapping_sub(own)))
        };
        self.last = Some(counter & 0x0F);
        slot.bytes[3] = slot.bytes[3] & 0xF0 | counter & 0x0F;
    }
}

impl Rate {
    fn count(&mut self, slot: &Slot) {
        self.packets_since += 1;
        let Some(pcr) = slot.is_on(self.pcr_pid).then(|| slot.fine_pcr()).flatten() else { return };
        let packet_time = (pcr - self.last_pcr).rem_euclid(FINE_RANGE) as f64 / self.packets_since as f64;
        self.is_constant = (packet_time - self.packet_time).abs() < packet_time / 1000.0;
        (self.last_pcr, self.packets_since, self.packet_time) = (pcr, 0, packet_time);
    }
}
