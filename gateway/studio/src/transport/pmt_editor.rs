//! The stage that lists our streams in the service's PMT.

use semcast_signal::ts::{Assembled, Assembler, Pmt, Section, Stream, TooLong, crc};

use super::Error;
use super::layout::Layout;
use super::packets::{self, Slot, SlotKind};

const MAX_PMT: usize = 1024;

#[derive(Debug)]
pub(super) struct PmtEditor {
    pid: u16,
    service: u16,
    pub descriptors: Vec<u8>,
    pub streams: Vec<Stream>,
    assembler: Assembler,
}

impl PmtEditor {
    pub fn new(layout: &Layout) -> Self {
        let (descriptors, streams, assembler) = Default::default();
        Self { pid: layout.pmt_pid, service: layout.pmt.service, descriptors, streams, assembler }
    }

    pub fn pass(&mut self, slots: &mut Vec<Slot>, out: &mut Vec<Slot>) -> Result<(), Error> {
        if self.streams.is_empty() {
            out.append(slots);
        }
        for slot in slots.drain(..) {
            if let Some(ours) = self.streams.iter().find(|ours| slot.is_on(ours.pid)) {
                return Err(Error::PidTaken(ours.pid));
            }
            if !slot.is_on(self.pid) {
                out.push(slot);
                continue;
            }
            out.push(match slot.packet().pcr() {
                Some(_) => Slot { kind: SlotKind::Kept, ..Slot::added(self.pid, false, slot.adaptation(), &[]) },
                None => Slot { kind: SlotKind::Removed, ..slot },
            });
            let mut found = Vec::new();
            self.assembler.push(slot.packet(), |_| true, &mut found);
            for found in found {
                if let Assembled::Section(bytes) = found {
                    out.extend(self.revised(bytes)?);
                }
            }
        }
        Ok(())
    }

    /// Other services may share the PID, and their sections stay as they are.
    pub fn revised(&self, bytes: Vec<u8>) -> Result<Vec<Slot>, Error> {
        let is_ours = |section: &Section<'_>| (section.table_id, section.extension) == (Pmt::TABLE_ID, self.service);
        let section =
            Section::parse(&bytes).ok().filter(|section| is_ours(section) && section.current && crc(&bytes) == 0);
        let found = section.and_then(|section| Some((section.version, Pmt::parse(&section).ok()?)));
        let Some((version, mut pmt)) = found.filter(|_| !self.streams.is_empty()) else {
            return Ok(packets::of_section(self.pid, &bytes));
        };
        pmt.descriptors.extend_from_slice(&self.descriptors);
        pmt.streams.extend_from_slice(&self.streams);
        let bytes = pmt.to_section(version + 1)?;
        if bytes.len() > MAX_PMT {
            return Err(TooLong { what: "the PMT", size: bytes.len(), limit: MAX_PMT }.into());
        }
        Ok(packets::of_section(self.pid, &bytes))
    }
}
