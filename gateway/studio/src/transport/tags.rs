//! Timed ID3: the stage that puts each tag beside its picture, and the same for the segments of a playlist.

use std::collections::VecDeque;

use semcast_signal::ts::{Framer, Stream, pes};
use semcast_signal::{Stamp, id3};

use super::Error;
use super::clock::{Clock, SECOND};
use super::events::{Agenda, add_to};
use super::layout::Layout;
use super::listing::Listing;
use super::output::Output;
use super::packets::{self, Slot};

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
    clock: Clock,
    /// Whole tags.
    agenda: Agenda,
    prefetch: Option<Vec<u8>>,
    prefetch_at: i64,
    /// Bytes still to come of a tag of the input, which ours must not interrupt.
    unfinished: usize,
}

impl Tags {
    /// Players read only one stream of tags, so the input's own is used where there is one.
    pub fn new(
        layout: &mut Layout,
        listing: &mut Listing,
        clock: Clock,
        prefetch: Option<&[u8]>,
    ) -> Result<Self, Error> {
        let is_id3 =
            |stream: &&Stream| stream.is_metadata() && !stream.descriptors.windows(4).any(|name| name == b"KLVA");
        let pid = match layout.pmt.streams.iter().find(is_id3) {
            Some(own) => own.pid,
            None => {
                let pid = layout.take_pid()?;
                listing.descriptors.extend([&[0x25, 15], FORMAT, &[0x1F], &layout.pmt.service.to_be_bytes()].concat());
                listing.streams.push(Stream {
                    kind: METADATA,
                    pid,
                    descriptors: [&[0x26, 13], FORMAT, &[0x0F]].concat(),
                });
                pid
            }
        };
        let (media_pid, prefetch) = (layout.media.pid, prefetch.map(id3::tag_of));
        Ok(Self { pid, media_pid, clock, agenda: VecDeque::new(), prefetch, prefetch_at: 0, unfinished: 0 })
    }

    pub fn add(&mut self, at: i64, tag: Vec<u8>) {
        add_to(&mut self.agenda, at, tag);
    }

    pub fn pass(&mut self, slots: &mut Vec<Slot>, out: &mut Vec<Slot>) {
        for slot in slots.drain(..) {
            if slot.is_on(self.pid) {
                self.follow_own(&slot);
            }
            if let Some(position) = self.clock.picture(&slot, self.media_pid)
                && (self.unfinished == 0 || self.agenda.front().is_some_and(|(at, _)| at + SECOND < position))
            {
                self.send(position + LEAD, out);
            }
            out.push(slot);
        }
    }

    /// Sends the tags up to a position, in the order of their times.
    pub fn send(&mut self, until: i64, out: &mut Vec<Slot>) {
        while let Some(prefetch) = self.prefetch.clone().filter(|_| self.prefetch_at <= until) {
            self.agenda
                .insert(self.agenda.partition_point(|(at, _)| *at < self.prefetch_at), (self.prefetch_at, prefetch));
            self.prefetch_at += PREFETCH_EVERY;
        }
        while let Some((at, tag)) = self.agenda.pop_front_if(|(at, _)| *at <= until) {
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

/// Adds tags to the segments of one rendition, in order, so that counters run on from each to the next.
#[derive(Debug, Default)]
pub struct Tagger {
    stages: Option<(Layout, Listing, Tags, Output)>,
}

impl Tagger {
    /// `tags` are whole, with their time stamps. Every segment has to pass, so that each PMT lists the stream.
    pub fn add_tags(&mut self, segment: &[u8], tags: &[(Stamp, Vec<u8>)]) -> Result<Vec<u8>, Error> {
        let (mut slots, mut next, mut out) = (Vec::new(), Vec::new(), Vec::new());
        packets::cut(&mut Framer::default(), segment, true, &mut slots);
        // A segment under an `EXT-X-MAP` has no tables of its own.
        let (layout, listing, stage, output) = match (Layout::of_segment(&slots), self.stages.take()) {
            (Err(Error::NoService), Some(stages)) => self.stages.insert(stages),
            (Ok(new), Some(stages)) if (new.pmt_pid, &new.pmt) == (stages.0.pmt_pid, &stages.0.pmt) => {
                self.stages.insert(stages)
            }
            (layout, before) => {
                let mut layout = layout?;
                let mut listing = Listing::new(&layout);
                let stage = Tags::new(&mut layout, &mut listing, Clock::starting_at(Stamp::default()), None)?;
                let output = before.map_or_else(|| Output::new(layout.pmt.pcr_pid), |stages| stages.3);
                self.stages.insert((layout, listing, stage, output))
            }
        };
        let first = layout.first_picture(&slots, true).unwrap_or_default();
        stage.clock = Clock::starting_at(first);
        tags.iter().for_each(|(pts, tag)| stage.add(pts.since(first), tag.clone()));
        listing.pass(&mut slots, &mut next)?;
        stage.pass(&mut next, &mut slots);
        stage.send(i64::MAX, &mut slots);
        output.pass(&mut slots, &mut out);
        Ok(out)
    }
}
