//! From CEA-708 caption data to the triggers in service 6.

use std::collections::BTreeMap;

use crate::Stamp;

const TRIGGER_SERVICE: u8 = 6;
const PRIVATE_DATA: u8 = 0x98;
/// The rest of a trigger comes within this.
const SEGMENT_PATIENCE: i64 = 2 * Stamp::HZ;
const MAX_TRIGGER: usize = 256;

#[derive(Debug, Default)]
pub(crate) struct Captions {
    /// Service blocks read, by service.
    pub blocks: BTreeMap<u8, u64>,
    packet: Vec<u8>,
    /// A command's id, its text so far, and when it began.
    begun: Option<(u8, Vec<u8>, Stamp)>,
}

impl Captions {
    /// Gives each trigger that these triplets complete, and whether it is for direct execution.
    pub fn push(&mut self, pts: Stamp, triplets: &[u8]) -> Vec<(String, bool)> {
        let mut out = Vec::new();
        for &[flags, first, second] in triplets.as_chunks().0 {
            if flags & 7 == 7 {
                self.read_packet(pts, &mut out);
            }
            if flags & 7 == 7 || (flags & 7 == 6 && !self.packet.is_empty()) {
                self.packet.extend([first, second]);
                if self.packet.len() >= 2 * usize::from((self.packet[0].wrapping_sub(1) & 0x3F) + 1) {
                    self.read_packet(pts, &mut out);
                }
            }
        }
        out
    }

    /// One that ends early is read as far as it goes.
    fn read_packet(&mut self, pts: Stamp, out: &mut Vec<(String, bool)>) {
        let packet = std::mem::take(&mut self.packet);
        let mut rest = packet.get(1..).unwrap_or_default();
        while let Some(&header) = rest.split_off_first().filter(|&&header| header >> 5 != 0) {
            let service =
                if header >> 5 == 7 { rest.split_off_first().map_or(7, |number| number & 0x3F) } else { header >> 5 };
            let block = rest.split_off(..rest.len().min(usize::from(header & 0x1F))).unwrap_or_default();
            *self.blocks.entry(service).or_default() += 1;
            if service == TRIGGER_SERVICE {
                self.read_block(block, pts, out);
            }
        }
    }

    /// Code by code, since the bytes that start a trigger also occur as parameters of ordinary captions.
    fn read_block(&mut self, mut block: &[u8], pts: Stamp, out: &mut Vec<(String, bool)>) {
        while let Some(code) = code_length(block).and_then(|length| block.split_off(..length)) {
            let [0x10, PRIVATE_DATA, flags, command, text @ ..] = code else { continue };
            let earlier = self.begun.take().filter(|(id, so_far, since)| {
                id == command && so_far.len() < MAX_TRIGGER && pts.since(*since) <= SEGMENT_PATIENCE
            });
            let (is_first, is_last) = (matches!(flags >> 6, 0 | 3), flags >> 7 == 1);
            let Some((_, mut whole, since)) = (if is_first { Some((*command, Vec::new(), pts)) } else { earlier })
            else {
                continue;
            };
            whole.extend(text);
            match command {
                _ if !is_last => self.begun = Some((*command, whole, since)),
                // Sources differ on whether 1 or 2 means direct execution, and 2 is also the URL of another server.
                0 | 1 => out.push((String::from_utf8_lossy(&whole).into(), *command == 1)),
                2 if whole.windows(2).any(|term| term == b"m=") => {
                    out.push((String::from_utf8_lossy(&whole).into(), true))
                }
                _ => {}
            }
        }
    }
}

fn code_length(block: &[u8]) -> Option<usize> {
    Some(match block {
        [0x10, code @ 0..=0x1F, ..] => 2 + usize::from(code >> 3),
        [0x10, 0x80..=0x87, ..] => 6,
        [0x10, 0x88..=0x8F, ..] => 7,
        [0x10, 0x90..=0x9F, length, ..] => 3 + usize::from(length & 0x1F),
        [0x10..=0x17 | 0x88..=0x8D, ..] => 2,
        [0x18..=0x1F | 0x90 | 0x92, ..] => 3,
        [0x91, ..] => 4,
        [0x97, ..] => 5,
        [0x98..=0x9F, ..] => 7,
        [_, ..] => 1,
        [] => return None,
    })
}
