//! Writes sections and clock references as packets.

use std::collections::HashMap;

use super::packet::{PACKET_SIZE, SYNC};
use super::pes;
use crate::Stamp;
use crate::bytes::put_uint;

/// Writes 188-byte packets, keeping each PID's continuity counter.
#[derive(Debug, Default)]
pub struct PacketWriter {
    /// The counter of each PID's next packet with a payload.
    counters: HashMap<u16, u8>,
    out: Vec<u8>,
}

impl PacketWriter {
    pub fn section(&mut self, pid: u16, section: &[u8]) {
        self.unit(pid, &[&[0], section].concat());
    }

    /// Writes a payload unit as it is, padded to whole packets.
    pub fn unit(&mut self, pid: u16, unit: &[u8]) {
        for (index, payload) in unit.chunks(PACKET_SIZE - 4).enumerate() {
            let next = self.counters.entry(pid).or_default();
            let counter = std::mem::replace(next, (*next + 1) & 0x0F);
            self.packet(if index == 0 { 0x4000 | pid } else { pid }, 0x10 | counter, payload);
        }
    }

    /// Writes a picture of a video stream, padded with the zero bytes that video allows.
    pub fn picture(&mut self, pid: u16, pts: Stamp, bytes: &[u8]) {
        let mut unit = [&pes::header(0xE0, pts, None), bytes].concat();
        unit.resize(unit.len().next_multiple_of(PACKET_SIZE - 4), 0);
        self.unit(pid, &unit);
    }

    /// Writes a packet that holds only a clock reference.
    pub fn pcr(&mut self, pid: u16, pcr: Stamp) {
        let mut field = vec![PACKET_SIZE as u8 - 5, 0x10];
        put_uint(&mut field, pcr.ticks() << 15 | 0x7E00, 6);
        // A packet without payload repeats the last counter.
        let counter = self.counters.get(&pid).copied().unwrap_or_default().wrapping_sub(1) & 0x0F;
        self.packet(pid, 0x20 | counter, &field);
    }

    /// The packets written since the last call.
    pub fn take(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.out)
    }

    fn packet(&mut self, flags_and_pid: u16, control: u8, body: &[u8]) {
        let end = self.out.len() + PACKET_SIZE;
        self.out.push(SYNC);
        self.out.extend(flags_and_pid.to_be_bytes());
        self.out.push(control);
        self.out.extend_from_slice(body);
        self.out.resize(end, 0xFF);
    }
}
