//! Finds the caption data of each picture of a video stream, and puts it in presentation order.

use std::sync::LazyLock;

use memchr::memmem::Finder;

use crate::Stamp;
use crate::ts::Packet;
use crate::ts::pes::Header;

/// Caption data comes before a picture's first slice; in H.265 it may also follow the last.
const MAX_LEAD: usize = 8 << 10;
const MAX_PICTURE: usize = 4 << 20;
/// More than any encoder reorders.
const MAX_HELD: usize = 32;
pub const MPEG_2: u8 = 0x02;
pub const H_264: u8 = 0x1B;
pub const H_265: u8 = 0x24;
pub(super) const IN_SEI: &[u8] = b"\xB5\x00\x31GA94\x03";

static START_CODE: LazyLock<Finder> = LazyLock::new(|| Finder::new(&[0, 0, 1]));

#[derive(Debug, Default)]
pub(crate) struct Pictures {
    start: Vec<u8>,
    /// How much of `start` has been searched for a slice.
    searched: usize,
    /// In presentation order.
    held: Vec<(Stamp, Vec<u8>)>,
    last_pts: Stamp,
}

impl Pictures {
    pub fn is_video(stream_type: u8) -> bool {
        matches!(stream_type, MPEG_2 | H_264 | H_265)
    }

    /// Whether it wants the packets that go on with a picture.
    pub fn is_collecting(&self) -> bool {
        !self.start.is_empty()
    }

    /// Gives the triplets of each picture that no later one will come before.
    pub fn push(&mut self, packet: Packet<'_>, stream_type: u8) -> Vec<(Stamp, Vec<u8>)> {
        let mut out = if packet.starts_unit() { self.read(stream_type) } else { Vec::new() };
        if packet.starts_unit() || self.is_collecting() {
            self.start.extend_from_slice(packet.payload().unwrap_or_default());
            let from = std::mem::replace(&mut self.searched, self.start.len().saturating_sub(3)).max(4);
            let unsearched = self.start.get(from..).unwrap_or_default();
            let has_slice = || {
                START_CODE
                    .find_iter(unsearched)
                    .filter_map(|at| unsearched.get(at + 3))
                    .any(|&code| is_slice(code, stream_type))
            };
            let limit = if stream_type == H_265 { MAX_PICTURE } else { MAX_LEAD };
            if self.start.len() >= limit || (stream_type != H_265 && has_slice()) {
                out.extend(self.read(stream_type));
            }
        }
        out
    }

    pub fn finish(&mut self, stream_type: u8) -> Vec<(Stamp, Vec<u8>)> {
        [self.read(stream_type), std::mem::take(&mut self.held)].concat()
    }

    fn read(&mut self, stream_type: u8) -> Vec<(Stamp, Vec<u8>)> {
        let start = std::mem::take(&mut self.start);
        self.searched = 0;
        let Some(header) = Header::parse(&start) else { return Vec::new() };
        let pts = header.pts.unwrap_or(self.last_pts);
        // After a jump, what is held belongs to the time before it.
        let has_jumped = pts.since(std::mem::replace(&mut self.last_pts, pts)).abs() > 10 * Stamp::HZ;
        let mut out = if has_jumped { std::mem::take(&mut self.held) } else { Vec::new() };
        let triplets = triplets(start.get(header.size..).unwrap_or_default(), stream_type);
        if !triplets.is_empty() {
            self.held.insert(self.held.partition_point(|(held, _)| held.since(pts) <= 0), (pts, triplets));
        }
        let shown = self.held.partition_point(|(held, _)| held.since(header.dts.unwrap_or(pts)) <= 0);
        out.extend(self.held.drain(..shown.max(self.held.len().saturating_sub(MAX_HELD))));
        out
    }
}

fn is_slice(code: u8, stream_type: u8) -> bool {
    if stream_type == MPEG_2 { (0x01..=0xAF).contains(&code) } else { (1..=5).contains(&(code & 0x1F)) }
}

/// The caption data in a picture's bytes.
pub fn triplets(stream: &[u8], stream_type: u8) -> Vec<u8> {
    let starts: Vec<_> = START_CODE.find_iter(stream).chain([stream.len()]).collect();
    let mut all = Vec::new();
    for unit in starts.windows(2).map(|pair| &stream[pair[0] + 3..pair[1]]) {
        let messages = match (stream_type, unit) {
            (MPEG_2, _) => unit.strip_prefix(b"\xB2GA94\x03").map(Vec::from).into_iter().collect(),
            (H_264, [kind, rest @ ..]) if kind & 0x1F == 6 => in_sei(rest),
            (H_265, [kind, _, rest @ ..]) if matches!(kind >> 1, 39 | 40) => in_sei(rest),
            _ => Vec::new(),
        };
        for data in messages {
            if let [flags, _, rest @ ..] = &data[..] {
                all.extend(rest.chunks_exact(3).take(usize::from(flags & 0x1F)).flatten());
            }
        }
    }
    all
}

fn in_sei(escaped: &[u8]) -> Vec<Vec<u8>> {
    let is_escape = |at: usize| at >= 2 && escaped[at - 2..=at] == [0, 0, 3];
    let plain: Vec<u8> = (0..escaped.len()).filter(|&at| !is_escape(at)).map(|at| escaped[at]).collect();
    let (mut rest, mut found) = (&plain[..], Vec::new());
    let number = |rest: &mut &[u8]| {
        let full = rest.iter().take_while(|&&byte| byte == 0xFF).count();
        rest.split_off(..=full).map(|bytes| 255 * full + usize::from(bytes[full]))
    };
    while let (Some(kind), Some(body)) = (number(&mut rest), number(&mut rest).and_then(|size| rest.split_off(..size)))
    {
        found.extend(body.strip_prefix(IN_SEI).filter(|_| kind == 4).map(Vec::from));
    }
    found
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::atsc::Captions;
    use crate::atsc::caption_unit;

    proptest! {
        #[test]
        fn a_trigger_of_one_or_two_segments_reads_back(trigger in "[!-~]{1,52}") {
            let read = Captions::default().push(Stamp::new(0), &triplets(&caption_unit(&trigger).unwrap(), H_264));
            prop_assert_eq!(read, [(trigger, false)]);
        }

        #[test]
        fn a_broken_unit_costs_only_itself(noise in prop::collection::vec(prop::sample::select(&[0, 1, 3, 4, 6, 0xFF][..]), 0..40)) {
            let stream = [noise, caption_unit("a/b").unwrap()].concat();
            prop_assert_eq!(Captions::default().push(Stamp::new(0), &triplets(&stream, H_264)).len(), 1);
        }
    }
}
