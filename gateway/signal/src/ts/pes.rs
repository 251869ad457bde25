//! PES headers, and the ID3 tags that follow them.

use super::Packet;
use crate::manifest::MAX_MESSAGE;
use crate::{Malformed, Stamp, id3};

#[derive(Debug)]
pub struct Header {
    stream_id: u8,
    pub pts: Option<Stamp>,
    pub dts: Option<Stamp>,
    pub size: usize,
}

impl Header {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let [0, 0, 1, stream_id, _, _, _, flags, length] = *payload.first_chunk::<9>()? else { return None };
        let stamp = |at: usize, flag: u8| {
            let [a, b, c, d, e] = payload.get(at..)?.first_chunk::<5>().filter(|_| flags & flag != 0)?.map(u64::from);
            Some(Stamp::new((a >> 1 & 7) << 30 | b << 22 | c >> 1 << 15 | d << 7 | e >> 1))
        };
        Some(Self { stream_id, pts: stamp(9, 0x80), dts: stamp(14, 0x40), size: 9 + usize::from(length) })
    }

    pub fn is_media(&self) -> bool {
        (0xC0..=0xEF).contains(&self.stream_id)
    }
}

/// A PES header with a time stamp. `length` is that of what follows it; video may leave it open.
pub fn header(stream_id: u8, pts: Stamp, length: Option<u16>) -> [u8; 14] {
    let (ticks, [high, low]) = (pts.ticks(), length.map_or(0, |length| length + 8).to_be_bytes());
    let [a, b, c, d, e] =
        [ticks >> 29 | 0x21, ticks >> 22, ticks >> 14 | 1, ticks >> 7, ticks << 1 | 1].map(|part| part as u8);
    [0, 0, 1, stream_id, high, low, 0x84, 0x80, 5, a, b, c, d, e]
}

type StampedTag = (Vec<u8>, Option<Stamp>);

/// Gives each tag of a PID as soon as it is whole, since the next packet may be minutes away.
#[derive(Debug, Default)]
pub(crate) struct TagAssembler {
    bytes: Vec<u8>,
    pts: Option<Stamp>,
    /// Bytes of a PES header that did not fit in its first packet.
    header_left: usize,
    last: Vec<u8>,
}

impl TagAssembler {
    pub fn push(&mut self, packet: Packet<'_>) -> Vec<Result<StampedTag, Malformed>> {
        let (Some(mut payload), mut out) = (packet.payload(), Vec::new()) else { return Vec::new() };
        // A packet may be sent twice.
        if std::mem::replace(&mut self.last, packet.0.to_vec()) == packet.0 {
            return out;
        }
        if let Some(header) = Header::parse(payload).filter(|_| packet.starts_unit()) {
            // A long tag goes on in packets without a time.
            if header.pts.is_some() && id3::size(&std::mem::take(&mut self.bytes)).is_some() {
                out.push(Err(Malformed::CutShort("an ID3 tag")));
            }
            (self.pts, self.header_left) = (header.pts.or(self.pts), header.size);
        }
        let skipped = self.header_left.min(payload.len());
        (payload, self.header_left) = (&payload[skipped..], self.header_left - skipped);
        self.bytes.extend_from_slice(payload);
        loop {
            // Filler, or the header of a metadata cell, may stand before a tag.
            let start = self.bytes.windows(id3::HEADER).position(|start| id3::size(start).is_some());
            self.bytes.drain(..start.unwrap_or(self.bytes.len().saturating_sub(id3::HEADER)));
            match id3::size(&self.bytes) {
                Some(size) if size > MAX_MESSAGE => {
                    self.bytes.clear();
                    out.push(Err(Malformed::Invalid("an ID3 tag over the limit of 256 KiB")));
                }
                Some(size) if size <= self.bytes.len() => out.push(Ok((self.bytes.drain(..size).collect(), self.pts))),
                _ => return out,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::ts::PacketWriter;

    proptest! {
        #[test]
        fn tags_come_out_whole_with_their_time(sizes in prop::collection::vec(0..900usize, 1..5), pts in 0..1u64 << 33) {
            let tags: Vec<_> = sizes.iter().map(|&size| [&b"ID3\x04\0\0\0\0"[..], &[(size >> 7) as u8, size as u8 & 0x7F], &vec![7; size]].concat()).collect();
            let stamp = [pts >> 29 | 1, pts >> 22, pts >> 14 | 1, pts >> 7, pts << 1 | 1].map(|part| part as u8);
            let (mut writer, mut assembler) = (PacketWriter::default(), TagAssembler::default());
            tags.iter().for_each(|tag| writer.unit(9, &[&[0, 0, 1, 0xBD, 0, 0, 0x84, 0x80, 5][..], &stamp, tag].concat()));
            let read: Vec<_> = writer.take().as_chunks().0.iter().flat_map(|packet| assembler.push(Packet(packet))).collect();
            prop_assert_eq!(read, tags.into_iter().map(|tag| Ok((tag, Some(Stamp::new(pts))))).collect::<Vec<_>>());
        }
    }
}
