//! The PAT and the PMT, which say what a multiplex holds.

use super::section::{Section, TooLong, find_descriptor};
use crate::Malformed;
use crate::bytes::{Reader, put_block12, put_uint};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pat {
    pub stream_id: u16,
    /// Each service's id and the PID of its PMT.
    pub services: Vec<(u16, u16)>,
}

impl Pat {
    pub const PID: u16 = 0;
    pub const TABLE_ID: u8 = 0x00;

    pub fn parse(section: &Section<'_>) -> Result<Self, Malformed> {
        let mut reader = Reader::new(section.body, "the PAT");
        let mut services = Vec::new();
        while !reader.is_empty() {
            let (service, pid) = (reader.u16()?, reader.pid()?);
            // Service 0 names the network table.
            if service != 0 {
                services.push((service, pid));
            }
        }
        Ok(Self { stream_id: section.extension, services })
    }

    pub fn to_section(&self, version: u8) -> Result<Vec<u8>, TooLong> {
        let mut body = Vec::new();
        for &(service, pid) in &self.services {
            put_uint(&mut body, service.into(), 2);
            put_pid(&mut body, pid);
        }
        Section::new(Self::TABLE_ID, self.stream_id, version, &body).to_bytes()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pmt {
    pub service: u16,
    pub pcr_pid: u16,
    pub descriptors: Vec<u8>,
    pub streams: Vec<Stream>,
}

impl Pmt {
    pub const TABLE_ID: u8 = 0x02;

    pub fn parse(section: &Section<'_>) -> Result<Self, Malformed> {
        let mut reader = Reader::new(section.body, "the PMT");
        let (pcr_pid, descriptors) = (reader.pid()?, reader.block12()?.to_vec());
        let mut streams = Vec::new();
        while !reader.is_empty() {
            streams.push(Stream { kind: reader.u8()?, pid: reader.pid()?, descriptors: reader.block12()?.to_vec() });
        }
        Ok(Self { service: section.extension, pcr_pid, descriptors, streams })
    }

    pub fn to_section(&self, version: u8) -> Result<Vec<u8>, TooLong> {
        let mut body = Vec::new();
        put_pid(&mut body, self.pcr_pid);
        put_block12(&mut body, &self.descriptors);
        for stream in &self.streams {
            body.push(stream.kind);
            put_pid(&mut body, stream.pid);
            put_block12(&mut body, &stream.descriptors);
        }
        Section::new(Self::TABLE_ID, self.service, version, &body).to_bytes()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stream {
    /// The stream_type.
    pub kind: u8,
    pub pid: u16,
    pub descriptors: Vec<u8>,
}

impl Stream {
    const COMPONENT_TAG: u8 = 0x52;
    const DATA_COMPONENT: u8 = 0xFD;

    /// A stream for event messages.
    pub fn data(pid: u16, component_tag: u8) -> Self {
        Self { kind: 0x0D, pid, descriptors: vec![Self::COMPONENT_TAG, 1, component_tag] }
    }

    /// Whether it holds DSM-CC sections. Japan marks them all 0x0D; Brazil also uses the two narrower types.
    pub fn is_data(&self) -> bool {
        matches!(self.kind, 0x0B..=0x0D)
    }

    /// Whether it holds messages of any carrier, or private sections such as an AIT.
    pub fn has_messages(&self) -> bool {
        self.is_data() || self.is_metadata() || matches!(self.kind, 0x05 | crate::scte35::STREAM_TYPE)
    }

    /// Whether it holds timed ID3. Some muxers mark that as private data, with a descriptor to say so.
    pub fn is_metadata(&self) -> bool {
        self.kind == 0x15 || (self.kind == 0x06 && self.descriptors.windows(4).any(|name| name == b"ID3 "))
    }

    /// The name by which applications know this stream.
    pub fn component_tag(&self) -> Option<u8> {
        find_descriptor(&self.descriptors, Self::COMPONENT_TAG)?.first().copied()
    }

    /// Whether it has a descriptor that only ISDB uses.
    pub fn is_isdb(&self) -> bool {
        find_descriptor(&self.descriptors, Self::DATA_COMPONENT).is_some()
    }
}

fn put_pid(out: &mut Vec<u8>, pid: u16) {
    put_uint(out, (0xE000 | pid).into(), 2);
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_pat_reads_back(stream_id: u16, services in vec((1..=u16::MAX, 0..0x2000u16), 0..20)) {
            let pat = Pat { stream_id, services };
            prop_assert_eq!(Pat::parse(&Section::parse(&pat.to_section(1).unwrap()).unwrap()), Ok(pat));
        }

        #[test]
        fn a_pmt_reads_back_and_a_cut_one_is_refused(
            service: u16, pcr_pid in 0..0x2000u16, streams in vec((any::<u8>(), 0..0x2000u16, vec(any::<u8>(), 0..20)), 0..12),
        ) {
            let streams = streams.into_iter().map(|(kind, pid, descriptors)| Stream { kind, pid, descriptors }).collect();
            let pmt = Pmt { service, pcr_pid, descriptors: vec![0xC1, 1, 0x84], streams };
            let bytes = pmt.to_section(1).unwrap();
            prop_assert_eq!(Pmt::parse(&Section::parse(&bytes).unwrap()), Ok(pmt));
            let cut = Section::parse(&bytes[..bytes.len() - 1]).unwrap();
            prop_assert_eq!(Pmt::parse(&cut), Err(Malformed::CutShort("the PMT")));
        }
    }
}
