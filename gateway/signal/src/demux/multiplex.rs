//! Routes the packets and sections of a multiplex to what reads them.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use super::applications::{self, Applications};
use super::cues::Cues;
use super::guide::{self, Guide};
use super::messages::{Context, DataStream, Messages};
use super::pids::{Pids, Role};
use super::services::{Change, Follow, Services};
use super::stream_events::StreamEvents;
use super::{CaptionTrigger, Dropout, Fault, FaultKind, Item, ServiceSummary, Signal, Summary};
use crate::arib::{Listing, Sit, StreamName, service_names, time};
use crate::carousel::{Carousel, Piece};
use crate::ts::{Assembled, PACKET_SIZE, Packet, Pat, Pmt, Section, crc, pes};
use crate::{When, ait, atsc, id3, scte35};

/// Event sections held while the PMTs are on their way. That many with no table at all show a stream without any.
const MAX_EARLY_SECTIONS: usize = 64;
/// Packets of messages held after a dropout, until the clock shows whether they are repeats.
const MAX_HELD_PACKETS: usize = 256;

/// Where a section ended in the input, and its PID unless it came bare.
#[derive(Clone, Copy, Debug)]
pub(super) struct Location {
    pub offset: u64,
    pub pid: Option<u16>,
}

#[derive(Debug)]
pub(super) struct Multiplex {
    services: Services,
    pids: Pids,
    pub guide: Guide,
    stream_events: StreamEvents,
    cues: Cues,
    carousel: Carousel,
    applications: Applications,
    messages: Messages,
    /// Whether to look for event sections on PIDs that no PMT has listed yet.
    unsettled: bool,
    early: VecDeque<(Location, Vec<u8>)>,
    /// No tables are coming, so event sections are taken from any PID.
    without_tables: bool,
    following: Option<u16>,
    reported_not_followed: BTreeSet<u16>,
    pub is_live: bool,
    /// Since the last clock reference.
    dropout: Option<Dropout>,
    held: Vec<(u64, [u8; PACKET_SIZE])>,
    /// What is read and not yet taken. Signals in `out` come after all of `items`.
    items: Vec<Item>,
    out: Vec<Signal>,
}

impl Multiplex {
    pub fn new(follow: Follow) -> Self {
        let services = Services::new(follow);
        Self {
            pids: Pids::new(&services),
            services,
            guide: Guide::default(),
            stream_events: StreamEvents::default(),
            cues: Cues::default(),
            carousel: Carousel::default(),
            applications: Applications::default(),
            messages: Messages::default(),
            unsettled: true,
            early: VecDeque::new(),
            without_tables: false,
            following: None,
            reported_not_followed: BTreeSet::new(),
            is_live: false,
            dropout: None,
            held: Vec::new(),
            items: Vec::new(),
            out: Vec::new(),
        }
    }

    pub fn handle_packet(&mut self, offset: u64, packet: Packet<'_>) {
        self.messages.counts.packets += 1;
        let pid = packet.pid();
        let place = Location { offset, pid: Some(pid) };
        if packet.is_damaged() {
            return self.fault(place, FaultKind::DamagedPacket);
        }
        if let Some(pcr) = packet.pcr() {
            let dropout = self.dropout.take();
            let known = *self.pids.slot(pid);
            if dropout.zip(known.last_pcr).is_some_and(|(one, last)| one.ends_broadcast(known.first_pcr, last, pcr)) {
                self.apply(Change::Channel);
            }
            let slot = self.pids.slot(pid);
            slot.last_pcr = Some(pcr);
            slot.first_pcr.get_or_insert(pcr);
            if slot.is_clock {
                let discontinuous = packet.is_discontinuous();
                let services = self.services.followed().filter(|pmt| pmt.pcr_pid == pid);
                self.out.extend(services.map(|pmt| Signal::Pcr { service: pmt.service, pcr, discontinuous }));
            }
            self.release_held();
        }
        let has_messages = matches!(self.pids.slot(pid).role, Some(Role::Events | Role::Tags));
        if self.dropout.is_some() && has_messages && self.held.len() < MAX_HELD_PACKETS {
            return self.held.push((offset, *packet.0));
        }
        if has_messages {
            self.release_held();
        }
        self.handle_payload(place, packet);
    }

    /// No packet waits longer than for the end of its chunk.
    pub fn release_held(&mut self) {
        for (offset, bytes) in std::mem::take(&mut self.held) {
            let packet = Packet(&bytes);
            self.handle_payload(Location { offset, pid: Some(packet.pid()) }, packet);
        }
    }

    pub fn silence(&mut self, lasted: Duration) {
        let before = if let Some(Dropout::Silence(before)) = self.dropout { before } else { Duration::ZERO };
        self.dropout = self.is_live.then_some(Dropout::Silence(before.saturating_add(lasted)));
    }

    pub fn forget_applications(&mut self) {
        self.carousel = Carousel::default();
        self.applications = Applications::default();
    }

    pub fn take_items(&mut self) -> Vec<Item> {
        self.items.extend(self.out.drain(..).map(Item::Signal));
        std::mem::take(&mut self.items)
    }

    fn give(&mut self, item: Item) {
        self.items.extend(self.out.drain(..).map(Item::Signal));
        self.items.push(item);
    }

    #[inline]
    fn handle_payload(&mut self, place: Location, packet: Packet<'_>) {
        let pid = packet.pid();
        let slot = self.pids.slot(pid);
        if packet.is_scrambled() {
            slot.scrambled += 1;
            if matches!(slot.role, Some(Role::Events | Role::Tags)) {
                self.pids.assemblers.remove(&pid);
                self.report_scrambling(pid);
            }
            return;
        }
        if slot.role.is_none() && self.unsettled && starts_event_section(packet) {
            slot.role = Some(Role::Events);
        }
        let Some(role) = slot.role else { return };
        if role == Role::Video {
            if slot.is_collecting || packet.starts_unit() {
                self.handle_video(pid, Some(packet));
            }
            return;
        }
        if role == Role::Tags {
            return self.handle_tags(place, packet);
        }

        let mut assembled = Vec::new();
        let wanted = |table_id| Role::of_table(table_id) == Some(role);
        self.pids.assemblers.entry(pid).or_default().push(packet, wanted, &mut assembled);
        for item in assembled {
            match item {
                Assembled::Section(section) => self.handle_section(place, &section),
                Assembled::Fault(kind) => self.fault(place, kind),
            }
        }
    }

    pub fn handle_section(&mut self, place: Location, bytes: &[u8]) {
        if let Err(kind) = self.read_section(place, bytes) {
            self.fault(place, kind);
        }
    }

    pub fn fault(&mut self, place: Location, kind: FaultKind) {
        if self.is_live && matches!(kind, FaultKind::CounterGap { .. }) {
            self.dropout.get_or_insert(Dropout::CounterGap);
        }
        self.out.push(Signal::Fault(Fault { offset: place.offset, pid: place.pid, kind }));
    }

    /// Drops the sections under way, since the next packet does not follow the last.
    pub fn interrupt(&mut self) {
        self.pids.assemblers.clear();
        self.pids.tags.clear();
    }

    /// Stops waiting for tables that have not come.
    pub fn finish(&mut self) {
        self.services.stop_waiting();
        self.guide.waited = guide::MAX_WAIT;
        if let Some(service) = self.guide.services().next() {
            self.services.offer(service);
        }
        self.without_tables = self.services.is_empty();
        self.apply(Change::Tables);
        self.messages.counts.sections_not_followed += std::mem::take(&mut self.early).len() as u64;
    }

    pub fn summary(&self) -> Summary {
        let listed = self.services.listed().iter().map(|&(id, _)| id);
        let ids: BTreeSet<_> =
            listed.chain(self.services.pmts().map(|pmt| pmt.service)).chain(self.guide.services()).collect();
        let describe = |id| ServiceSummary {
            id,
            name: self.guide.name(id),
            followed: self.services.follows(id),
            data_streams: self.services.pmts().find(|pmt| pmt.service == id).map(|pmt| {
                let data = pmt.streams.iter().filter(|stream| stream.has_messages());
                data.map(|stream| (stream.pid, self.pids.slots[usize::from(stream.pid)].scrambled)).collect()
            }),
        };
        let mut caption_blocks = std::collections::BTreeMap::new();
        for (&service, count) in self.pids.videos.values().flat_map(|video| &video.captions.blocks) {
            *caption_blocks.entry(service).or_default() += count;
        }
        Summary { caption_blocks, services: ids.into_iter().map(describe).collect(), ..self.messages.counts.clone() }
    }

    fn read_section(&mut self, place: Location, bytes: &[u8]) -> Result<(), FaultKind> {
        let table_id = bytes[0];
        let Some(role) = Role::of_table(table_id) else { return Ok(()) };
        if table_id != time::TDT && crc(bytes) != 0 {
            return Err(FaultKind::BadCrc { table_id });
        }
        if role == Role::Time {
            let now = self.guide.region().instant(time::parse_section(bytes)?);
            self.out.extend(now.map(Signal::TimeOfDay));
            return Ok(());
        }
        if table_id == scte35::TABLE_ID {
            self.route_events(place, bytes);
            return Ok(());
        }
        let section = Section::parse(bytes)?;
        match role {
            _ if !section.current => {}
            Role::Pat => {
                let change = self.services.handle_pat(&section, Pat::parse(&section)?);
                self.apply(change);
            }
            Role::Pmt => {
                let change = self.services.handle_pmt(Pmt::parse(&section)?);
                self.apply(change);
            }
            Role::Names => {
                service_names(&section)?.into_iter().for_each(|(service, name)| self.guide.handle_name(service, name));
            }
            Role::Programmes if section.number == 0 => {
                if let Some(listing) = Listing::parse(&section)? {
                    if self.services.is_empty() && self.guide.waited >= guide::MAX_WAIT {
                        self.services.offer(listing.service);
                    }
                    self.guide.handle_listing(listing);
                    self.guide.announce(&self.services, &mut self.out);
                }
            }
            Role::Partial => self.read_sit(Sit::parse(&section)?),
            Role::Events if matches!(table_id, Carousel::INDEX_TABLE | Carousel::BLOCK_TABLE) => {
                self.read_carousel(place.pid, &section)?
            }
            Role::Events => self.route_events(place, bytes),
            Role::Video | Role::Tags | Role::Programmes | Role::Time => {}
        }
        Ok(())
    }

    fn read_sit(&mut self, sit: Sit) {
        let service = sit.listing.service;
        self.guide.is_isdb |= sit.listing.start.is_some();
        self.services.offer(service);
        self.guide.handle_listing(sit.listing);
        if let Some(name) = sit.service_name {
            self.guide.handle_name(service, name);
        }
        self.guide.announce(&self.services, &mut self.out);
        self.out.extend(sit.time.and_then(|time| self.guide.region().instant(time)).map(Signal::TimeOfDay));
    }

    /// `None` at the end of the input.
    fn handle_video(&mut self, pid: u16, packet: Option<Packet<'_>>) {
        let Some(video) = self.pids.videos.get_mut(&pid) else { return };
        let pictures = match packet {
            Some(packet) => video.pictures.push(packet, video.stream_type),
            None => video.pictures.finish(video.stream_type),
        };
        self.pids.slots[usize::from(pid)].is_collecting = video.pictures.is_collecting();
        let service = video.service;
        let mut found = Vec::new();
        if !video.has_begun {
            let header =
                packet.filter(|packet| packet.starts_unit()).and_then(Packet::payload).and_then(pes::Header::parse);
            found.extend(header.and_then(|header| header.pts).map(|pts| Item::FirstPicture { service, pts }));
            video.has_begun = !found.is_empty();
        }
        for (pts, triplets) in pictures {
            let triggers = video.captions.push(pts, &triplets).into_iter();
            found.extend(
                triggers.map(|(text, is_direct)| Item::Trigger(CaptionTrigger { service, text, is_direct, pts })),
            );
        }
        found.into_iter().for_each(|item| self.give(item));
    }

    /// No more pictures will come before those that are held.
    pub fn flush_video(&mut self) {
        self.pids.videos.keys().copied().collect::<Vec<_>>().into_iter().for_each(|pid| self.handle_video(pid, None));
    }

    fn read_carousel(&mut self, pid: Option<u16>, section: &Section<'_>) -> Result<(), FaultKind> {
        let origin = pid.and_then(|pid| self.pids.origins.get(&pid));
        // A data carousel's files go by their component, which only the PMT tells; it comes round again.
        if origin.is_none() && (self.guide.is_isdb || !self.services.is_empty() && pid.is_some()) {
            return Ok(());
        }
        let (service, tags) = (origin.and_then(|origin| origin.services.first().copied()), self.guide.reading.tags);
        let component = origin.and_then(DataStream::component_tag).unwrap_or_default();
        let signals = match self.carousel.handle(pid, section)? {
            Some(Piece::Index(data_event, private)) => self
                .applications
                .handle_index(pid, component, section, (data_event, private), tags)
                .into_iter()
                .collect(),
            Some(Piece::Module(module)) if module.bytes.starts_with(b"BIOP") => {
                // It reads up to the module's end, and that is no fault.
                let _ = self.stream_events.names.read_objects(&module.bytes);
                Vec::new()
            }
            Some(Piece::Module(module)) => applications::files(component, &module, tags),
            None => Vec::new(),
        };
        self.out.extend(signals.into_iter().map(|signal| Signal::App(service, signal)));
        Ok(())
    }

    fn handle_tags(&mut self, place: Location, packet: Packet<'_>) {
        let Some(origin) = self.pids.origins.get(&packet.pid()).cloned() else { return };
        for tag in self.pids.tags.entry(packet.pid()).or_default().push(packet) {
            match tag.map(|(bytes, pts)| (id3::message(&bytes), pts)) {
                Ok((Some(message), pts)) => {
                    self.messages.counts.messages += 1;
                    self.out.push(Signal::Message(origin.label(message).into(), pts.map_or(When::Now, When::Pts)));
                }
                Ok((None, _)) => {}
                Err(fault) => self.fault(place, fault.into()),
            }
        }
    }

    /// The descriptors of an event section say whether it is ARIB's or DVB's, so both read it.
    fn read_events(
        &mut self,
        pid: Option<u16>,
        bytes: &[u8],
        origin: &DataStream,
    ) -> Result<Vec<FaultKind>, FaultKind> {
        if bytes[0] == scte35::TABLE_ID {
            let pmt = self.services.pmts().find(|pmt| origin.services.first() == Some(&pmt.service));
            let now = pmt.and_then(|pmt| self.pids.slots[usize::from(pmt.pcr_pid)].last_pcr);
            self.cues.handle(bytes, origin, now, &mut self.messages.counts, &mut self.out)?;
            return Ok(Vec::new());
        }
        let (section, context) =
            (Section::parse(bytes)?, Context { stream_id: self.services.stream_id(), region: self.guide.region() });
        if matches!(section.table_id, ait::TABLE_ID | atsc::TABLE_ID) {
            let signal = self.applications.handle_table(pid, &section, self.guide.reading.tags)?;
            self.out.extend(signal.map(|signal| Signal::App(origin.services.first().copied(), signal)));
            return Ok(Vec::new());
        }
        let mut faults = self.messages.handle(&section, origin, context, &mut self.out);
        faults.extend(self.stream_events.handle(&section, origin, context, &mut self.messages.counts, &mut self.out));
        Ok(faults)
    }

    fn route_events(&mut self, place: Location, bytes: &[u8]) {
        let origin = match place.pid {
            Some(pid) if self.without_tables => Some(DataStream { stream: StreamName::Pid(pid), services: Vec::new() }),
            Some(pid) => self.pids.origins.get(&pid).cloned(),
            None => {
                let with_data = self.services.followed().find(|pmt| pmt.streams.iter().any(|stream| stream.is_data()));
                let service = with_data.map(|pmt| pmt.service).or(self.services.single());
                Some(DataStream { stream: StreamName::Unknown, services: service.into_iter().collect() })
            }
        };
        if let Some(origin) = origin {
            for kind in self.read_events(place.pid, bytes, &origin).unwrap_or_else(|kind| vec![kind]) {
                self.fault(place, kind);
            }
        } else if !self.unsettled {
            self.pass_over(place);
        } else {
            self.early.push_back((place, bytes.to_vec()));
            if self.early.len() > MAX_EARLY_SECTIONS && self.services.is_empty() {
                self.without_tables = true;
                self.route_early();
            } else if self.early.len() > MAX_EARLY_SECTIONS {
                self.early.pop_front();
                self.messages.counts.sections_not_followed += 1;
            }
        }
    }

    fn route_early(&mut self) {
        for (place, bytes) in std::mem::take(&mut self.early) {
            self.handle_section(place, &bytes);
        }
    }

    fn pass_over(&mut self, place: Location) {
        self.messages.counts.sections_not_followed += 1;
        let carrier = self.services.pmts().find(|pmt| pmt.streams.iter().any(|stream| Some(stream.pid) == place.pid));
        if let Some(pmt) = carrier.filter(|pmt| self.reported_not_followed.insert(pmt.service)) {
            self.out.push(Signal::NotFollowed(pmt.service));
        }
    }

    fn apply(&mut self, change: Change) {
        match change {
            Change::None => return,
            Change::Tables => {}
            Change::Channel => {
                self.pids = Pids::new(&self.services);
                let reading = self.guide.reading;
                (self.guide, self.stream_events, self.cues, self.carousel, self.applications) = Default::default();
                self.guide.reading = reading;
                self.messages.forget();
                self.early.clear();
                self.reported_not_followed.clear();
                self.out.push(Signal::Retuned);
            }
        }
        self.pids.assign(&self.services);
        self.unsettled = !self.services.is_settled();
        self.without_tables &= self.services.is_empty();
        self.guide.is_isdb |= self.services.pmts().flat_map(|pmt| &pmt.streams).any(|stream| stream.is_isdb());

        if self.following != self.services.single() {
            self.following = self.services.single();
            self.out.extend(self.following.map(Signal::Following));
        }
        // A PCR may have passed just before the PMT that names its PID.
        for pmt in self.services.followed() {
            let pcr = self.pids.slot(pmt.pcr_pid).last_pcr;
            self.out.extend(pcr.map(|pcr| Signal::Pcr { service: pmt.service, pcr, discontinuous: false }));
        }
        self.guide.announce(&self.services, &mut self.out);
        for pid in self.pids.origins.keys().copied().collect::<BTreeSet<_>>() {
            self.report_scrambling(pid);
        }
        self.route_early();
    }

    fn report_scrambling(&mut self, pid: u16) {
        let slot = &mut self.pids.slots[usize::from(pid)];
        if slot.scrambled > 0
            && !slot.scrambling_reported
            && let Some(origin) = self.pids.origins.get(&pid)
        {
            slot.scrambling_reported = true;
            self.out.push(Signal::Scrambled { service: origin.services[0], pid });
        }
    }
}

fn starts_event_section(packet: Packet<'_>) -> bool {
    let first_table = || {
        let (&pointer, rest) = packet.payload()?.split_first()?;
        rest.get(usize::from(pointer)).copied()
    };
    packet.starts_unit() && first_table().and_then(Role::of_table) == Some(Role::Events)
}
