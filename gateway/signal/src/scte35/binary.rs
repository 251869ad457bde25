//! The splice information section.

use super::{Cue, Segmentation, TABLE_ID, seconds};
use crate::Malformed;
use crate::bytes::Reader;
use crate::ts::{crc, descriptors};

const LENGTH_NOT_STATED: usize = 0xFFF;
const SEGMENTATION: u8 = 0x02;
const LOW_33: u64 = (1 << 33) - 1;

impl Cue {
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut reader = Reader::new(bytes, "the SCTE-35 section");
        if reader.u8()? != TABLE_ID {
            return Err(Malformed::Invalid("the SCTE-35 table id"));
        }
        let body = reader.block12()?;
        if crc(&bytes[..3 + body.len()]) != 0 {
            return Err(Malformed::Invalid("the SCTE-35 section's CRC"));
        }
        let mut reader = Reader::new(body, "the SCTE-35 section");
        let (_protocol, timing, _key) = (reader.u8()?, reader.uint(5)?, reader.u8()?);
        if timing >> 39 == 1 {
            return Ok(Self { command: "encrypted", ..Self::default() });
        }
        let (length, kind, mut cue) = (reader.uint(3)? as usize & 0xFFF, reader.u8()?, Self::default());
        let (mut command, mut pts) = (reader, None);
        cue.command = match kind {
            0x00 => "splice_null",
            0x04 => "splice_schedule",
            0x05 => {
                pts = cue.read_insert(&mut command)?;
                "splice_insert"
            }
            0x06 => {
                pts = splice_time(&mut command)?;
                "time_signal"
            }
            0x07 => "bandwidth_reservation",
            _ => "private_command",
        };
        cue.at(pts, timing & LOW_33);
        match length {
            LENGTH_NOT_STATED if matches!(kind, 0 | 5..=7) => reader = command,
            LENGTH_NOT_STATED => return Ok(cue),
            _ => drop(reader.take(length)?),
        }
        let length = reader.u16()?;
        for descriptor in descriptors(reader.take(length.into())?).flatten().filter(|one| one.tag == SEGMENTATION) {
            cue.segments.extend(descriptor.body.strip_prefix(b"CUEI").and_then(|body| Segmentation::parse(body).ok()));
        }
        Ok(cue)
    }

    fn read_insert(&mut self, reader: &mut Reader<'_>) -> Result<Option<u64>, Malformed> {
        (self.event_id, self.cancel) = (Some(reader.uint(4)? as u32), Some(reader.u8()? & 0x80 != 0));
        if self.cancel == Some(true) {
            return Ok(None);
        }
        let flags = reader.u8()?;
        let [out, whole_programme, has_duration, immediate] = [0x80, 0x40, 0x20, 0x10].map(|bit| flags & bit != 0);
        (self.out_of_network, self.immediate) = (Some(out), Some(immediate));
        let mut pts = None;
        for _ in 0..if whole_programme { 1 } else { reader.u8()? } {
            reader.take(usize::from(!whole_programme))?;
            pts = pts.or(if immediate { None } else { splice_time(reader)? });
        }
        if has_duration {
            let bits = reader.uint(5)?;
            (self.auto_return, self.duration) = (Some(bits >> 39 == 1), Some(seconds(bits & LOW_33)));
        }
        reader.take(4)?;
        Ok(pts)
    }
}

impl Segmentation {
    fn parse(body: &[u8]) -> Result<Self, Malformed> {
        let mut reader = Reader::new(body, "the segmentation descriptor");
        let mut segment =
            Self { event_id: reader.uint(4)? as u32, cancel: reader.u8()? & 0x80 != 0, ..Self::default() };
        if segment.cancel {
            return Ok(segment);
        }
        let flags = reader.u8()?;
        if flags & 0x80 == 0 {
            let components = reader.u8()?;
            reader.take(6 * usize::from(components))?;
        }
        segment.duration = (flags & 0x40 != 0).then(|| reader.uint(5)).transpose()?.map(seconds);
        (segment.upid_type, segment.upid) = (Some(reader.u8()?), Some(hex::encode(reader.block8()?)));
        segment.kind = Some(reader.u8()?);
        Ok(segment)
    }
}

fn splice_time(reader: &mut Reader<'_>) -> Result<Option<u64>, Malformed> {
    let first = reader.u8()?;
    (first & 0x80 != 0).then(|| Ok(u64::from(first & 1) << 32 | reader.uint(4)?)).transpose()
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::bytes::put_uint;

    fn section(adjustment: u64, length: usize, kind: u8, rest: &[u8]) -> Vec<u8> {
        let mut out = vec![TABLE_ID];
        for (value, width) in
            [(15 + rest.len() as u64, 2), (adjustment, 6), (0xFF_F000 | length as u64, 4), (kind.into(), 1)]
        {
            put_uint(&mut out, value, width);
        }
        out.extend(rest);
        out.extend(crc(&out).to_be_bytes());
        out
    }

    proptest! {
        #[test]
        fn a_splice_time_wraps_and_needs_no_stated_length(pts in 0..=LOW_33, adjustment in 0..=LOW_33, stated: bool) {
            let mut insert = vec![0, 0, 0, 7, 0x7F, 0xCF];
            put_uint(&mut insert, 0xFE << 32 | pts, 5);
            insert.extend([0; 6]);
            let cue = Cue::parse(&section(adjustment, if stated { 15 } else { LENGTH_NOT_STATED }, 5, &insert))?;
            prop_assert_eq!((cue.event_id, cue.out_of_network), (Some(7), Some(true)));
            prop_assert_eq!(cue.pts.unwrap().ticks(), (pts + adjustment) % (1 << 33));
        }

        #[test]
        fn any_command_is_read_or_refused_and_a_flipped_bit_is_refused(kind in 0..9u8, rest in vec(any::<u8>(), 0..40), at: prop::sample::Index) {
            let mut bytes = section(0, LENGTH_NOT_STATED, kind, &rest);
            prop_assert!(Cue::parse(&bytes).map_or(true, |cue| !cue.command.is_empty()));
            *at.get_mut(&mut bytes) ^= 4;
            prop_assert!(Cue::parse(&bytes).is_err());
        }
    }
}
