//! Reads the start of a stream for what the stages need to know.

use std::collections::{BTreeMap, BTreeSet};

use semcast_signal::Stamp;
use semcast_signal::ts::{Assembled, Assembler, Pat, Pmt, Section, Stream, crc};

use super::Error;
use super::packets::Slot;
use super::position::PositionTracker;

const VIDEO_TYPES: [u8; 6] = [0x01, 0x02, 0x10, 0x1B, 0x24, 0x33];
const AUDIO_TYPES: [u8; 6] = [0x03, 0x04, 0x0F, 0x11, 0x81, 0x87];
/// Sound that its descriptors describe, as DVB sends AC-3.
const PRIVATE: u8 = 0x06;
/// Where ISDB has the PMTs of its small services for phones, which a gateway follows last.
const ONE_SEGMENT: std::ops::RangeInclusive<u16> = 0x1FC8..=0x1FCF;
/// So many PATs take seconds, in which every service that is there has shown itself.
const MAX_PATS: usize = 32;
/// Above what packagers usually take, and below what ATSC and ISDB reserve.
const OUR_PIDS: std::ops::Range<u16> = 0x0E40..0x1F00;
/// ARIB's range for data.
const OUR_TAGS: std::ops::Range<u8> = 0x40..0x80;

#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub pat: Vec<u8>,
    pub pmt_pid: u16,
    pub pmt_section: Vec<u8>,
    pub pmt: Pmt,
    /// The video, or else the sound.
    pub media: Stream,
    /// Whether the PAT lists other services.
    pub has_neighbours: bool,
    used_pids: BTreeSet<u16>,
    used_tags: BTreeSet<u8>,
}

impl Layout {
    /// The service that gets the cues, with a clock at its first picture. Until `is_whole`, more of the start may come.
    pub fn choose(slots: &[Slot], service: Option<u16>, is_whole: bool) -> Result<(Self, PositionTracker), Error> {
        let has_waited = is_whole || sections(slots, Pat::PID, Pat::TABLE_ID).nth(MAX_PATS).is_some();
        let mut tried = Self::candidates(slots, service, has_waited)?.into_iter().map(|layout| {
            let clock = PositionTracker::starting_at(layout.first_picture(slots, is_whole)?);
            layout.check_clock(slots, &clock).map(|()| (layout, clock))
        });
        // A recording of one service often keeps the tables of all.
        let first = tried.next().ok_or(Error::NoService)?;
        first.or_else(|error| tried.filter(|_| has_waited).find_map(Result::ok).ok_or(error))
    }

    pub fn of_segment(slots: &[Slot]) -> Result<Self, Error> {
        Self::candidates(slots, None, true)?.into_iter().next().ok_or(Error::NoService)
    }

    /// Services with a picture first. Until `has_waited`, one whose PMT has not come may still be the best.
    fn candidates(slots: &[Slot], service: Option<u16>, has_waited: bool) -> Result<Vec<Self>, Error> {
        if slots.is_empty() {
            return Err(Error::NotTransportStream);
        }
        let read_pat = |bytes: Vec<u8>| Some((Pat::parse(&Section::parse(&bytes).ok()?).ok()?, bytes));
        let (pat, pat_bytes) = sections(slots, Pat::PID, Pat::TABLE_ID).find_map(read_pat).ok_or(Error::NoService)?;
        let listed: Vec<_> = pat.services.iter().map(|&(id, _)| id).collect();
        if let Some(wanted) = service.filter(|wanted| !listed.contains(wanted)) {
            return Err(Error::NoSuchService { wanted, listed });
        }
        let read_pmt = |&(id, pid): &(u16, u16)| {
            sections(slots, pid, Pmt::TABLE_ID).find_map(|bytes| {
                let pmt = Pmt::parse(&Section::parse(&bytes).ok()?).ok().filter(|pmt| pmt.service == id)?;
                Some((id, (pid, pmt, bytes)))
            })
        };
        let pmts: BTreeMap<_, _> = pat.services.iter().filter_map(read_pmt).collect();
        let mut wanted: Vec<_> = pat.services.iter().filter(|(id, _)| service.is_none_or(|one| one == *id)).collect();
        wanted.sort_by_key(|(_, pid)| ONE_SEGMENT.contains(pid));
        let known = wanted.iter().map(|(id, _)| pmts.get(id)).take_while(|pmt| has_waited || pmt.is_some());
        let is_complete = known.clone().count() == wanted.len();
        let kinds = [&VIDEO_TYPES[..], &AUDIO_TYPES, &[PRIVATE]];
        let mut ranked: Vec<_> = known
            .flatten()
            .filter_map(|found| {
                let of_kind = |kinds: &[u8]| found.1.streams.iter().find(|one| kinds.contains(&one.kind));
                kinds.iter().enumerate().find_map(|(rank, kinds)| Some((rank, found, of_kind(kinds)?)))
            })
            .filter(|&(rank, ..)| rank == 0 || is_complete)
            .collect();
        ranked.sort_by_key(|&(rank, ..)| rank);
        let streams =
            pmts.values().flat_map(|(pid, pmt, _)| pmt.streams.iter().map(|one| one.pid).chain([*pid, pmt.pcr_pid]));
        let used_pids: BTreeSet<_> = streams.chain(slots.iter().map(|slot| slot.packet().pid())).collect();
        let layouts = ranked.into_iter().map(|(_, (pmt_pid, pmt, pmt_section), media)| Self {
            pat: pat_bytes.clone(),
            pmt_pid: *pmt_pid,
            pmt_section: pmt_section.clone(),
            pmt: pmt.clone(),
            media: media.clone(),
            has_neighbours: listed.len() > 1,
            used_pids: used_pids.clone(),
            used_tags: pmt.streams.iter().filter_map(Stream::component_tag).collect(),
        });
        Ok(layouts.collect())
    }

    /// The picture that is shown first, which need not be sent first.
    pub fn first_picture(&self, slots: &[Slot], is_whole: bool) -> Result<Stamp, Error> {
        let mut first: Option<Stamp> = None;
        for header in slots.iter().filter_map(|slot| slot.pes_header(self.media.pid)) {
            let Some(pts) = header.pts else { continue };
            let earliest = *first.insert(first.filter(|&first| pts.since(first) > 0).unwrap_or(pts));
            if header.dts.unwrap_or(pts).since(earliest) >= 0 {
                return Ok(earliest);
            }
        }
        let is_scrambled = slots.iter().any(|slot| slot.is_on(self.media.pid) && slot.packet().is_scrambled());
        let service = self.pmt.service;
        first.filter(|_| is_whole).ok_or(if is_scrambled {
            Error::Scrambled(service)
        } else {
            Error::NoPicture(service)
        })
    }

    fn check_clock(&self, slots: &[Slot], pictures: &PositionTracker) -> Result<(), Error> {
        let on_pid = slots.iter().filter(|slot| slot.is_on(self.pmt.pcr_pid));
        let has_clock = on_pid.filter_map(|slot| slot.packet().pcr()).any(|pcr| pictures.is_near(pcr));
        if has_clock { Ok(()) } else { Err(Error::NoClock(self.pmt.service)) }
    }

    pub fn take_pid(&mut self) -> Result<u16, Error> {
        OUR_PIDS.clone().find(|&pid| self.used_pids.insert(pid)).ok_or(Error::NoRoom)
    }

    pub fn take_component_tag(&mut self) -> Result<u8, Error> {
        OUR_TAGS.clone().find(|&tag| self.used_tags.insert(tag)).ok_or(Error::NoRoom)
    }
}

/// The sound sections of one table.
fn sections(slots: &[Slot], pid: u16, table_id: u8) -> impl Iterator<Item = Vec<u8>> {
    let mut assembler = Assembler::default();
    slots
        .iter()
        .filter(move |slot| slot.is_on(pid))
        .flat_map(move |slot| {
            let mut found = Vec::new();
            assembler.push(slot.packet(), |id| id == table_id, &mut found);
            found.into_iter().filter_map(|found| if let Assembled::Section(bytes) = found { Some(bytes) } else { None })
        })
        .filter(|bytes| crc(bytes) == 0)
}
