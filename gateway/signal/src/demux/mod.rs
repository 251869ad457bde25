//! From the bytes of a broadcast to its messages, programmes and clocks.

mod applications;
mod cues;
mod guide;
mod messages;
mod multiplex;
mod pids;
mod services;
mod signal;
mod stream_events;

pub use applications::AppSignal;
use multiplex::{Location, Multiplex};
pub use services::Follow;
pub use signal::{Fault, FaultKind, Programme, ServiceSummary, Signal, Summary};

use crate::Reading;
use crate::ts::{BareSections, Framer, Framing, Packet, Piece};

/// Reads a multiplex.
///
/// Give it the input in chunks of any size through [`push`](Self::push), then call [`finish`](Self::finish).
/// Damage comes out as [`Signal::Fault`] and never stops it. Its memory does not grow with the input.
#[derive(Debug)]
pub struct Demux {
    cutter: Cutter,
    multiplex: Multiplex,
}

#[derive(Debug)]
enum Cutter {
    Packets(Framer),
    Sections(BareSections),
}

impl Cutter {
    fn new(framing: Framing) -> Self {
        match framing {
            Framing::Packets => Self::Packets(Framer::default()),
            Framing::Sections => Self::Sections(BareSections::default()),
        }
    }
}

impl Demux {
    pub fn new(framing: Framing, follow: Follow) -> Self {
        Self { cutter: Cutter::new(framing), multiplex: Multiplex::new(follow) }
    }

    #[must_use]
    pub fn reading(mut self, reading: Reading) -> Self {
        self.multiplex.guide.reading = reading;
        self
    }

    #[must_use]
    pub fn push(&mut self, bytes: &[u8]) -> Vec<Signal> {
        self.cut(bytes, false);
        std::mem::take(&mut self.multiplex.out)
    }

    /// The input has ended: gives what was held back for more of it.
    #[must_use]
    pub fn finish(&mut self) -> Vec<Signal> {
        self.cut(&[], true);
        self.multiplex.finish();
        self.multiplex.flush_video();
        std::mem::take(&mut self.multiplex.out)
    }

    /// Starts on a new connection to the same source. Messages and programmes already given are not given again.
    pub fn resume(&mut self, framing: Framing) {
        self.cutter = Cutter::new(framing);
        self.multiplex.interrupt();
    }

    pub fn summary(&self) -> Summary {
        let packet_size = match &self.cutter {
            Cutter::Packets(framer) => framer.packet_size(),
            Cutter::Sections(_) => None,
        };
        Summary { packet_size, ..self.multiplex.summary() }
    }

    fn cut(&mut self, bytes: &[u8], last: bool) {
        let multiplex = &mut self.multiplex;
        let bare = |offset| Location { offset, pid: None };
        match &mut self.cutter {
            Cutter::Packets(framer) => framer.push(bytes, last, |piece| match piece {
                Piece::Whole { offset, bytes } => {
                    if let Some(packet) = bytes.first_chunk() {
                        multiplex.handle_packet(offset, Packet(packet));
                    }
                }
                Piece::Skipped { offset, length } => multiplex.fault(bare(offset), FaultKind::LostSync { length }),
            }),
            Cutter::Sections(sections) => sections.push(bytes, last, |piece| match piece {
                Piece::Whole { offset, bytes } => multiplex.handle_section(bare(offset), bytes),
                Piece::Skipped { offset, length } => multiplex.fault(bare(offset), FaultKind::NoSection { length }),
            }),
        }
    }
}
