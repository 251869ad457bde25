//! Reads the start of a stream for what the stages need to know.

use std::collections::{BTreeMap, BTreeSet};

use semcast_signal::Stamp;
use semcast_signal::ts::{Assembled, Assembler, Framer, Pat, Pmt, Section, Stream, crc};

use super::Error;
use super::packets::{self, Slot};

const VIDEO_TYPES: [u8; 6] = [0x01, 0x02, 0x10, 0x1B, 0x24, 0x33];
const AUDIO_TYPES: [u8; 6] = [0x03, 0x04, 0x0F, 0x11, 0x81, 0x87];
/// Sound that its descriptors describe, as DVB sends AC-3.
const PRIVATE: u8 = 0x06;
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
    used_pids: BTreeSet<u16>,
    used_tags: BTreeSet<u8>,
}

impl Layout {
    /// Until `is_whole`, a service whose PMT has not come may still be the one.
    pub fn of(slots: &[Slot], service: Option<u16>, is_whole: bool) -> Result<Self, Error> {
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
        let wanted = listed.iter().filter(|&&id| service.is_none_or(|wanted| wanted == id));
        let known = wanted.map(|id| pmts.get(id)).take_while(|pmt| is_whole || pmt.is_some()).flatten();
        let having = |kinds: &[u8]| {
            known.clone().find_map(|found| Some((found, found.1.streams.iter().find(|one| kinds.contains(&one.kind))?)))
        };
        let found = having(&VIDEO_TYPES).or_else(|| having(&AUDIO_TYPES)).or_else(|| having(&[PRIVATE]));
        let ((pmt_pid, pmt, pmt_section), media) = found.ok_or(Error::NoService)?;
        let streams =
            pmts.values().flat_map(|(pid, pmt, _)| pmt.streams.iter().map(|one| one.pid).chain([*pid, pmt.pcr_pid]));
        Ok(Self {
            pat: pat_bytes,
            pmt_pid: *pmt_pid,
            pmt_section: pmt_section.clone(),
            pmt: pmt.clone(),
            media: media.clone(),
            used_pids: streams.chain(slots.iter().map(|slot| slot.packet().pid())).collect(),
            used_tags: pmt.streams.iter().filter_map(Stream::component_tag).collect(),
        })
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

    pub fn check_clock(&self, slots: &[Slot]) -> Result<(), Error> {
        let has_clock = slots.iter().any(|slot| slot.is_on(self.pmt.pcr_pid) && slot.packet().pcr().is_some());
        if has_clock { Ok(()) } else { Err(Error::NoClock(self.pmt.service)) }
    }

    pub fn take_pid(&mut self) -> Result<u16, Error> {
        OUR_PIDS.clone().find(|&pid| self.used_pids.insert(pid)).ok_or(Error::NoRoom)
    }

    pub fn take_component_tag(&mut self) -> Result<u8, Error> {
        OUR_TAGS.clone().find(|&tag| self.used_tags.insert(tag)).ok_or(Error::NoRoom)
    }
}

/// The time stamp of a segment's first picture, or of its first sound if it has no picture.
pub fn first_picture(segment: &[u8]) -> Option<Stamp> {
    let mut slots = Vec::new();
    packets::cut(&mut Framer::default(), segment, true, &mut slots);
    Layout::of(&slots, None, true).ok()?.first_picture(&slots, true).ok()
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
