//! Transport streams whose framing and CRCs are right, so that mutations reach the tables inside.
//!
//! Each part of an input is a record: a kind, a PID in two bytes, and a body.

use std::collections::{HashMap, HashSet};

use semcast_signal::ts::{Assembled, Assembler, Framer, Framing, PACKET_SIZE, Packet, PacketWriter, Piece, crc};
use semcast_signal::{Demux, Follow, Signal, Stamp};
use semcast_timeline::Timeline;

use crate::{chunks, parts};

const SECTION: u8 = 0;
const UNIT: u8 = 1;
const CLOCK: u8 = 2;
/// Of a seed's PES packet. Captions and tags are at its start.
const KEPT_OF_UNIT: usize = 368;

/// A section that lacks its CRC, with the right length and CRC.
pub fn sealed(open: &[u8]) -> Vec<u8> {
    let mut section = open[..open.len().min(4092)].to_vec();
    section.resize(section.len().max(3), 0);
    let [high, low] = (section.len() as u16 + 1).to_be_bytes();
    (section[1], section[2]) = (section[1] & 0xF0 | high, low);
    section.extend(crc(&section).to_be_bytes());
    section
}

pub fn packets_of(records: &[u8]) -> Vec<u8> {
    let (mut writer, mut out) = (PacketWriter::default(), Vec::new());
    for record in parts(records) {
        let [kind, high, low, body @ ..] = record else { continue };
        let pid = u16::from_be_bytes([high & 0x1F, *low]);
        match kind % 4 {
            SECTION => writer.section(pid, &sealed(body)),
            UNIT => writer.unit(pid, body),
            CLOCK => writer.pcr(pid, Stamp::new(body.iter().fold(0, |ticks, &byte| ticks << 8 | u64::from(byte)))),
            _ => out.extend([0x47, *high, *low].iter().chain(body).chain(&[0xFF; PACKET_SIZE]).take(PACKET_SIZE)),
        }
        out.extend(writer.take());
    }
    out
}

/// Leaves out the repeats of a section.
pub fn records_of(stream: &[u8]) -> Vec<Vec<u8>> {
    let (mut records, mut seen) = (Vec::<Vec<u8>>::new(), HashSet::new());
    let (mut assemblers, mut units) = (HashMap::<u16, Assembler>::new(), HashMap::new());
    Framer::default().push(stream, true, |piece| {
        let Piece::Whole { bytes, .. } = piece else { return };
        let Some(packet) = bytes.first_chunk().map(Packet).filter(|packet| !packet.is_scrambled()) else { return };
        let record = |kind, body: &[u8]| [&[kind][..], &packet.pid().to_be_bytes(), body].concat();
        records.extend(packet.pcr().map(|pcr| record(CLOCK, &pcr.ticks().to_be_bytes()[3..])));
        let payload = packet.payload().unwrap_or_default();
        if packet.starts_unit() && payload.starts_with(&[0, 0, 1]) {
            units.insert(packet.pid(), records.len());
            records.push(record(UNIT, payload));
        } else if let Some(&unit) = units.get(&packet.pid()) {
            if records[unit].len() < KEPT_OF_UNIT {
                records[unit].extend(payload);
            }
        } else {
            let mut done = Vec::new();
            assemblers.entry(packet.pid()).or_default().push(packet, |_| true, &mut done);
            for assembled in done {
                if let Assembled::Section(section) = assembled
                    && seen.insert(section.clone())
                {
                    records.push(record(SECTION, &section[..section.len().saturating_sub(4)]));
                }
            }
        }
    });
    records
}

/// The section of a record that holds one, without its CRC.
pub fn section_in(record: &[u8]) -> Option<&[u8]> {
    (record[0] == SECTION).then(|| &record[3..])
}

/// Reads a broadcast whole and in chunks, which must agree, and puts what it gives on a timeline.
pub fn read(bytes: &[u8], framing: Framing, follow: Follow) -> Vec<Signal> {
    let signals = |chunks: &mut dyn Iterator<Item = &[u8]>| {
        let mut demux = Demux::new(framing, follow);
        let mut signals: Vec<_> = chunks.flat_map(|chunk| demux.push(chunk)).collect();
        signals.extend(demux.finish());
        (signals, demux.summary())
    };
    let whole = signals(&mut [bytes].into_iter());
    assert_eq!(whole, signals(&mut chunks(bytes)), "chunking changed the result");
    schedule(&whole.0);
    whole.0
}

/// Every message comes out once, unless a change of channel cancels it.
fn schedule(signals: &[Signal]) {
    let (mut timeline, mut waiting) = (Timeline::default(), 0);
    for signal in signals {
        match signal {
            &Signal::Pcr { service, pcr, discontinuous } => _ = timeline.handle_pcr(service, pcr, discontinuous),
            &Signal::NptReference { service, reference } => timeline.handle_npt_reference(service, reference),
            &Signal::TimeOfDay(now) => timeline.handle_time_of_day(now),
            Signal::Programme(on) => {
                timeline.handle_programme_start(on.service, on.start.as_ref().map(|start| start.timestamp()));
            }
            Signal::Message(message, when) => {
                timeline.handle_message(message.service, message.identity, *when, ());
                waiting += 1;
            }
            &Signal::Retimed(identity, when) => timeline.retime(identity, when),
            Signal::Retuned => waiting -= timeline.retune(),
            _ => {}
        }
        waiting -= std::iter::from_fn(|| timeline.poll()).count();
    }
    assert_eq!(timeline.finish().len(), waiting, "a message was lost");
}
