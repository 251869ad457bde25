//! The stages that a plan needs, in their order.

use semcast_signal::ait::Scope;
use semcast_signal::arib::MAX_PRIVATE_DATA;
use semcast_signal::atsc::{self, Trigger};
use semcast_signal::id3;
use semcast_signal::ts::{Pat, Stream, TooLong};

use super::air::Air;
use super::arib::AribEvents;
use super::captions::Captions;
use super::clock::{Clock, SECOND, ticks};
use super::dvb::DvbEvents;
use super::earlier::Earlier;
use super::layout::Layout;
use super::listing::Listing;
use super::output::Output;
use super::packets::{self, Slot};
use super::sender::{AT_START, Repeater};
use super::tags::Tags;
use super::triggers::Schedule;
use super::{App, Carrier, Error, Plan};

/// Tables come every two seconds, or as often as this many bytes a second allow.
const TABLE_RATE: i64 = 32 << 10;
const DVB_EVENTS: u8 = 0x0C;

pub(super) struct Stages {
    pub chosen: Option<u16>,
    pub earlier: Earlier,
    media_pid: u16,
    pub pictures: Clock,
    /// The position of the latest picture so far.
    pub latest: i64,
    /// The component tag of the DVB events.
    pub dvb_tag: Option<u8>,
    data_pid: Option<u16>,
    listing: Listing,
    tags: Option<Tags>,
    captions: Option<Captions>,
    air: Air,
    output: Output,
    spare: Vec<Slot>,
}

impl Stages {
    /// Writes the tables first, since a receiver reads nothing that comes before them.
    pub fn new(plan: &Plan, mut layout: Layout, clock: Clock, out: &mut Vec<u8>) -> Result<Self, Error> {
        let changes = plan.app.iter().flat_map(|app| [app.start, app.end]).flatten();
        let mut marks: Vec<_> = plan.cues.iter().map(|cue| cue.at).chain(changes).map(ticks).collect();
        marks.sort_unstable();
        let mut stages = Self {
            chosen: (plan.service.is_none() && layout.has_neighbours).then_some(layout.pmt.service),
            earlier: Earlier::new(layout.pmt.service),
            media_pid: layout.media.pid,
            pictures: clock,
            latest: 0,
            dvb_tag: None,
            data_pid: None,
            listing: Listing::new(&layout),
            tags: None,
            captions: None,
            air: Air::new(&layout, clock, marks.into()),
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

    pub fn add_live(&mut self, message: &[u8], trigger: Option<&Trigger>) -> Result<bool, Error> {
        let limit = MAX_PRIVATE_DATA;
        let at = self.latest;
        match (&mut self.captions, trigger, &mut self.tags) {
            (Some(captions), Some(trigger), _) => captions.schedule.add_live(at, trigger)?,
            (Some(_), None, _) => return Ok(false),
            (None, _, Some(tags)) => tags.add(at, id3::tag_of(message)),
            _ if message.len() > limit => return Err(TooLong { what: "the cue", size: message.len(), limit }.into()),
            _ => self.air.senders.iter_mut().for_each(|sender| sender.add_cue(at, message)),
        }
        self.air.marks.insert(self.air.marks.partition_point(|&mark| mark <= at), at);
        Ok(true)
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
                self.dvb_tag = stream.component_tag();
                self.listing.streams.push(stream);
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
        if let Some(pid) = self.data_pid {
            return Ok(pid);
        }
        let pid = layout.take_pid()?;
        self.listing.streams.push(Stream::data(pid, layout.take_component_tag()?));
        Ok(*self.data_pid.insert(pid))
    }

    pub fn pass(&mut self, slots: &mut Vec<Slot>, out: &mut Vec<u8>) -> Result<(), Error> {
        for slot in slots.iter() {
            self.latest = self.pictures.picture(slot, self.media_pid).map_or(self.latest, |at| at.max(self.latest));
            self.earlier.read(slot, self.latest);
        }
        if self.earlier.has_triggers && self.captions.is_some() {
            return Err(Error::HasTriggers);
        }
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

    pub fn finish(&mut self, end: i64, out: &mut Vec<u8>) -> Result<(), Error> {
        let mut last = Vec::new();
        self.tags.iter_mut().for_each(|tags| tags.send(end, &mut last));
        self.captions.iter_mut().for_each(|captions| captions.finish(&mut last));
        self.air.pass(&mut last, &mut self.spare)?;
        self.air.finish(end, &mut self.spare)?;
        self.output.pass(&mut self.spare, out);
        Ok(())
    }
}
