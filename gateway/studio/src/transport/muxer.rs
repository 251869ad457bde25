//! Holds the start of a stream until its layout is known, and then passes all of it through the stages.

use jiff::SignedDuration;
use semcast_signal::atsc::Trigger;
use semcast_signal::ts::Framer;

use super::layout::Layout;
use super::packets::{self, Slot};
use super::pipeline::PacketPipeline;
use super::position::duration;
use super::{Error, Plan, dvb};

/// Packets within which the tables and a picture have to come: some seconds of a full multiplex.
const MAX_START: usize = 1 << 17;
const MAX_BEFORE_FIRST_PACKET: u64 = 1 << 20;

/// Push the whole input, then finish. The output has 188-byte packets.
pub struct Muxer {
    plan: Plan,
    framer: Framer,
    slots: Vec<Slot>,
    /// The start is read again only when it has doubled.
    look_at: usize,
    taken: u64,
    skipped: u64,
    pipeline: Option<PacketPipeline>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Outcome {
    /// From the first picture to the end of the last.
    pub length: SignedDuration,
    /// Bytes of the input that belonged to no packet, and were left out.
    pub skipped: u64,
    /// The service that got the cues, if the plan named none and there were several.
    pub chosen: Option<u16>,
    /// Whether the input had been given cues before.
    pub had_cues: bool,
}

impl Muxer {
    pub fn new(plan: Plan) -> Self {
        Self { plan, framer: Framer::default(), slots: Vec::new(), look_at: 1, taken: 0, skipped: 0, pipeline: None }
    }

    pub fn push(&mut self, bytes: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
        self.take(bytes, false, out)
    }

    pub fn finish(&mut self, out: &mut Vec<u8>) -> Result<Outcome, Error> {
        self.take(&[], true, out)?;
        let pipeline = self.pipeline.as_mut().ok_or(Error::NoService)?;
        let end = pipeline.latest + pipeline.pictures.step;
        pipeline.finish(end, out)?;
        let (chosen, had_cues) =
            (pipeline.chosen, pipeline.existing_cues.has_messages || pipeline.existing_cues.has_triggers);
        Ok(Outcome { length: duration(end), skipped: self.skipped, chosen, had_cues })
    }

    /// How far the pictures have come. `None` until the first.
    pub fn position(&self) -> Option<SignedDuration> {
        self.pipeline.as_ref().map(|pipeline| duration(pipeline.pictures.position))
    }

    /// Adds a cue to the latest picture: as its trigger where triggers are the carrier, and otherwise as its EM.
    pub fn add_live(&mut self, message: &[u8], trigger: Option<&Trigger>) -> Result<bool, Error> {
        self.pipeline.as_mut().map_or(Ok(false), |pipeline| pipeline.add_live(message, trigger))
    }

    /// The XML by which an HbbTV page listens for the DVB events.
    pub fn event_names(&self) -> Option<String> {
        self.pipeline.as_ref()?.dvb_tag.map(dvb::event_names)
    }

    fn take(&mut self, bytes: &[u8], is_last: bool, out: &mut Vec<u8>) -> Result<(), Error> {
        self.skipped += packets::cut(&mut self.framer, bytes, is_last, &mut self.slots);
        self.taken += bytes.len() as u64;
        let is_hopeless = self.slots.is_empty() && self.taken > MAX_BEFORE_FIRST_PACKET;
        let is_whole = is_last || is_hopeless || self.slots.len() >= MAX_START;
        if self.pipeline.is_none() && (is_whole || self.slots.len() >= self.look_at) {
            self.look_at = 2 * self.slots.len().max(1);
            match Layout::choose(&self.slots, self.plan.service, is_whole) {
                Ok((layout, clock)) => self.pipeline = Some(PacketPipeline::new(&self.plan, layout, clock, out)?),
                Err(error @ Error::NoSuchService { .. }) => return Err(error),
                Err(error) if is_whole => return Err(error),
                Err(_) => {}
            }
        }
        self.pipeline.as_mut().map_or(Ok(()), |pipeline| pipeline.pass(&mut self.slots, out))
    }
}
