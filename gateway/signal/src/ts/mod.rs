//! MPEG-2 transport streams: packets, sections, and the tables that list services.

mod assembler;
mod bare;
mod framer;
mod packet;
pub mod pes;
mod psi;
mod section;
mod writer;

pub use assembler::{Assembled, Assembler};
pub(crate) use bare::BareSections;
pub use framer::Framer;
pub use packet::{NULL_PID, PACKET_SIZE, Packet};
pub use psi::{Pat, Pmt, Stream};
pub use section::crc;
pub use section::{Descriptor, Section, TooLong, descriptors};
pub(crate) use section::{find_descriptor, put_descriptor};
pub use writer::PacketWriter;

/// How sections are wrapped in an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// Packets of 188, 192 or 204 bytes.
    Packets,
    /// Whole sections back to back.
    Sections,
}

impl Framing {
    /// Tells the framing from the first bytes of an input, `whole` if no more will come. `None` while they
    /// show neither.
    pub fn detect(start: &[u8], whole: bool) -> Option<Self> {
        // A section of the carousel may quote packets, so a good CRC at the very start is the stronger sign.
        if bare::starts_with_section(start) {
            Some(Self::Sections)
        } else if framer::holds_packets(start, whole) {
            Some(Self::Packets)
        } else {
            (whole && bare::holds_section(start)).then_some(Self::Sections)
        }
    }
}

/// What an input is cut into.
#[derive(Debug, PartialEq, Eq)]
pub enum Piece<'a> {
    /// A packet or a section.
    Whole { offset: u64, bytes: &'a [u8] },
    /// Bytes that belong to neither.
    Skipped { offset: u64, length: u64 },
}
