//! The tables that describe programmes and services: EIT, SDT, and the SIT of a recorder's partial stream.

use jiff::SignedDuration;
use jiff::civil::DateTime;

use super::{Region, time};
use crate::bytes::{Reader, put_block12, put_uint};
use crate::ts::{Section, TooLong, descriptors, find_descriptor, put_descriptor};
use crate::{Malformed, Programme};

pub(crate) const SDT_PID: u16 = 0x11;
pub(crate) const SDT: u8 = 0x42;
pub(crate) const SIT_PID: u16 = 0x1F;
pub(crate) const SIT: u8 = 0x7F;

const SERVICE: u8 = 0x48;
const SHORT_EVENT: u8 = 0x4D;
const CONTENT: u8 = 0x54;
const BROADCAST_ID: u8 = 0x85;
const PARTIAL_TIME: u8 = 0xC3;
const EVENT_GROUP: u8 = 0xD6;

/// The present programme as a table lists it, before the region gives its text and time a meaning.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Listing {
    pub service: u16,
    pub network: Option<u16>,
    pub stream: Option<u16>,
    pub event_id: Option<u16>,
    pub start: Option<DateTime>,
    pub duration: Option<SignedDuration>,
    pub language: Option<[u8; 3]>,
    pub title: Vec<u8>,
    pub description: Vec<u8>,
    pub genres: Vec<u8>,
}

impl Listing {
    pub const PID: u16 = 0x12;
    pub(crate) const ONE_SEGMENT_PID: u16 = 0x27;
    /// Present and following programmes of this multiplex. Section 0 is the present one.
    pub const TABLE_ID: u8 = 0x4E;

    /// Reads the event of an EIT section, which may hold none.
    pub fn parse(section: &Section<'_>) -> Result<Option<Self>, Malformed> {
        let mut reader = Reader::new(section.body, "the EIT");
        let (stream, network, _last_sections) = (reader.u16()?, reader.u16()?, reader.u16()?);
        if reader.is_empty() {
            return Ok(None);
        }
        let mut listing = Self {
            service: section.extension,
            network: Some(network),
            stream: Some(stream),
            event_id: Some(reader.u16()?),
            start: time::date_time(reader.uint(5)?),
            duration: time::duration(reader.uint(3)?),
            ..Self::default()
        };
        listing.describe(reader.block12()?)?;
        Ok(Some(listing))
    }

    /// Writes section 0 of the present/following table.
    pub fn to_section(&self, stream_id: u16, version: u8) -> Result<Vec<u8>, TooLong> {
        let mut short_event = self.language.unwrap_or(*b"jpn").to_vec();
        for text in [&self.title, &self.description] {
            short_event.push(text.len() as u8);
            short_event.extend_from_slice(text);
        }
        let mut details = Vec::new();
        put_descriptor(&mut details, SHORT_EVENT, &short_event)?;
        put_descriptor(&mut details, CONTENT, &self.genres.iter().flat_map(|&code| [code, 0xFF]).collect::<Vec<_>>())?;

        let mut body = Vec::new();
        put_uint(&mut body, stream_id.into(), 2);
        put_uint(&mut body, self.network.unwrap_or_default().into(), 2);
        body.extend([0, Self::TABLE_ID]);
        put_uint(&mut body, self.event_id.unwrap_or_default().into(), 2);
        put_uint(&mut body, time::encode_date_time(self.start), 5);
        put_uint(&mut body, time::encode_duration(self.duration), 3);
        // Japanese broadcasts leave the running status and the scrambling flag at zero.
        let flags = body.len();
        put_block12(&mut body, &details);
        body[flags] &= 0x0F;
        Section::new(Self::TABLE_ID, self.service, version, &body).to_bytes()
    }

    /// Whether the network number is one of Japan's terrestrial ones. Its satellites' small numbers clash with DVB's.
    pub(crate) fn is_japanese_network(&self) -> bool {
        self.network.is_some_and(|network| (0x7880..=0x7FE8).contains(&network))
    }

    pub(crate) fn programme(&self, region: Region) -> Programme {
        let mut genres = Vec::new();
        for name in self.genres.iter().filter_map(|&code| region.genre(code)) {
            if !genres.contains(&name) {
                genres.push(name);
            }
        }
        Programme {
            network: self.network,
            stream: self.stream,
            service_name: None,
            service: self.service,
            event_id: self.event_id,
            title: region.text(&self.title),
            description: region.text(&self.description),
            start: self.start.and_then(|start| region.zoned(start)),
            duration: self.duration,
            genres,
            genre_codes: self.genres.clone(),
        }
    }

    fn describe(&mut self, details: &[u8]) -> Result<(), Malformed> {
        for descriptor in descriptors(details) {
            let descriptor = descriptor?;
            match descriptor.tag {
                SHORT_EVENT if self.language.is_none() => {
                    let mut reader = Reader::new(descriptor.body, "the short event descriptor");
                    self.language = reader.take(3)?.try_into().ok();
                    self.title = reader.block8()?.to_vec();
                    self.description = reader.block8()?.to_vec();
                }
                CONTENT => self.genres.extend(descriptor.body.chunks_exact(2).map(|genre| genre[0])),
                _ => {}
            }
        }
        Ok(())
    }
}

/// The one table of a recorder's partial stream, which stands in for the EIT, SDT and TOT.
#[derive(Debug)]
pub(crate) struct Sit {
    pub listing: Listing,
    pub service_name: Option<Vec<u8>>,
    pub time: Option<DateTime>,
}

impl Sit {
    pub fn parse(section: &Section<'_>) -> Result<Self, Malformed> {
        let mut reader = Reader::new(section.body, "the SIT");
        let common = reader.block12()?;
        let mut listing = Listing { service: reader.u16()?, ..Listing::default() };
        let details = reader.block12()?;
        listing.describe(details)?;
        listing.event_id = sit_event_id(details, listing.service);

        let mut now = None;
        // The clock may sit in either loop; the service's own loop has the programme's times.
        for body in [common, details].into_iter().filter_map(|bytes| find_descriptor(bytes, PARTIAL_TIME)) {
            let mut reader = Reader::new(body, "the partial stream's time descriptor");
            reader.u8()?;
            listing.start = time::date_time(reader.uint(5)?);
            listing.duration = time::duration(reader.uint(3)?);
            if reader.uint(4)? & 1 != 0 {
                now = time::date_time(reader.uint(5)?);
            }
        }
        Ok(Self { listing, service_name: service_name(details), time: now })
    }
}

/// A SIT has no field for the event id, but two of its descriptors give it.
fn sit_event_id(details: &[u8], service: u16) -> Option<u16> {
    let from_group = || {
        let mut members = find_descriptor(details, EVENT_GROUP)?.get(1..)?.chunks_exact(4);
        members.find(|member| member[..2] == service.to_be_bytes()).map(|member| &member[2..])
    };
    let id = find_descriptor(details, BROADCAST_ID).and_then(|body| body.get(4..6)).or_else(from_group)?;
    Some(u16::from_be_bytes([id[0], id[1]]))
}

/// The undecoded name of each service in an SDT section that has one.
pub(crate) fn service_names(section: &Section<'_>) -> Result<Vec<(u16, Vec<u8>)>, Malformed> {
    let mut reader = Reader::new(section.body, "the SDT");
    reader.take(3)?;
    let mut names = Vec::new();
    while !reader.is_empty() {
        let (service, _flags) = (reader.u16()?, reader.u8()?);
        names.extend(service_name(reader.block12()?).map(|name| (service, name)));
    }
    Ok(names)
}

fn service_name(details: &[u8]) -> Option<Vec<u8>> {
    let mut reader = Reader::new(find_descriptor(details, SERVICE)?, "the service descriptor");
    let (_kind, _provider) = (reader.u8().ok()?, reader.block8().ok()?);
    reader.block8().ok().map(<[u8]>::to_vec)
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_listing_reads_back(
            service: u16, event_id: u16, decided: bool, title in vec(any::<u8>(), 0..80), genres in vec(any::<u8>(), 0..4),
        ) {
            let listing = Listing {
                service,
                network: Some(4), stream: Some(1),
                event_id: Some(event_id),
                start: decided.then(|| date(2026, 6, 14).at(19, 0, 0, 0)),
                duration: decided.then(|| SignedDuration::from_mins(115)),
                language: Some(*b"jpn"),
                title,
                description: b"text".to_vec(),
                genres,
            };
            let bytes = listing.to_section(1, 0).unwrap();
            prop_assert_eq!(Listing::parse(&Section::parse(&bytes).unwrap()), Ok(Some(listing)));
        }
    }
}
