//! Triggers, the tables that they point into, and the captions that carry them.

mod caption_writer;
mod captions;
mod pictures;
mod tables;
mod trigger;

pub use caption_writer::{CaptionPackets, MAX_CAPTION_TRIGGER, caption_unit};
pub(crate) use captions::Captions;
pub(crate) use pictures::Pictures;
pub use pictures::{H_264, H_265, MPEG_2, triplets};

use crate::ts::{Section, TooLong};
pub use tables::{Action, Activation, Amt, App, Dialect, Event, LiveTriggers, MAX_TABLES, TableError, Tables, Tpt};
pub use trigger::{Digits, EventRef, Trigger, TriggerError};

/// Tables as XML in private sections. The standard's binary form is not known, so this is our own convention.
pub const TABLE_ID: u8 = 0xE2;

/// Tables as sections of [`TABLE_ID`].
pub fn table_sections(xml: &[u8], service: u16, version: u8) -> Result<Vec<Vec<u8>>, TooLong> {
    const SLICE: usize = 4082;
    TooLong::check("the tables", xml.len(), 256 * SLICE)?;
    let last_number = (xml.len().saturating_sub(1) / SLICE) as u8;
    let section = |(number, slice): (usize, &[u8])| {
        let body = [&service.to_be_bytes(), slice].concat();
        Section { number: number as u8, last_number, ..Section::new(TABLE_ID, 0x1000, version, &body) }.to_bytes()
    };
    xml.chunks(SLICE).enumerate().map(section).collect()
}
