//! The event message section, table 0x3D.

use jiff::SignedDuration;
use jiff::civil::DateTime;

use super::time;
use crate::bytes::{Reader, put_uint};
use crate::ts::{Section, TooLong, descriptors, put_descriptor};
use crate::{Malformed, Stamp};

/// A descriptor's 255 bytes, less the event's header.
pub const MAX_PRIVATE_DATA: usize = 244;

const NPT_REFERENCE: u8 = 0x17;
const GENERAL_EVENT: u8 = 0x40;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct EventSection {
    /// Four bits, which change when the data broadcast's content is replaced.
    pub data_event_id: u8,
    /// Twelve bits.
    pub group: u16,
    pub references: Vec<NptReference>,
    pub messages: Vec<EventMessage>,
}

impl EventSection {
    pub const TABLE_ID: u8 = 0x3D;

    /// Reads what can be read, and gives an error for each descriptor that cannot. Unknown tags are passed over.
    pub fn parse(section: &Section<'_>) -> (Self, Vec<Malformed>) {
        let mut events = Self {
            data_event_id: (section.extension >> 12) as u8,
            group: section.extension & 0x0FFF,
            ..Self::default()
        };
        let errors = descriptors(section.body).filter_map(|descriptor| {
            let read = descriptor.and_then(|descriptor| match descriptor.tag {
                NPT_REFERENCE => NptReference::parse(descriptor.body).map(|read| events.references.push(read)),
                GENERAL_EVENT => EventMessage::parse(descriptor.body).map(|read| events.messages.push(read)),
                _ => Ok(()),
            });
            read.err()
        });
        let errors = errors.collect();
        (events, errors)
    }

    pub fn to_section(&self, version: u8) -> Result<Vec<u8>, TooLong> {
        let mut body = Vec::new();
        for reference in &self.references {
            put_descriptor(&mut body, NPT_REFERENCE, &reference.to_bytes())?;
        }
        for message in &self.messages {
            put_descriptor(&mut body, GENERAL_EVENT, &message.to_bytes()?)?;
        }
        let extension = u16::from(self.data_event_id) << 12 | self.group & 0x0FFF;
        Section::new(Self::TABLE_ID, extension, version, &body).to_bytes()
    }
}

/// A general event descriptor.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct EventMessage {
    pub group: u16,
    pub time: TimeMode,
    pub kind: u8,
    /// The high byte of event_msg_id.
    pub id: u8,
    /// The low byte of event_msg_id.
    pub version: u8,
    pub private_data: Vec<u8>,
}

impl EventMessage {
    fn parse(body: &[u8]) -> Result<Self, Malformed> {
        let mut reader = Reader::new(body, "the event message");
        Ok(Self {
            group: reader.u16()? >> 4,
            time: TimeMode::parse(reader.u8()?, reader.uint(5)?)?,
            kind: reader.u8()?,
            id: reader.u8()?,
            version: reader.u8()?,
            private_data: reader.rest().to_vec(),
        })
    }

    fn to_bytes(&self) -> Result<Vec<u8>, TooLong> {
        TooLong::check("the private data", self.private_data.len(), MAX_PRIVATE_DATA)?;
        let mut out = Vec::new();
        put_uint(&mut out, u64::from(self.group) << 4 | 0xF, 2);
        out.push(self.time.code());
        put_uint(&mut out, self.time.bits(), 5);
        out.extend([self.kind, self.id, self.version]);
        out.extend_from_slice(&self.private_data);
        Ok(out)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TimeMode {
    #[default]
    AtOnce,
    /// A local time of day.
    Clock(DateTime),
    Npt(Stamp),
    /// From the start of the programme.
    Relative(SignedDuration),
    /// A local time of day that a TV also honours in playback.
    StreamClock(DateTime),
}

impl TimeMode {
    pub fn code(self) -> u8 {
        match self {
            Self::AtOnce => 0,
            Self::Clock(_) => 1,
            Self::Npt(_) => 2,
            Self::Relative(_) => 3,
            Self::StreamClock(_) => 5,
        }
    }

    fn parse(code: u8, bits: u64) -> Result<Self, Malformed> {
        match code {
            0 => Some(Self::AtOnce),
            1 => time::date_time(bits).map(Self::Clock),
            2 => Some(Self::Npt(Stamp::new(bits))),
            3 => time::fine_duration(bits).map(Self::Relative),
            5 => time::date_time(bits).map(Self::StreamClock),
            // Receivers disagree on whether a time field follows, so the rest cannot be placed.
            _ => return Err(Malformed::Invalid("the event message's time mode")),
        }
        .ok_or(Malformed::Invalid("the event message's time"))
    }

    fn bits(self) -> u64 {
        match self {
            Self::AtOnce => u64::MAX,
            Self::Clock(time) | Self::StreamClock(time) => time::encode_date_time(Some(time)),
            Self::Npt(npt) => u64::MAX << 33 | npt.ticks(),
            Self::Relative(offset) => u64::MAX << 36 | time::encode_fine_duration(offset),
        }
    }
}

/// Ties a service's normal play time to its PCR: at `stc` the NPT is `npt`, and it runs at the given scale.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NptReference {
    /// It speaks of the clock as it will be after the next discontinuity.
    pub post_discontinuity: bool,
    pub stc: Stamp,
    pub npt: Stamp,
    pub numerator: i16,
    pub denominator: u16,
}

impl NptReference {
    /// NPT running at normal speed.
    pub fn running(stc: Stamp, npt: Stamp) -> Self {
        Self { post_discontinuity: false, stc, npt, numerator: 1, denominator: 1 }
    }

    fn parse(body: &[u8]) -> Result<Self, Malformed> {
        let mut reader = Reader::new(body, "the NPT reference");
        Ok(Self {
            post_discontinuity: reader.u8()? & 0x80 != 0,
            stc: Stamp::new(reader.uint(5)?),
            npt: Stamp::new(reader.uint(8)?),
            numerator: reader.u16()?.cast_signed(),
            denominator: reader.u16()?,
        })
    }

    fn to_bytes(self) -> Vec<u8> {
        let mut out = vec![u8::from(self.post_discontinuity) << 7];
        put_uint(&mut out, u64::MAX << 33 | self.stc.ticks(), 5);
        put_uint(&mut out, u64::MAX << 33 | self.npt.ticks(), 8);
        out.extend(self.numerator.to_be_bytes());
        out.extend(self.denominator.to_be_bytes());
        out
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn parse(bytes: &[u8]) -> (EventSection, Vec<Malformed>) {
        EventSection::parse(&Section::parse(bytes).unwrap())
    }

    #[test]
    fn the_immediate_vector_is_read_and_written() {
        let vector =
            b"\x3D\xB0\x18\x30\x00\xCF\x00\x00\x40\x0D\x00\x0F\x00\xFF\xFF\xFF\xFF\xFF\x01\x05\x02GO\xFC\xEC\xA4\x13";
        let message = EventMessage { kind: 1, id: 5, version: 2, private_data: b"GO".to_vec(), ..Default::default() };
        let events = EventSection { data_event_id: 3, messages: vec![message], ..Default::default() };
        assert_eq!(events.to_section(7).unwrap(), vector);
        assert_eq!(parse(vector), (events, vec![]));
    }

    #[test]
    fn the_reference_vector_is_read_and_written() {
        let vector = b"\x3D\xB0\x1D\xFF\xFF\xC1\x00\x00\x17\x12\x00\xFE\x00\x0D\xBB\xA0\xFF\xFF\xFF\xFE\
            \x00\x00\x00\x00\x00\x01\x00\x01\xE3\xF9\x5B\x9A";
        let references = vec![NptReference::running(Stamp::new(900_000), Stamp::new(0))];
        let events = EventSection { data_event_id: 15, group: 0xFFF, references, messages: vec![] };
        assert_eq!(events.to_section(0).unwrap(), vector);
        assert_eq!(parse(vector), (events, vec![]));
    }

    #[test]
    fn an_unknown_time_mode_costs_only_its_own_message() {
        let body = b"\x40\x0B\x00\x0F\x04\0\0\0\0\0\x01\x01\x00\x99\x01\x00\x40\x0C\x00\x0F\x00\0\0\0\0\0\x01\x02\x00!";
        let (events, errors) = EventSection::parse(&Section::new(0x3D, 0, 0, body));
        assert_eq!(errors, [Malformed::Invalid("the event message's time mode")]);
        assert_eq!(events.messages.iter().map(|message| message.id).collect::<Vec<_>>(), [2]);
    }

    #[test]
    fn private_data_stops_at_244_bytes() {
        let write = |size| EventMessage { private_data: vec![0; size], ..Default::default() }.to_bytes();
        assert_eq!(write(244).unwrap().len(), 255);
        assert_eq!(write(245).unwrap_err().limit, 244);
    }

    fn message() -> impl Strategy<Value = EventMessage> {
        let clock = date(2026, 6, 14).at(19, 23, 5, 0);
        let time = prop_oneof![
            Just(TimeMode::AtOnce),
            Just(TimeMode::Clock(clock)),
            Just(TimeMode::StreamClock(clock)),
            any::<u64>().prop_map(|ticks| TimeMode::Npt(Stamp::new(ticks))),
            (0..360_000_000_i64).prop_map(|millis| TimeMode::Relative(SignedDuration::from_millis(millis))),
        ];
        (0..0x1000u16, time, any::<[u8; 3]>(), vec(any::<u8>(), 0..=MAX_PRIVATE_DATA)).prop_map(
            |(group, time, [kind, id, version], private_data)| EventMessage {
                group,
                time,
                kind,
                id,
                version,
                private_data,
            },
        )
    }

    proptest! {
        #[test]
        fn messages_read_back(data_event_id in 0..16u8, group in 0..0x1000u16, messages in vec(message(), 0..8)) {
            let events = EventSection { data_event_id, group, references: vec![], messages };
            prop_assert_eq!(parse(&events.to_section(0).unwrap()), (events, vec![]));
        }
    }
}
