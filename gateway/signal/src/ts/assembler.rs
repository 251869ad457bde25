//! Joins the packets of one PID into sections.

use super::Packet;
use super::section::{MAX_SIZE, declared_size};
use crate::FaultKind;

#[derive(Debug, Default)]
pub struct Assembler {
    /// The section under way; empty between sections.
    section: Vec<u8>,
    /// Bytes still to come of a section that nobody wants. Carousel blocks, most of a data stream, go this way.
    skipping: usize,
    last_counter: Option<u8>,
    last_payload: Vec<u8>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Assembled {
    Section(Vec<u8>),
    Fault(FaultKind),
}

impl Assembler {
    /// Adds to `out` the sections that this packet completes, of the tables for which `wanted` holds.
    pub fn push(&mut self, packet: Packet<'_>, wanted: impl Fn(u8) -> bool, out: &mut Vec<Assembled>) {
        let Some(payload) = packet.payload() else { return };
        if let Some(last) = self.last_counter.replace(packet.counter()) {
            // A packet may be sent twice.
            if packet.counter() == last && payload == self.last_payload {
                return;
            }
            if packet.counter() != (last + 1) & 0x0F {
                if !packet.is_discontinuous() {
                    out.push(Assembled::Fault(FaultKind::CounterGap { after: last, found: packet.counter() }));
                }
                self.abandon();
            }
        }
        payload.clone_into(&mut self.last_payload);

        if !packet.starts_unit() {
            self.proceed(payload, out);
            return;
        }
        let Some((tail, mut rest)) = payload.split_first().and_then(|(&tail, rest)| rest.split_at_checked(tail.into()))
        else {
            out.push(Assembled::Fault(FaultKind::BadPointer));
            return self.abandon();
        };
        self.proceed(tail, out);
        if !self.section.is_empty() {
            let (declared, arrived) = (declared_size(&self.section).unwrap_or(3), self.section.len());
            out.push(Assembled::Fault(FaultKind::ShortSection { declared, arrived }));
        }
        self.abandon();
        while let Some(&table_id) = rest.first().filter(|&&table_id| table_id != 0xFF) {
            if wanted(table_id) {
                self.section.push(table_id);
                rest = &rest[1..];
            } else {
                self.skipping = declared_size(rest).unwrap_or(rest.len());
            }
            rest = self.proceed(rest, out);
        }
    }

    /// Gives up the section under way.
    pub fn abandon(&mut self) {
        self.section.clear();
        self.skipping = 0;
    }

    /// Continues the section under way, and gives the bytes that follow it.
    fn proceed<'a>(&mut self, mut bytes: &'a [u8], out: &mut Vec<Assembled>) -> &'a [u8] {
        let skipped = self.skipping.min(bytes.len());
        self.skipping -= skipped;
        bytes = &bytes[skipped..];
        while !self.section.is_empty() && !bytes.is_empty() {
            let size = declared_size(&self.section).unwrap_or(3);
            if size > MAX_SIZE {
                out.push(Assembled::Fault(FaultKind::OversizeSection { declared: size }));
                self.abandon();
                return &[];
            }
            let (part, rest) = bytes.split_at(bytes.len().min(size - self.section.len()));
            self.section.extend_from_slice(part);
            bytes = rest;
            if declared_size(&self.section) == Some(self.section.len()) {
                out.push(Assembled::Section(std::mem::take(&mut self.section)));
            }
        }
        bytes
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::ts::{PACKET_SIZE, Section};

    /// Packs sections with no padding between them, as multiplexers do and our own writer does not. Each packet
    /// comes with the indexes of the sections that it holds a part of.
    fn pack(sections: &[Vec<u8>]) -> Vec<([u8; PACKET_SIZE], Vec<usize>)> {
        let bytes: Vec<(usize, usize, u8)> = (sections.iter().enumerate())
            .flat_map(|(index, section)| section.iter().enumerate().map(move |(at, &byte)| (index, at, byte)))
            .collect();
        let (mut packets, mut rest) = (Vec::new(), &bytes[..]);
        while !rest.is_empty() {
            let mut packet = vec![0x47, 0x01, 0x40, 0x10 | (packets.len() % 16) as u8];
            let room = match rest.iter().take(184).position(|&(_, at, _)| at == 0) {
                Some(183) => 183,
                Some(pointer) => {
                    packet[1] |= 0x40;
                    packet.push(pointer as u8);
                    183
                }
                None => 184,
            };
            let part = rest.split_off(..room.min(rest.len())).unwrap();
            packet.extend(part.iter().map(|&(_, _, byte)| byte));
            packet.resize(PACKET_SIZE, 0xFF);
            packets.push((packet.try_into().unwrap(), part.iter().map(|&(index, _, _)| index).collect()));
        }
        packets
    }

    fn assemble<'a>(packets: impl Iterator<Item = &'a [u8; PACKET_SIZE]>) -> Vec<Vec<u8>> {
        let (mut assembler, mut out) = (Assembler::default(), Vec::new());
        packets.for_each(|packet| assembler.push(Packet(packet), |table_id| table_id == 0x3D, &mut out));
        out.into_iter()
            .filter_map(|item| if let Assembled::Section(bytes) = item { Some(bytes) } else { None })
            .collect()
    }

    fn sections() -> impl Strategy<Value = Vec<Vec<u8>>> {
        let section = (0x3C..=0x3Du8, vec(any::<u8>(), 0..500));
        vec(section.prop_map(|(table_id, body)| Section::new(table_id, 0, 0, &body).to_bytes().unwrap()), 1..10)
    }

    proptest! {
        #[test]
        fn wanted_sections_come_out_once_though_packets_are_doubled(mut sections in sections(), copies in 1..=2usize) {
            let packets = pack(&sections);
            sections.retain(|section| section[0] == 0x3D);
            prop_assert_eq!(assemble(packets.iter().flat_map(|(packet, _)| vec![packet; copies])), sections);
        }

        #[test]
        fn a_lost_packet_costs_only_the_sections_in_it(sections in sections(), lost: prop::sample::Index) {
            let mut packets = pack(&sections);
            let (_, spoilt) = packets.remove(lost.index(packets.len()));
            let whole = sections.into_iter().enumerate().filter(|(index, section)| section[0] == 0x3D && !spoilt.contains(index));
            let whole: Vec<_> = whole.map(|(_, section)| section).collect();
            prop_assert_eq!(assemble(packets.iter().map(|(packet, _)| packet)), whole);
        }

        #[test]
        fn noise_gives_only_sections_of_their_declared_size(noise in vec(vec(prop_oneof![Just(0x3D), Just(0), any::<u8>()], 188), 1..20)) {
            let packets: Vec<[u8; PACKET_SIZE]> = noise.into_iter().map(|bytes| bytes.try_into().unwrap()).collect();
            for section in assemble(packets.iter()) {
                prop_assert_eq!(declared_size(&section), Some(section.len()));
            }
        }
    }
}
