//! From the bytes of a broadcast to its messages, programmes and clocks.

mod applications;
mod continuity;
mod cues;
mod guide;
mod item;
mod messages;
mod multiplex;
mod pids;
mod services;
mod signal;
mod stream_events;

use std::time::Duration;

pub use applications::AppSignal;
pub use continuity::Dropout;
pub use item::{CaptionTrigger, Item};
use multiplex::{Location, Multiplex};
pub use services::Follow;
pub use signal::{Fault, FaultKind, Programme, ServiceSummary, Signal, Summary};

use crate::Reading;
use crate::ts::{BareSections, Framer, Framing, Packet, Piece};

/// Reads a multiplex.
///
/// Give it the input in chunks of any size through [`read`](Self::read), then call [`read_end`](Self::read_end).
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

    /// For a signal that is on air, where a programme may be sent twice. When another broadcast begins,
    /// [`Signal::Retuned`] says so, and its messages are no repeats of the last one's.
    #[must_use]
    pub fn live(mut self) -> Self {
        self.multiplex.is_live = true;
        self
    }

    #[must_use]
    pub fn read(&mut self, bytes: &[u8]) -> Vec<Item> {
        self.cut(bytes, false);
        self.multiplex.take_items()
    }

    /// The input has ended: gives what was held back for more of it.
    #[must_use]
    pub fn read_end(&mut self) -> Vec<Item> {
        self.cut(&[], true);
        self.multiplex.finish();
        self.multiplex.flush_video();
        self.multiplex.take_items()
    }

    /// As [`read`](Self::read), but with only signals. A trigger is a silent message.
    #[must_use]
    pub fn push(&mut self, bytes: &[u8]) -> Vec<Signal> {
        self.read(bytes).into_iter().filter_map(Item::into_signal).collect()
    }

    /// The same for [`read_end`](Self::read_end).
    #[must_use]
    pub fn finish(&mut self) -> Vec<Signal> {
        self.read_end().into_iter().filter_map(Item::into_signal).collect()
    }

    /// A [live](Self::live) input gave nothing for this long. The next clock reference shows whether it goes on.
    pub fn silence(&mut self, lasted: Duration) {
        self.multiplex.silence(lasted);
    }

    /// Has the tables of applications given again when they next come round.
    pub fn forget_applications(&mut self) {
        self.multiplex.forget_applications();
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
        multiplex.release_held();
    }
}
