//! The stage that puts triggers into the captions of pictures, leaving every slice as it is.

use memchr::memmem;
use semcast_signal::atsc::{CaptionPackets, H_264, H_265, MPEG_2, triplets};
use semcast_signal::ts::pes::Header;

use super::Error;
use super::layout::Layout;
use super::packets::{self, Slot};
use super::position::PositionTracker;
use super::triggers::Schedule;

/// Packets held while a picture's first slice is looked for.
const MAX_HELD: usize = 4096;
const START_CODE: [u8; 3] = [0, 0, 1];

#[derive(Debug)]
pub(super) struct Captions {
    pid: u16,
    stream_type: u8,
    clock: PositionTracker,
    pub schedule: Schedule,
    picture: Option<Picture>,
    /// Captions are read in the order of showing, so ours go only where that is the order of sending too.
    latest: i64,
    /// The number of the next caption packet.
    sequence: u8,
    has_other_captions: bool,
}

/// A picture up to its first slice, with the packets of other streams that came meanwhile.
#[derive(Debug, Default)]
struct Picture {
    position: i64,
    held: Vec<Slot>,
    bytes: Vec<u8>,
    searched: usize,
}

impl Captions {
    pub fn new(layout: &Layout, clock: PositionTracker, schedule: Schedule) -> Result<Self, Error> {
        let (pid, stream_type) = (layout.media.pid, layout.media.kind);
        if ![MPEG_2, H_264, H_265].contains(&stream_type) {
            return Err(Error::NoVideo(layout.pmt.service));
        }
        Ok(Self {
            pid,
            stream_type,
            clock,
            schedule,
            picture: None,
            latest: -1,
            sequence: 0,
            has_other_captions: false,
        })
    }

    pub fn pass(&mut self, slots: &mut Vec<Slot>, out: &mut Vec<Slot>) {
        for slot in slots.drain(..) {
            if let Some(position) = self.clock.picture(&slot, self.pid) {
                self.finish(out);
                self.picture = Some(Picture { position, ..Picture::default() });
            }
            let Some(picture) = &mut self.picture else {
                out.push(slot);
                continue;
            };
            picture.held.push(slot);
            if slot.is_on(self.pid) {
                picture.bytes.extend_from_slice(slot.payload());
            }
            match picture.first_slice(self.stream_type) {
                Some(at) => self.add_triggers(at, out),
                None if picture.held.len() >= MAX_HELD => self.finish(out),
                None => {}
            }
        }
    }

    pub fn finish(&mut self, out: &mut Vec<Slot>) {
        out.extend(self.picture.take().into_iter().flat_map(|picture| picture.held));
    }

    /// `slice` is the place just after the first slice's start code.
    fn add_triggers(&mut self, slice: usize, out: &mut Vec<Slot>) {
        let Some(mut picture) = self.picture.take() else { return };
        let others = triplets(&picture.bytes[..slice], self.stream_type);
        let others: Vec<_> = others.as_chunks::<3>().0.iter().filter(|[flags, ..]| flags & 6 == 6).collect();
        let number = |&&[flags, header, _]: &&[u8; 3]| (flags & 1 == 1).then_some(header >> 6);
        self.has_other_captions |= !others.is_empty();
        // Ours go in front of the picture's own, and must not split a packet that an earlier picture began.
        let sequence = others.first().map_or(Some(self.sequence), number);
        let is_free = picture.position > self.latest && begins_picture(&picture.bytes[slice..], self.stream_type);
        if let Some(sequence) = sequence.filter(|_| is_free) {
            let (triggers, mut packets) = (self.schedule.take(picture.position), CaptionPackets::starting_at(sequence));
            triggers.iter().for_each(|trigger| _ = packets.add_trigger(trigger));
            if self.has_other_captions {
                packets.round_off();
            }
            if !triggers.is_empty() {
                let unit = packets.to_unit(self.stream_type, picture.bytes[slice + 1] & 7);
                let own = memmem::find(&picture.bytes[..slice], b"GA94\x03").filter(|_| !others.is_empty());
                let before_own = own.and_then(|own| memmem::rfind(&picture.bytes[..own], &START_CODE));
                picture.insert(
                    self.pid,
                    before_own.map_or(slice, |at| at + START_CODE.len()),
                    &[&unit[..], &START_CODE].concat(),
                );
            }
            self.sequence = packets.sequence;
        }
        if picture.position > self.latest {
            self.sequence = others.iter().rev().find_map(number).map_or(self.sequence, |last| (last + 1) % 4);
            self.latest = picture.position;
        }
        out.append(&mut picture.held);
    }
}

impl Picture {
    fn first_slice(&mut self, stream_type: u8) -> Option<usize> {
        let from = self.searched.max(Header::parse(&self.bytes)?.size);
        // A unit's header and the byte after it have to be here too.
        let end = self.bytes.len().checked_sub(3).filter(|&end| end > from)?;
        self.searched = end.saturating_sub(START_CODE.len() - 1);
        let mut units = memmem::find_iter(&self.bytes[from..end], &START_CODE).map(|at| from + at + START_CODE.len());
        units.find(|&at| match (stream_type, self.bytes[at]) {
            (MPEG_2, code) => (0x01..=0xAF).contains(&code),
            (H_264, code) => (1..=5).contains(&(code & 0x1F)),
            (_, code) => code >> 1 < 32,
        })
    }

    /// The packet that holds the place keeps its header and its size, and what no longer fits follows it.
    fn insert(&mut self, pid: u16, place: usize, bytes: &[u8]) {
        let length = u16::from_be_bytes([self.bytes[4], self.bytes[5]]);
        // Video may leave its length open, which zero says.
        let length = u16::try_from(usize::from(length) + bytes.len()).ok().filter(|_| length > 0).unwrap_or(0);
        let start = self.held[0].bytes.len() - self.held[0].payload().len();
        self.held[0].bytes[start + 4..start + 6].copy_from_slice(&length.to_be_bytes());
        let mut before = 0;
        for (index, slot) in self.held.iter_mut().enumerate().filter(|(_, slot)| slot.is_on(pid)) {
            let (payload, size) = (slot.payload(), slot.payload().len());
            if place < before + size {
                let (head, tail) = payload.split_at(place - before);
                let grown = [head, bytes, tail].concat();
                let start = slot.bytes.len() - size;
                slot.bytes[start..].copy_from_slice(&grown[..size]);
                self.held.splice(index + 1..index + 1, packets::of_bytes(pid, false, &grown[size..]));
                return;
            }
            before += size;
        }
    }
}

/// A PES packet need not start where a picture does.
fn begins_picture(slice: &[u8], stream_type: u8) -> bool {
    match stream_type {
        MPEG_2 => slice[0] == 1,
        H_264 => slice[1] & 0x80 != 0,
        _ => slice[2] & 0x80 != 0,
    }
}
