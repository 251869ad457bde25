//! Long-form sections and descriptor loops.

use crc::{CRC_32_MPEG_2, Crc, Table};

use crate::Malformed;
use crate::bytes::{Reader, put_uint};

/// The largest section, header and CRC included.
pub(super) const MAX_SIZE: usize = 4096;
const HEADER_SIZE: usize = 8;
const CRC_SIZE: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Section<'a> {
    pub table_id: u8,
    pub extension: u16,
    /// Five bits.
    pub version: u8,
    /// False for a table that is sent ahead of its time.
    pub current: bool,
    pub number: u8,
    pub last_number: u8,
    pub body: &'a [u8],
}

/// Something that does not fit the field that gives its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{what} has {size} bytes, and the limit is {limit}")]
pub struct TooLong {
    pub what: &'static str,
    pub size: usize,
    pub limit: usize,
}

impl TooLong {
    pub(crate) fn check(what: &'static str, size: usize, limit: usize) -> Result<(), Self> {
        if size > limit { Err(Self { what, size, limit }) } else { Ok(()) }
    }
}

impl<'a> Section<'a> {
    /// The only section of a current table.
    pub fn new(table_id: u8, extension: u16, version: u8, body: &'a [u8]) -> Self {
        Self { table_id, extension, version, current: true, number: 0, last_number: 0, body }
    }

    /// Reads a whole section. Its CRC is the caller's to check.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Malformed> {
        let mut reader = Reader::new(&bytes[..bytes.len().saturating_sub(CRC_SIZE)], "the section header");
        let table_id = reader.u8()?;
        if reader.u16()? & 0x8000 == 0 {
            return Err(Malformed::Invalid("the section's syntax flag"));
        }
        let extension = reader.u16()?;
        let flags = reader.u8()?;
        let (number, last_number) = (reader.u8()?, reader.u8()?);
        let (version, current) = (flags >> 1 & 0x1F, flags & 1 != 0);
        Ok(Self { table_id, extension, version, current, number, last_number, body: reader.rest() })
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>, TooLong> {
        let size = HEADER_SIZE + self.body.len() + CRC_SIZE;
        TooLong::check("the section", size, MAX_SIZE)?;
        // Service information sets the bit that MPEG's own tables clear.
        let flags = if self.table_id < 0x40 { 0xB000 } else { 0xF000 };
        let mut out = vec![self.table_id];
        put_uint(&mut out, flags | (size as u64 - 3), 2);
        put_uint(&mut out, self.extension.into(), 2);
        out.extend([0xC0 | (self.version & 0x1F) << 1 | u8::from(self.current), self.number, self.last_number]);
        out.extend_from_slice(self.body);
        out.extend(crc(&out).to_be_bytes());
        Ok(out)
    }
}

/// The size that a section's first three bytes give it.
pub(super) fn declared_size(start: &[u8]) -> Option<usize> {
    let &[_, high, low] = start.first_chunk()?;
    Some(3 + usize::from(u16::from_be_bytes([high, low]) & 0x0FFF))
}

/// Zero over a whole good section.
pub fn crc(bytes: &[u8]) -> u32 {
    static MPEG: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_MPEG_2);
    MPEG.checksum(bytes)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Descriptor<'a> {
    pub tag: u8,
    pub body: &'a [u8],
}

/// The descriptors of a loop. One that overruns the loop is an error, and the last item.
pub fn descriptors(bytes: &[u8]) -> impl Iterator<Item = Result<Descriptor<'_>, Malformed>> {
    let mut remaining = Some(Reader::new(bytes, "a descriptor"));
    std::iter::from_fn(move || {
        let mut reader = remaining.take().filter(|reader| !reader.is_empty())?;
        let descriptor = reader.u8().and_then(|tag| Ok(Descriptor { tag, body: reader.block8()? }));
        remaining = descriptor.is_ok().then_some(reader);
        Some(descriptor)
    })
}

/// The body of the first descriptor with this tag.
pub(crate) fn find_descriptor(bytes: &[u8], tag: u8) -> Option<&[u8]> {
    descriptors(bytes).flatten().find(|descriptor| descriptor.tag == tag).map(|descriptor| descriptor.body)
}

pub(crate) fn put_descriptor(out: &mut Vec<u8>, tag: u8, body: &[u8]) -> Result<(), TooLong> {
    TooLong::check("the descriptor", body.len(), u8::MAX.into())?;
    out.extend([tag, body.len() as u8]);
    out.extend_from_slice(body);
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_section_stops_at_4096_bytes() {
        assert_eq!(Section::new(0x3D, 0, 0, &[0; 4084]).to_bytes().unwrap().len(), 4096);
        let error = Section::new(0x3D, 0, 0, &[0; 4085]).to_bytes().unwrap_err();
        assert_eq!(error.to_string(), "the section has 4097 bytes, and the limit is 4096");
    }

    proptest! {
        #[test]
        fn a_written_section_reads_back(
            table_id: u8, extension: u16, version in 0..32u8, current: bool, number: u8, body in vec(any::<u8>(), 0..300),
        ) {
            let section = Section { table_id, extension, version, current, number, last_number: 255, body: &body };
            let bytes = section.to_bytes().unwrap();
            prop_assert_eq!((crc(&bytes), declared_size(&bytes)), (0, Some(bytes.len())));
            prop_assert_eq!(Section::parse(&bytes), Ok(section));
        }

        #[test]
        fn descriptors_cover_their_loop_or_end_in_an_error(bytes in vec(0..8u8, 0..40)) {
            match descriptors(&bytes).collect::<Result<Vec<_>, _>>() {
                Ok(all) => prop_assert_eq!(all.iter().map(|one| 2 + one.body.len()).sum::<usize>(), bytes.len()),
                Err(_) => prop_assert!(descriptors(&bytes).last().unwrap().is_err()),
            }
        }
    }
}
