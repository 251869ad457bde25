//! Packets on their way through the stages.

use semcast_signal::Stamp;
use semcast_signal::ts::pes::Header;
use semcast_signal::ts::{Framer, PACKET_SIZE, Packet, Piece};

const ROOM: usize = PACKET_SIZE - 4;
const NULL_STUFFING: u8 = 0xFF;
/// The clock reference counts 300 to each tick of a time stamp.
pub(super) const FINE: i64 = 300;
pub(super) const FINE_RANGE: i64 = FINE << 33;

#[derive(Clone, Copy, Debug)]
pub(super) struct Slot {
    pub bytes: [u8; PACKET_SIZE],
    pub kind: SlotKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SlotKind {
    Kept,
    /// Its counter is yet to be set.
    Added,
    /// It is left out, and makes room for one that was added.
    Removed,
}

/// Adds the packets that `bytes` complete to `out`, and says how many bytes belonged to none.
pub(super) fn cut(framer: &mut Framer, bytes: &[u8], is_last: bool, out: &mut Vec<Slot>) -> u64 {
    let mut skipped = 0;
    framer.push(bytes, is_last, |piece| match piece {
        Piece::Whole { bytes, .. } => {
            out.extend(bytes.first_chunk().map(|&bytes| Slot { bytes, kind: SlotKind::Kept }))
        }
        Piece::Skipped { length, .. } => skipped += length,
    });
    skipped
}

impl Slot {
    /// `adaptation` is that field without its length byte. It is stuffed to fill what `payload` leaves.
    pub fn added(pid: u16, starts_unit: bool, adaptation: &[u8], payload: &[u8]) -> Self {
        let (mut bytes, [high, low], start) =
            ([NULL_STUFFING; PACKET_SIZE], pid.to_be_bytes(), PACKET_SIZE - payload.len());
        let control = u8::from(payload.len() < ROOM) << 5 | u8::from(!payload.is_empty()) << 4;
        bytes[..6].copy_from_slice(&[
            0x47,
            u8::from(starts_unit) << 6 | high,
            low,
            control,
            start.saturating_sub(5) as u8,
            0,
        ]);
        bytes[5..5 + adaptation.len()].copy_from_slice(adaptation);
        bytes[start..].copy_from_slice(payload);
        Self { bytes, kind: SlotKind::Added }
    }

    pub fn clock_reference(pid: u16, pcr: Stamp) -> Self {
        let mut slot = Self::added(pid, false, &[0x10], &[]);
        slot.set_fine_pcr(pcr.ticks().cast_signed() * FINE);
        slot
    }

    pub fn packet(&self) -> Packet<'_> {
        Packet(&self.bytes)
    }

    /// Whether it is a sound packet of the input on this PID.
    pub fn is_on(&self, pid: u16) -> bool {
        self.packet().pid() == pid && !self.packet().is_damaged() && self.kind == SlotKind::Kept
    }

    /// Everything between the header's length byte and the payload.
    pub fn adaptation(&self) -> &[u8] {
        self.bytes.get(5..PACKET_SIZE - self.payload().len()).unwrap_or_default()
    }

    pub fn payload(&self) -> &[u8] {
        self.packet().payload().unwrap_or_default()
    }

    /// The header of a PES packet that starts here, on this PID.
    pub fn pes_header(&self, pid: u16) -> Option<Header> {
        let starts = self.packet().starts_unit() && self.is_on(pid) && !self.packet().is_scrambled();
        starts.then(|| Header::parse(self.payload())).flatten()
    }

    pub fn fine_pcr(&self) -> Option<i64> {
        let base = self.packet().pcr()?.ticks().cast_signed();
        Some(base * FINE + i64::from(u16::from_be_bytes([self.bytes[10] & 1, self.bytes[11]])))
    }

    pub fn set_fine_pcr(&mut self, pcr: i64) {
        let pcr = pcr.rem_euclid(FINE_RANGE);
        self.bytes[6..12].copy_from_slice(&((pcr / FINE) << 15 | 0x7E00 | (pcr % FINE)).to_be_bytes()[2..]);
    }
}

pub(super) fn of_section(pid: u16, section: &[u8]) -> Vec<Slot> {
    let mut unit = [&[0], section].concat();
    unit.resize(unit.len().next_multiple_of(ROOM), NULL_STUFFING);
    of_bytes(pid, true, &unit)
}

pub(super) fn of_bytes(pid: u16, starts_unit: bool, bytes: &[u8]) -> Vec<Slot> {
    bytes.chunks(ROOM).enumerate().map(|(index, part)| Slot::added(pid, starts_unit && index == 0, &[], part)).collect()
}
