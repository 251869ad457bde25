//! The stages that a plan needs, in their order.

use semcast_signal::ait::Scope;
use semcast_signal::arib::MAX_PRIVATE_DATA;
use semcast_signal::atsc::{self, Trigger};
use semcast_signal::id3;
use semcast_signal::ts::{Pat, Stream, TooLong};

use super::arib::AribEvents;
use super::captions::Captions;
use super::dvb::DvbEvents;
use super::existing_cues::ExistingCues;
use super::layout::Layout;
use super::output::Output;
use super::packets::{self, Slot};
use super::pmt_editor::PmtEditor;
use super::position::{PositionTracker, SECOND, ticks};
use super::section_inserter::SectionInserter;
use super::sender::{AT_START, Repeater};
use super::tags::Tags;
use super::triggers::Schedule;
use super::{App, Carrier, Error, Plan};

/// Tables come every two seconds, or as often as this many bytes a second allow.
const TABLE_RATE: i64 = 32 << 10;
const DVB_EVENTS: u8 = 0x0C;

pub(super) struct PacketPipeline {
    pub chosen: Option<u16>,
    pub existing_cues: ExistingCues,
    media_pid: u16,
    pub pictures: PositionTracker,
    /// The position of the latest picture so far.
    pub latest: i64,
    /// The component tag of the DVB events.
    pub dvb_tag: Option<u8>,
    data_pid: Option<u16>,
    pmt_editor: PmtEditor,
    tags: Option<Tags>,
    captions: Option<Captions>,
    section_inserter: SectionInserter,
    output: Output,
    spare: Vec<Slot>,
}

impl PacketPipeline {
    /// Writes the tables first, since a receiver reads nothing that comes before them.
    pub fn new(plan: &Plan, mut layout: Layout, clock: PositionTracker, out: &mut Vec<u8>) -> Result<Self, Error> {
        let changes = plan.app.iter().flat_map(|app| [app.start, app.end]).flatten();
        let mut marks: Vec<_> = plan.cues.iter().map(|cue| cue.at).chain(changes).map(ticks).collect();
        marks.sort_unstable();
        let mut pipeline = Self {
            chosen: (plan.service.is_none() && layout.has_neighbours).then_some(layout.pmt.service),
            existing_cues: ExistingCues::new(layout.pmt.service),
            media_pid: layout.media.pid,
            pictures: clock,
            latest: 0,
            dvb_tag: None,
            data_pid: None,
            pmt_editor: PmtEditor::new(&layout),
            tags: None,
            captions: None,
            section_inserter: SectionInserter::new(&layout, clock, marks.into()),
            output: Output::new(layout.pmt.pcr_pid),
            spare: Vec::new(),
        };
        pipeline.add_carrier(plan, &mut layout)?;
        plan.app.iter().try_for_each(|app| pipeline.add_app(app, &mut layout))?;
        let mut tables =
            [packets::of_section(Pat::PID, &layout.pat), pipeline.pmt_editor.revised(layout.pmt_section)?].concat();
        pipeline.output.pass(&mut tables, out);
        Ok(pipeline)
    }

    pub fn add_live(&mut self, message: &[u8], trigger: Option<&Trigger>) -> Result<bool, Error> {
        let limit = MAX_PRIVATE_DATA;
        let at = self.latest;
        match (&mut self.captions, trigger, &mut self.tags) {
            (Some(captions), Some(trigger), _) => captions.schedule.add_live(at, trigger)?,
            (Some(_), None, _) => return Ok(false),
            (None, _, Some(tags)) => tags.add(at, id3::tag_of(message)),
            _ if message.len() > limit => return Err(TooLong { what: "the cue", size: message.len(), limit }.into()),
            _ => self.section_inserter.senders.iter_mut().for_each(|sender| sender.add_cue(at, message)),
        }
        self.section_inserter.marks.insert(self.section_inserter.marks.partition_point(|&mark| mark <= at), at);
        Ok(true)
    }

    fn add_carrier(&mut self, plan: &Plan, layout: &mut Layout) -> Result<(), Error> {
        let (queue, window) = (plan.cues.iter().map(|cue| (ticks(cue.at), cue.message.clone())), ticks(plan.window));
        match &plan.carrier {
            carrier @ (Carrier::AribAtOnce | Carrier::AribNpt) => {
                let (pid, is_by_npt) = (self.data_pid(layout)?, matches!(carrier, Carrier::AribNpt));
                self.section_inserter.senders.push(Box::new(AribEvents::new(
                    pid,
                    is_by_npt,
                    queue.collect(),
                    plan.prefetch.clone(),
                    window,
                )));
            }
            Carrier::Dvb => {
                let stream =
                    Stream { kind: DVB_EVENTS, ..Stream::data(layout.take_pid()?, layout.take_component_tag()?) };
                if let Some(prefetch) = &plan.prefetch {
                    self.section_inserter.senders.push(Box::new(DvbEvents::prefetch(stream.pid, prefetch)?));
                }
                self.section_inserter.senders.push(Box::new(DvbEvents::new(stream.pid, queue.collect(), window)));
                self.dvb_tag = stream.component_tag();
                self.pmt_editor.streams.push(stream);
            }
            Carrier::Id3 => {
                let tags =
                    self.tags.insert(Tags::new(layout, &mut self.pmt_editor, self.pictures, plan.prefetch.as_deref())?);
                queue.for_each(|(at, message)| tags.add(at, id3::tag_of(&message)));
            }
            Carrier::Triggers(settings) => {
                let schedule = Schedule::new(settings.clone(), &plan.cues, window)?;
                self.captions = Some(Captions::new(layout, self.pictures, schedule)?);
                if let Some(xml) = &settings.tables {
                    let sections = atsc::table_sections(xml.as_bytes(), layout.pmt.service, settings.version)?;
                    let (pid, period) =
                        (self.data_pid(layout)?, (xml.len() as i64 * SECOND / TABLE_RATE).max(2 * SECOND));
                    self.section_inserter.senders.push(Box::new(Repeater::new(pid, period, [(AT_START, sections)])));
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
            self.section_inserter.senders.push(Box::new(index));
        }
        let pid = layout.take_pid()?;
        self.pmt_editor.streams.push(App::stream(pid));
        self.section_inserter.senders.push(Box::new(app.table(pid)?));
        Ok(())
    }

    /// One stream takes event messages, tables and the carousel's index.
    fn data_pid(&mut self, layout: &mut Layout) -> Result<u16, Error> {
        if let Some(pid) = self.data_pid {
            return Ok(pid);
        }
        let pid = layout.take_pid()?;
        self.pmt_editor.streams.push(Stream::data(pid, layout.take_component_tag()?));
        Ok(*self.data_pid.insert(pid))
    }

    pub fn pass(&mut self, slots: &mut Vec<Slot>, out: &mut Vec<u8>) -> Result<(), Error> {
        for slot in slots.iter() {
            self.latest = self.pictures.picture(slot, self.media_pid).map_or(self.latest, |at| at.max(self.latest));
            self.existing_cues.read(slot, self.latest);
        }
        if self.existing_cues.has_triggers && self.captions.is_some() {
            return Err(Error::HasTriggers);
        }
        self.pmt_editor.pass(slots, &mut self.spare)?;
        match (&mut self.tags, &mut self.captions) {
            (Some(tags), _) => tags.pass(&mut self.spare, slots),
            (_, Some(captions)) => captions.pass(&mut self.spare, slots),
            (None, None) => std::mem::swap(&mut self.spare, slots),
        }
        self.section_inserter.pass(slots, &mut self.spare)?;
        self.output.pass(&mut self.spare, out);
        Ok(())
    }

    pub fn finish(&mut self, end: i64, out: &mut Vec<u8>) -> Result<(), Error> {
        let mut last = Vec::new();
        self.tags.iter_mut().for_each(|tags| tags.send(end, &mut last));
        self.captions.iter_mut().for_each(|captions| captions.finish(&mut last));
        self.section_inserter.pass(&mut last, &mut self.spare)?;
        self.section_inserter.finish(end, &mut self.spare)?;
        self.output.pass(&mut self.spare, out);
        Ok(())
    }
}
