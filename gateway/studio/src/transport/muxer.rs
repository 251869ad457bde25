//! Sets the stages up from the start of a stream, and passes the rest through them.

use jiff::SignedDuration;
use semcast_signal::ait::Scope;
use semcast_signal::atsc::{self, Trigger};
use semcast_signal::id3;
use semcast_signal::ts::{Framer, Pat, Stream, TooLong};

use super::air::{AT_START, Air, Repeater};
use super::captions::Captions;
use super::clock::{Clock, SECOND, duration, ticks};
use super::events::{AribEvents, DVB_CUE, DVB_PREFETCH, DvbEvents};
use super::layout::Layout;
use super::listing::Listing;
use super::output::Output;
use super::packets::{self, Slot};
use super::tags::Tags;
use super::triggers::Schedule;
use super::{App, Carrier, Error, Plan};

/// Packets within which the tables and a picture have to come: some seconds of a full multiplex.
const MAX_START: usize = 1 << 17;
const MAX_BEFORE_FIRST_PACKET: u64 = 1 << 20;
/// Tables come every two seconds, or as often as this many bytes a second allow.
const TABLE_RATE: i64 = 32 << 10;
const DVB_EVENTS: u8 = 0x0C;

/// Push the whole input, then finish. The output has 188-byte packets.
pub struct Muxer {
    plan: Plan,
    framer: Framer,
    slots: Vec<Slot>,
    /// The start is read again only when it has doubled.
    look_at: usize,
    taken: u64,
    skipped: u64,
    stages: Option<Stages>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Outcome {
    /// From the first picture to the end of the last.
    pub length: SignedDuration,
    /// The sheet's indexes of the cues that lie past the end.
    pub missed: Vec<usize>,
    /// Bytes of the input that belonged to no packet, and were left out.
    pub skipped: u64,
}

struct Stages {
    media_pid: u16,
    pictures: Clock,
    /// The position of the latest picture so far.
    latest: i64,
    data: Option<Stream>,
    listing: Listing,
    tags: Option<Tags>,
    captions: Option<Captions>,
    air: Air,
    output: Output,
    spare: Vec<Slot>,
}

impl Muxer {
    pub fn new(plan: Plan) -> Self {
        Self { plan, framer: Framer::default(), slots: Vec::new(), look_at: 1, taken: 0, skipped: 0, stages: None }
    }

    pub fn push(&mut self, bytes: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
        self.take(bytes, false, out)
    }

    pub fn finish(&mut self, out: &mut Vec<u8>) -> Result<Outcome, Error> {
        self.take(&[], true, out)?;
        let stages = self.stages.as_mut().ok_or(Error::NoService)?;
        let end = stages.latest + stages.pictures.step;
        stages.finish(end, out)?;
        let missed = self.plan.cues.iter().filter(|cue| ticks(cue.at) > end).map(|cue| cue.index).collect();
        Ok(Outcome { length: duration(end), missed, skipped: self.skipped })
    }

    /// How far the pictures have come. `None` until the first.
    pub fn position(&self) -> Option<SignedDuration> {
        self.stages.as_ref().map(|stages| duration(stages.pictures.position))
    }

    /// Adds a cue to the latest picture: as its trigger where triggers are the carrier, and otherwise as its EM.
    pub fn add_live(&mut self, message: &[u8], trigger: Option<&Trigger>) -> Result<bool, Error> {
        let limit = semcast_signal::arib::MAX_PRIVATE_DATA;
        let Some(stages) = &mut self.stages else { return Ok(false) };
        let at = stages.latest;
        match (&mut stages.captions, trigger, &mut stages.tags) {
            (Some(captions), Some(trigger), _) => captions.schedule.add_live(at, trigger)?,
            (Some(_), None, _) => return Ok(false),
            (None, _, Some(tags)) => tags.add(at, id3::tag_of(message)),
            _ if message.len() > limit => return Err(TooLong { what: "the cue", size: message.len(), limit }.into()),
            _ => stages.air.senders.iter_mut().for_each(|sender| sender.add_cue(at, message)),
        }
        stages.air.marks.insert(stages.air.marks.partition_point(|&mark| mark <= at), at);
        Ok(true)
    }

    /// The XML by which an HbbTV page listens for the DVB events.
    pub fn event_names(&self) -> Option<String> {
        let tag = self
            .stages
            .as_ref()?
            .data
            .as_ref()?
            .component_tag()
            .filter(|_| matches!(self.plan.carrier, Carrier::Dvb))?;
        Some(format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<dsmcc xmlns=\"urn:dvb:mis:dsmcc:2009\">\n  \
             <dsmcc_object component_tag=\"{tag}\">\n    \
             <stream_event stream_event_id=\"{DVB_CUE}\" stream_event_name=\"cue\"/>\n    \
             <stream_event stream_event_id=\"{DVB_PREFETCH}\" stream_event_name=\"prefetch\"/>\n  \
             </dsmcc_object>\n</dsmcc>\n"
        ))
    }

    fn take(&mut self, bytes: &[u8], is_last: bool, out: &mut Vec<u8>) -> Result<(), Error> {
        self.skipped += packets::cut(&mut self.framer, bytes, is_last, &mut self.slots);
        self.taken += bytes.len() as u64;
        let is_hopeless = self.slots.is_empty() && self.taken > MAX_BEFORE_FIRST_PACKET;
        let is_whole = is_last || is_hopeless || self.slots.len() >= MAX_START;
        if self.stages.is_none() && (is_whole || self.slots.len() >= self.look_at) {
            self.look_at = 2 * self.slots.len().max(1);
            match self.look(is_whole) {
                Ok((layout, clock)) => self.stages = Some(Stages::new(&self.plan, layout, clock, out)?),
                Err(error @ Error::NoSuchService { .. }) => return Err(error),
                Err(error) if is_whole => return Err(error),
                Err(_) => {}
            }
        }
        self.stages.as_mut().map_or(Ok(()), |stages| stages.pass(&mut self.slots, out))
    }

    fn look(&self, is_whole: bool) -> Result<(Layout, Clock), Error> {
        let layout = Layout::of(&self.slots, self.plan.service, is_whole)?;
        let clock = Clock::starting_at(layout.first_picture(&self.slots, is_whole)?);
        layout.check_clock(&self.slots)?;
        Ok((layout, clock))
    }
}

impl Stages {
    /// Writes the tables first, since a receiver reads nothing that comes before them.
    fn new(plan: &Plan, mut layout: Layout, clock: Clock, out: &mut Vec<u8>) -> Result<Self, Error> {
        let changes = plan.app.iter().flat_map(|app| [app.start, app.end]).flatten();
        let mut marks: Vec<_> = plan.cues.iter().map(|cue| cue.at).chain(changes).map(ticks).collect();
        marks.sort_unstable();
        let mut stages = Self {
            media_pid: layout.media.pid,
            pictures: clock,
            latest: 0,
            data: None,
            listing: Listing::new(&layout),
            tags: None,
            captions: None,
            air: Air::new(layout.pmt.pcr_pid, clock, marks.into()),
            output: Output::new(layout.pmt.pcr_pid),
            spare: Vec::new(),
        };
        stages.add_carrier(plan, &mut layout)?;
        plan.app.iter().try_for_each(|app| stages.add_app(app, &mut layout))?;
        let mut tables =
            [packets::of_section(Pat::PID, &layout.pat), stages.listing.revised(layout.pmt_section)?].concat();
        stages.output.pass(&mut tables, out);
        Ok(stages)
    }

    fn add_carrier(&mut self, plan: &Plan, layout: &mut Layout) -> Result<(), Error> {
        let (agenda, window) = (plan.cues.iter().map(|cue| (ticks(cue.at), cue.message.clone())), ticks(plan.window));
        match &plan.carrier {
            carrier @ (Carrier::AribAtOnce | Carrier::AribNpt) => {
                let (pid, is_by_npt) = (self.data_pid(layout)?, matches!(carrier, Carrier::AribNpt));
                self.air.senders.push(Box::new(AribEvents::new(
                    pid,
                    is_by_npt,
                    agenda.collect(),
                    plan.prefetch.clone(),
                    window,
                )));
            }
            Carrier::Dvb => {
                let stream =
                    Stream { kind: DVB_EVENTS, ..Stream::data(layout.take_pid()?, layout.take_component_tag()?) };
                if let Some(prefetch) = &plan.prefetch {
                    self.air.senders.push(Box::new(DvbEvents::prefetch(stream.pid, prefetch)?));
                }
                self.air.senders.push(Box::new(DvbEvents::new(stream.pid, agenda.collect(), window)));
                self.listing.streams.push(self.data.insert(stream).clone());
            }
            Carrier::Id3 => {
                let tags =
                    self.tags.insert(Tags::new(layout, &mut self.listing, self.pictures, plan.prefetch.as_deref())?);
                agenda.for_each(|(at, message)| tags.add(at, id3::tag_of(&message)));
            }
            Carrier::Triggers(settings) => {
                let schedule = Schedule::new(settings.clone(), &plan.cues, window)?;
                self.captions = Some(Captions::new(layout, self.pictures, schedule)?);
                if let Some(xml) = &settings.tables {
                    let sections = atsc::table_sections(xml.as_bytes(), layout.pmt.service, settings.version)?;
                    let (pid, period) =
                        (self.data_pid(layout)?, (xml.len() as i64 * SECOND / TABLE_RATE).max(2 * SECOND));
                    self.air.senders.push(Box::new(Repeater::new(pid, period, [(AT_START, sections)])));
                }
            }
        }
        Ok(())
    }

    fn add_app(&mut self, app: &App, layout: &mut Layout) -> Result<(), Error> {
        if app.scope == Scope::DataEvent
            && layout.pmt.streams.iter().any(|stream| stream.is_data() && stream.kind != DVB_EVENTS)
        {
            return Err(Error::OwnDataEvent);
        }
        if app.ends_by_index() {
            let index = app.index(self.data_pid(layout)?)?;
            self.air.senders.push(Box::new(index));
        }
        let pid = layout.take_pid()?;
        self.listing.streams.push(App::stream(pid));
        self.air.senders.push(Box::new(app.table(pid)?));
        Ok(())
    }

    /// One stream takes event messages, tables and the carousel's index.
    fn data_pid(&mut self, layout: &mut Layout) -> Result<u16, Error> {
        if let Some(stream) = self.data.as_ref().filter(|stream| stream.kind != DVB_EVENTS) {
            return Ok(stream.pid);
        }
        let stream = Stream::data(layout.take_pid()?, layout.take_component_tag()?);
        self.data.get_or_insert_with(|| stream.clone());
        self.listing.streams.push(stream.clone());
        Ok(stream.pid)
    }

    fn pass(&mut self, slots: &mut Vec<Slot>, out: &mut Vec<u8>) -> Result<(), Error> {
        let positions = slots.iter().filter_map(|slot| self.pictures.picture(slot, self.media_pid));
        self.latest = positions.fold(self.latest, i64::max);
        self.listing.pass(slots, &mut self.spare)?;
        match (&mut self.tags, &mut self.captions) {
            (Some(tags), _) => tags.pass(&mut self.spare, slots),
            (_, Some(captions)) => captions.pass(&mut self.spare, slots),
            (None, None) => std::mem::swap(&mut self.spare, slots),
        }
        self.air.pass(slots, &mut self.spare)?;
        self.output.pass(&mut self.spare, out);
        Ok(())
    }

    fn finish(&mut self, end: i64, out: &mut Vec<u8>) -> Result<(), Error> {
        let mut last = Vec::new();
        self.tags.iter_mut().for_each(|tags| tags.send(end, &mut last));
        self.captions.iter_mut().for_each(|captions| captions.finish(&mut last));
        self.air.pass(&mut last, &mut self.spare)?;
        self.air.finish(end, &mut self.spare)?;
        self.output.pass(&mut self.spare, out);
        Ok(())
    }
}
