//! DVB and HbbTV: stream events, their names, and text.

mod names;
mod text;

pub(crate) use names::Names;
pub use text::TextTable;
pub(crate) use text::decode;

use crate::ts::{Section, TooLong, descriptors, put_descriptor};

const STREAM_EVENT: u8 = 0x1A;
/// Sections from here on hold events that are scheduled by NPT, which HbbTV does not use.
const FIRST_SCHEDULED: u16 = 0x4000;

/// The id and private data of each "do it now" event in a section of table 0x3D.
pub(crate) fn stream_events<'a>(section: &Section<'a>) -> impl Iterator<Item = (u16, &'a [u8])> + use<'a> {
    let body = if section.extension < FIRST_SCHEDULED { section.body } else { &[] };
    let events = descriptors(body).flatten().filter(|descriptor| descriptor.tag == STREAM_EVENT);
    events.filter_map(|event| Some((u16::from_be_bytes(*event.body.first_chunk()?), event.body.get(10..)?)))
}

/// A section with one "do it now" event.
pub fn event_section(id: u16, version: u8, private_data: &[u8]) -> Result<Vec<u8>, TooLong> {
    const NO_TIME: [u8; 8] = [0xFF, 0xFF, 0xFF, 0xFE, 0, 0, 0, 0];
    let mut body = Vec::new();
    put_descriptor(&mut body, STREAM_EVENT, &[&id.to_be_bytes()[..], &NO_TIME, private_data].concat())?;
    Section::new(crate::arib::EventSection::TABLE_ID, id, version, &body).to_bytes()
}
