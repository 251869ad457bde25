//! Looks into the first seconds of a stream for cues that it has been given before.

use semcast_signal::ts::Framing;
use semcast_signal::{Carrier, Demux, Follow, Signal};

use super::packets::Slot;
use super::position::SECOND;

/// A time base comes every second, and a prefetch with the first picture.
const LOOK: i64 = 3 * SECOND;
const MARK: &[u8] = b"\"sEM_prefetch\"";

pub(super) struct ExistingCues {
    demux: Demux,
    pub has_triggers: bool,
    pub has_messages: bool,
}

impl ExistingCues {
    pub fn new(service: u16) -> Self {
        Self { demux: Demux::new(Framing::Packets, Follow::Only(service)), has_triggers: false, has_messages: false }
    }

    /// `position` is that of the latest picture.
    pub fn read(&mut self, slot: &Slot, position: i64) {
        if position > LOOK {
            return;
        }
        for signal in self.demux.push(&slot.bytes) {
            if let Signal::Message(message, _) = signal {
                self.has_triggers |= message.carrier == Carrier::Trigger;
                self.has_messages |= memchr::memmem::find(&message.bytes, MARK).is_some();
            }
        }
    }
}
