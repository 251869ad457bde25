//! Triggers as the caption data of a picture.

use super::pictures::{H_264, IN_SEI, MPEG_2};

/// Two segments.
pub const MAX_CAPTION_TRIGGER: usize = 2 * SEGMENT;
const SEGMENT: usize = 26;
/// `cc_count` has five bits.
const MAX_TRIPLETS: usize = 31;

/// CEA-708 packets, which are numbered modulo 4.
#[derive(Debug, Default)]
pub struct CaptionPackets {
    /// The number of the next packet.
    pub sequence: u8,
    packets: Vec<Vec<u8>>,
}

impl CaptionPackets {
    pub fn starting_at(sequence: u8) -> Self {
        Self { sequence, packets: Vec::new() }
    }

    /// `None` for a trigger that is empty or over [`MAX_CAPTION_TRIGGER`].
    pub fn add_trigger(&mut self, trigger: &str) -> Option<()> {
        let segments: Vec<_> = trigger.as_bytes().chunks(SEGMENT).collect();
        let kinds = [&[3][..], &[0, 2]].get(segments.len().checked_sub(1)?).copied()?;
        for (segment, kind) in segments.into_iter().zip(kinds) {
            let size = segment.len() as u8;
            self.add(&[&[0xC0 | (size + 4), 0x10, 0x98, kind << 6 | 0x20 | (size + 1), 0][..], segment].concat());
        }
        Some(())
    }

    /// Adds empty packets until the numbering is back where it began, so that other captions see no break.
    pub fn round_off(&mut self) {
        while !self.packets.len().is_multiple_of(4) {
            self.add(&[]);
        }
    }

    /// What goes after a start code in a video stream of this type. `layer` is H.265's temporal id plus 1.
    pub fn to_unit(&self, stream_type: u8, layer: u8) -> Vec<u8> {
        let triplets: Vec<_> = (self.packets.iter())
            .flat_map(|packet| packet.chunks(2).enumerate())
            .map(|(index, pair)| [if index == 0 { 0xFF } else { 0xFE }, pair[0], pair[1]])
            .collect();
        let data = triplets
            .chunks(MAX_TRIPLETS)
            .map(|some| [&[0xC0 | some.len() as u8, 0xFF], some.as_flattened(), &[0xFF]].concat());
        if stream_type == MPEG_2 {
            return data.map(|data| [b"\xB2GA94\x03", &data[..]].concat()).collect::<Vec<_>>().join(&[0, 0, 1][..]);
        }
        let messages = data.flat_map(|data| [&[4, (IN_SEI.len() + data.len()) as u8], IN_SEI, &data].concat());
        let header = if stream_type == H_264 { vec![6] } else { vec![39 << 1, layer] };
        header.into_iter().chain(messages).chain([0x80]).collect()
    }

    fn add(&mut self, block: &[u8]) {
        let pairs = block.len() / 2 + 1;
        let mut packet = [&[self.sequence << 6 | pairs as u8], block].concat();
        packet.resize(2 * pairs, 0);
        self.packets.push(packet);
        self.sequence = (self.sequence + 1) % 4;
    }
}

/// An H.264 unit whose captions hold one trigger, for the start of a picture. `None` past 52 characters.
pub fn caption_unit(trigger: &str) -> Option<Vec<u8>> {
    let mut packets = CaptionPackets::default();
    packets.add_trigger(trigger)?;
    Some([vec![0, 0, 0, 1], packets.to_unit(H_264, 1)].concat())
}
