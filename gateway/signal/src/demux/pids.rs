//! What each PID is to us, and the state of those that we read.

use std::collections::HashMap;

use super::messages::DataStream;
use super::services::{ONE_SEGMENT_PMT_PIDS, Services};
use crate::ait;
use crate::arib::{EventSection, Listing, SDT, SDT_PID, SIT, SIT_PID, StreamName, time};
use crate::atsc::{self, Captions, Pictures};
use crate::carousel::Carousel;
use crate::ts::pes::TagAssembler;
use crate::ts::{Assembler, NULL_PID, Pat, Pmt};
use crate::{Stamp, scte35};

const PID_COUNT: usize = 1 << 13;

/// The tables that are read from a PID.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Pat,
    Pmt,
    Names,
    Programmes,
    Time,
    Partial,
    Events,
    /// ID3 in PES packets, which are no tables.
    Tags,
    /// Only for the triggers in its captions.
    Video,
}

impl Role {
    pub fn of_table(table_id: u8) -> Option<Self> {
        match table_id {
            Pat::TABLE_ID => Some(Self::Pat),
            Pmt::TABLE_ID => Some(Self::Pmt),
            SDT => Some(Self::Names),
            Listing::TABLE_ID => Some(Self::Programmes),
            time::TDT | time::TOT => Some(Self::Time),
            SIT => Some(Self::Partial),
            ait::TABLE_ID
            | atsc::TABLE_ID
            | EventSection::TABLE_ID
            | scte35::TABLE_ID
            | Carousel::INDEX_TABLE
            | Carousel::BLOCK_TABLE => Some(Self::Events),
            _ => None,
        }
    }
}

/// What every packet needs, in a flat table.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Slot {
    pub role: Option<Role>,
    /// A followed service takes its clock from here.
    pub is_clock: bool,
    /// The packets that go on with a picture are wanted.
    pub is_collecting: bool,
    pub first_pcr: Option<Stamp>,
    pub last_pcr: Option<Stamp>,
    pub scrambled: u64,
    pub scrambling_reported: bool,
}

#[derive(Debug, Default)]
pub(super) struct Video {
    pub service: u16,
    pub stream_type: u8,
    /// Its first picture has been given.
    pub has_begun: bool,
    pub pictures: Pictures,
    pub captions: Captions,
}

#[derive(Debug)]
pub(super) struct Pids {
    pub slots: Vec<Slot>,
    pub assemblers: HashMap<u16, Assembler>,
    pub tags: HashMap<u16, TagAssembler>,
    pub videos: HashMap<u16, Video>,
    /// The data streams of followed services.
    pub origins: HashMap<u16, DataStream>,
}

impl Pids {
    pub fn new(services: &Services) -> Self {
        let mut pids = Self {
            slots: vec![Slot::default(); PID_COUNT],
            assemblers: HashMap::new(),
            tags: HashMap::new(),
            videos: HashMap::new(),
            origins: HashMap::new(),
        };
        pids.assign(services);
        pids
    }

    pub fn slot(&mut self, pid: u16) -> &mut Slot {
        &mut self.slots[usize::from(pid)]
    }

    /// Brings the roles into line with the tables. A PID that keeps its role keeps its section under way.
    pub fn assign(&mut self, services: &Services) {
        let settled = services.is_settled();
        for slot in &mut self.slots {
            // Until the tables are all here, a PID on which event sections were noticed stays of interest.
            slot.role = slot.role.filter(|&role| role == Role::Events && !settled);
            slot.is_clock = false;
        }
        let one_segment = ONE_SEGMENT_PMT_PIDS.filter(|_| services.listed().is_empty());
        let pmts = one_segment.chain(services.listed().iter().map(|&(_, pid)| pid));
        let data = services.pmts().flat_map(|pmt| &pmt.streams).filter(|stream| stream.has_messages());
        let fixed = [
            (Pat::PID, Role::Pat),
            (SDT_PID, Role::Names),
            (Listing::PID, Role::Programmes),
            (Listing::ONE_SEGMENT_PID, Role::Programmes),
            (time::PID, Role::Time),
            (SIT_PID, Role::Partial),
        ];
        // Later entries win: a multiplex may give a reserved PID to a PMT or a stream, but never the PAT's.
        let listed = data
            .map(|stream| (stream.pid, if stream.is_metadata() { Role::Tags } else { Role::Events }))
            .chain(pmts.map(|pid| (pid, Role::Pmt)));
        for (pid, role) in fixed.into_iter().chain(listed.filter(|&(pid, _)| pid != Pat::PID && pid != NULL_PID)) {
            self.slot(pid).role = Some(role);
        }
        self.assemblers.retain(|&pid, _| self.slots[usize::from(pid)].role.is_some());
        self.tags.retain(|&pid, _| self.slots[usize::from(pid)].role == Some(Role::Tags));

        let mut before = std::mem::take(&mut self.videos);
        for pmt in services.followed() {
            let video = pmt.streams.iter().find(|stream| Pictures::is_video(stream.kind));
            if let Some(stream) = video.filter(|stream| self.slots[usize::from(stream.pid)].role.is_none()) {
                self.slot(stream.pid).role = Some(Role::Video);
                let video = Video {
                    service: pmt.service,
                    stream_type: stream.kind,
                    ..before.remove(&stream.pid).unwrap_or_default()
                };
                self.videos.insert(stream.pid, video);
            }
        }

        let before = std::mem::take(&mut self.origins);
        for pmt in services.followed() {
            self.slot(pmt.pcr_pid).is_clock = pmt.pcr_pid != NULL_PID;
            for stream in pmt.streams.iter().filter(|stream| stream.has_messages()) {
                let name = match (stream.component_tag(), before.get(&stream.pid).map(|origin| origin.stream)) {
                    // The name outlasts the arrival of a sibling's PMT, or its repeats would count as new.
                    (Some(tag), Some(old @ StreamName::Component { tag: old_tag, .. })) if tag == old_tag => old,
                    (Some(tag), _) => StreamName::Component { service: pmt.service, tag },
                    (None, _) => StreamName::Pid(stream.pid),
                };
                let origin =
                    self.origins.entry(stream.pid).or_insert(DataStream { stream: name, services: Vec::new() });
                if !origin.services.contains(&pmt.service) {
                    origin.services.push(pmt.service);
                }
            }
        }
    }
}
