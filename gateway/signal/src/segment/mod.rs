//! The messages inside a media segment of any container.

mod mp4;
mod opening;
mod packed_audio;

use jiff::SignedDuration;
pub use mp4::{boxes, index};
pub use opening::Opening;
pub use packed_audio::{Piece, pieces};

use crate::manifest::{Found, MAX_EVENTS, Timed, is_html};
use crate::ts::{Framing, PACKET_SIZE, Packet, pes};
use crate::{Demux, FaultKind, Follow, MediaTime, Signal, Span, Stamp, When};

/// Bytes of a segment.
pub const MAX_SEGMENT: usize = 64 << 20;
/// A message further than this from its segment's start is on some other clock.
const MAX_LEAD: SignedDuration = SignedDuration::from_hours(1);

/// Times are on the media's own timeline until they are moved.
#[derive(Debug, Default)]
pub struct Contents {
    /// The time at which the segment starts.
    pub first: Option<MediaTime>,
    pub found: Found,
    pub outdates_manifest: bool,
}

/// Reads the segments of one track in order, since a time stamp wraps and a tag may span two of them.
#[derive(Debug, Default)]
pub struct SegmentReader {
    demux: Option<Demux>,
    last_ticks: Option<i64>,
    /// How long the sound of the first segment ran before its first picture.
    first_lead: Option<SignedDuration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Container {
    Mp4,
    PackedAudio,
    Transport,
}

impl Container {
    /// By a segment's first bytes.
    pub fn of(start: &[u8]) -> Option<Self> {
        if mp4::starts(start) {
            Some(Self::Mp4)
        } else if packed_audio::starts(start) {
            Some(Self::PackedAudio)
        } else {
            let framing = Framing::detect(&start[..start.len().min(1 << 16)], true);
            (framing == Some(Framing::Packets)).then_some(Self::Transport)
        }
    }
}

/// Whether this is the start of a segment that is not a transport stream.
pub fn is_lone_segment(start: &[u8]) -> bool {
    mp4::starts(start) || packed_audio::starts(start)
}

impl SegmentReader {
    /// `usual_start` is the segment's start on the media's timeline, where the manifest knows it.
    pub fn read(&mut self, bytes: &[u8], init: &[u8], usual_start: Option<MediaTime>) -> Contents {
        match Container::of(bytes) {
            Some(Container::Mp4) => mp4::read(bytes, init, usual_start),
            Some(Container::PackedAudio) => packed_audio::read(bytes, |stamp| self.advance(stamp)),
            Some(Container::Transport) => self.read_packets(bytes, init),
            None => {
                let is_page = is_html(&String::from_utf8_lossy(&bytes[..bytes.len().min(1024)]));
                let fault = if is_page {
                    "it is an HTML page, not a segment"
                } else {
                    "it is no kind of segment that can hold messages"
                };
                Contents { found: Found { faults: vec![fault.into()], ..Found::default() }, ..Contents::default() }
            }
        }
    }

    fn read_packets(&mut self, bytes: &[u8], init: &[u8]) -> Contents {
        let first = first_stamp(bytes).map(|stamp| self.advance(stamp));
        let demux = self.demux.get_or_insert_with(|| Demux::new(Framing::Packets, Follow::All));
        let signals = [demux.push(init), demux.push(bytes), demux.finish()].concat();
        // A playlist's lengths go from picture to picture, while the sound's lead differs in each segment.
        let lead = Opening::of_packets(bytes).map(|opening| opening.start() - opening.sample);
        let excess = lead.map(|lead| lead - *self.first_lead.get_or_insert(lead)).unwrap_or_default();
        let (mut contents, mut now) =
            (Contents { first: first.map(|first| first + excess), ..Contents::default() }, first);
        for signal in signals {
            match signal {
                Signal::Pcr { pcr, .. } => now = Some(self.time_of(pcr)).max(first),
                Signal::Message(mut message, when)
                    if contents.found.messages.len() < MAX_EVENTS && !message.is_silent =>
                {
                    message.media_time = if let When::Pts(pts) = when { Some(self.time_of(pts)) } else { now };
                    // A cancellation has to come before the time of what it withdraws.
                    let cancels = message.spans.iter().any(|span| matches!(span, Span::Cancel { .. }));
                    contents.found.add(Timed::placed(if cancels { now } else { message.media_time }, *message));
                }
                // Many packagers start their counters afresh in each segment.
                Signal::Fault(fault) if !matches!(fault.kind, FaultKind::CounterGap { .. }) => {
                    contents.found.faults.push(fault.to_string())
                }
                _ => {}
            }
        }
        contents
    }

    fn advance(&mut self, stamp: Stamp) -> MediaTime {
        MediaTime::from_ticks(*self.last_ticks.insert(self.ticks_of(stamp)))
    }

    fn time_of(&self, stamp: Stamp) -> MediaTime {
        MediaTime::from_ticks(self.ticks_of(stamp))
    }

    fn ticks_of(&self, stamp: Stamp) -> i64 {
        let near = self.last_ticks.map(|last| last + stamp.since(Stamp::new(last.cast_unsigned())));
        near.filter(|&ticks| ticks >= 0).unwrap_or(stamp.ticks().cast_signed())
    }
}

impl Contents {
    /// For DASH, where the media's time zero is at `origin`, and messages are told in presentation time.
    pub fn move_origin(&mut self, origin: MediaTime) {
        let shift = origin - MediaTime::default();
        for timed in &mut self.found.messages {
            for time in [&mut timed.at, &mut timed.until, &mut timed.message.media_time] {
                *time = time.map(|time| time + shift);
            }
        }
    }

    /// For HLS, where each segment's first sample is at its place in the playlist, whatever its time stamp.
    pub fn anchor(&mut self, start: MediaTime) {
        for timed in &mut self.found.messages {
            let lead = timed.at.zip(self.first).map(|(at, first)| at - first).filter(|lead| lead.abs() < MAX_LEAD);
            let at = start + lead.unwrap_or_default();
            (timed.at, timed.until) = (Some(at), timed.until.zip(timed.at).map(|(until, old)| at + (until - old)));
        }
    }
}

/// The earliest of the first time stamps of the audio and video streams.
fn first_stamp(bytes: &[u8]) -> Option<Stamp> {
    let packets = bytes.as_chunks::<PACKET_SIZE>().0.iter().map(Packet).filter(|packet| packet.starts_unit());
    let stamps = packets.filter_map(|packet| pes::Header::parse(packet.payload()?)).filter(|header| header.is_media());
    stamps
        .filter_map(|header| header.pts)
        .take(8)
        .reduce(|first, stamp| if stamp.since(first) < 0 { stamp } else { first })
}
