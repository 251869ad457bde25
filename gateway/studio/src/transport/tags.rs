//! The stage that puts each timed ID3 tag beside its picture.

use semcast_signal::id3;
use semcast_signal::ts::{Stream, pes};

use super::Error;
use super::layout::Layout;
use super::packets::{self, Slot};
use super::pmt_editor::PmtEditor;
use super::position::{PositionTracker, SECOND};
use super::queue::{SendQueue, add_to};

/// More than a frame, so that a tag is there before the clock reaches it.
const LEAD: i64 = SECOND / 5;
const PREFETCH_EVERY: i64 = 5 * SECOND;
const METADATA: u8 = 0x15;
const PRIVATE_STREAM: u8 = 0xBD;
/// A longer tag goes on in PES packets without a time.
const MAX_PART: usize = 60_000;
const FORMAT: &[u8] = b"\xFF\xFFID3 \xFFID3 \x00";

#[derive(Debug)]
pub(super) struct Tags {
    pid: u16,
    media_pid: u16,
    pub clock: PositionTracker,
    /// Whole tags.
    queue: SendQueue,
    prefetch: Option<Vec<u8>>,
    prefetch_at: i64,
    /// Bytes still to come of a tag of the input, which ours must not interrupt.
    unfinished: usize,
}

impl Tags {
    /// Players read only one stream of tags, so the input's own is used where there is one.
    pub fn new(
        layout: &mut Layout,
        pmt_editor: &mut PmtEditor,
        clock: PositionTracker,
        prefetch: Option<&[u8]>,
    ) -> Result<Self, Error> {
        let is_id3 =
            |stream: &&Stream| stream.is_metadata() && !stream.descriptors.windows(4).any(|name| name == b"KLVA");
        let pid = match layout.pmt.streams.iter().find(is_id3) {
            Some(own) => own.pid,
            None => {
                let pid = layout.take_pid()?;
                pmt_editor
                    .descriptors
                    .extend([&[0x25, 15], FORMAT, &[0x1F], &layout.pmt.service.to_be_bytes()].concat());
                pmt_editor.streams.push(Stream {
                    kind: METADATA,
                    pid,
                    descriptors: [&[0x26, 13], FORMAT, &[0x0F]].concat(),
                });
                pid
            }
        };
        let (media_pid, prefetch) = (layout.media.pid, prefetch.map(id3::tag_of));
        Ok(Self { pid, media_pid, clock, queue: SendQueue::new(), prefetch, prefetch_at: 0, unfinished: 0 })
    }

    pub fn add(&mut self, at: i64, tag: Vec<u8>) {
        add_to(&mut self.queue, at, tag);
    }

    pub fn pass(&mut self, slots: &mut Vec<Slot>, out: &mut Vec<Slot>) {
        for slot in slots.drain(..) {
            if slot.is_on(self.pid) {
                self.follow_own(&slot);
            }
            if let Some(position) = self.clock.picture(&slot, self.media_pid)
                && (self.unfinished == 0 || self.queue.front().is_some_and(|(at, _)| at + SECOND < position))
            {
                self.send(position + LEAD, out);
            }
            out.push(slot);
        }
    }

    /// Sends the tags up to a position, in the order of their times.
    pub fn send(&mut self, until: i64, out: &mut Vec<Slot>) {
        while let Some(prefetch) = self.prefetch.clone().filter(|_| self.prefetch_at <= until) {
            self.queue
                .insert(self.queue.partition_point(|(at, _)| *at < self.prefetch_at), (self.prefetch_at, prefetch));
            self.prefetch_at += PREFETCH_EVERY;
        }
        while let Some((at, tag)) = self.queue.pop_front_if(|(at, _)| *at <= until) {
            for (index, part) in tag.chunks(MAX_PART).enumerate() {
                let [high, low] = (part.len() as u16 + 3).to_be_bytes();
                let timed = pes::header(PRIVATE_STREAM, self.clock.stamp_at(at), Some(part.len() as u16));
                let untimed = [0, 0, 1, PRIVATE_STREAM, high, low, 0x80, 0, 0];
                out.extend(packets::of_bytes(
                    self.pid,
                    true,
                    &[if index == 0 { &timed[..] } else { &untimed }, part].concat(),
                ));
            }
        }
    }

    fn follow_own(&mut self, slot: &Slot) {
        let header = slot.pes_header(self.pid);
        let data = slot.payload().get(header.as_ref().map_or(0, |header| header.size)..).unwrap_or_default();
        let begun = header.and_then(|header| header.pts).and_then(|_| id3::size(data));
        self.unfinished = begun.unwrap_or(self.unfinished).saturating_sub(data.len());
    }
}
