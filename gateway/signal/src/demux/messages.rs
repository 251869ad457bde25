//! Turns ARIB event sections into messages.

use jiff::Timestamp;

use super::Summary;
use crate::arib::{EventMessage, EventSection, Novelty, Region, Repeats, StreamName, TimeMode};
use crate::ts::Section;
use crate::{Carrier, FaultKind, Identity, Label, MediaTime, Message, Signal, When};

/// Where an event section came from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct DataStream {
    pub stream: StreamName,
    /// The followed services that share the stream. The message is given to the first.
    pub services: Vec<u16>,
}

impl DataStream {
    pub fn component_tag(&self) -> Option<u8> {
        if let StreamName::Component { tag, .. } = self.stream { Some(tag) } else { None }
    }

    /// Adds to a message where it came from.
    pub fn label(&self, mut message: Message) -> Message {
        message.labels.extend(self.component_tag().map(|tag| ("componenttag", Label::Number(tag.into()))));
        if self.services.len() > 1 {
            let services: Vec<_> = self.services.iter().map(u16::to_string).collect();
            message.labels.push(("services", Label::Text(services.join(","))));
        }
        Message { service: self.services.first().copied(), ..message }
    }

    /// The same for a message's identity.
    pub fn place(&self, context: Context) -> Vec<u8> {
        let component = match self.stream {
            StreamName::Component { tag, .. } => Some(tag.into()),
            StreamName::Pid(pid) => Some(0x8000 | pid),
            StreamName::Unknown => None,
        };
        let place = [context.stream_id, self.services.first().copied(), component];
        place.map(|number| number.unwrap_or(u16::MAX).to_be_bytes()).concat()
    }
}

/// What the tables around an event section say.
#[derive(Clone, Copy, Debug)]
pub(super) struct Context {
    pub stream_id: Option<u16>,
    pub region: Region,
}

#[derive(Debug, Default)]
pub(super) struct Messages {
    repeats: Repeats,
    /// The part of the summary that counts messages.
    pub counts: Summary,
}

impl Messages {
    pub fn handle(
        &mut self,
        section: &Section<'_>,
        origin: &DataStream,
        context: Context,
        out: &mut Vec<Signal>,
    ) -> Vec<FaultKind> {
        let (events, errors) = EventSection::parse(section);
        let mut faults: Vec<_> = errors.into_iter().map(FaultKind::from).collect();
        self.counts.event_sections += 1;

        // References are passed on even when repeated: the clock needs them again after a discontinuity.
        for &reference in &events.references {
            self.counts.npt_references += 1;
            self.counts.last_npt_reference = Some(reference);
            let services = origin.services.iter().copied().map(Some).chain(origin.services.is_empty().then_some(None));
            out.extend(services.map(|service| Signal::NptReference { service, reference }));
        }
        if events.messages.is_empty() {
            return faults;
        }

        let (verdicts, unchanged_version) = self.repeats.judge(origin.stream, section, &events);
        faults.extend(unchanged_version.then_some(FaultKind::UnchangedVersion { version: section.version }));
        for (event, verdict) in events.messages.iter().zip(verdicts) {
            if verdict == Novelty::New {
                self.counts.messages += 1;
            } else {
                self.counts.repeats += 1;
            }
            let identity = || identity(event, &events, origin, context);
            let when = when(event.time, context.region);
            match verdict {
                Novelty::New => {
                    let message = Message { identity: Some(identity()), ..message(event, &events, origin, when) };
                    out.push(Signal::Message(Box::new(message), when));
                }
                Novelty::Retimed => out.push(Signal::Retimed(identity(), when)),
                Novelty::Repeat => {}
            }
        }
        faults
    }

    pub fn forget(&mut self) {
        self.repeats = Repeats::default();
    }
}

fn when(time: TimeMode, region: Region) -> When {
    match time {
        TimeMode::AtOnce => When::Now,
        TimeMode::Npt(npt) => When::Npt(npt),
        TimeMode::Relative(offset) => When::IntoProgramme(offset),
        TimeMode::Clock(time) | TimeMode::StreamClock(time) => {
            When::Clock(region.instant(time).unwrap_or(Timestamp::MAX))
        }
    }
}

/// Covers what makes a message distinct from a repeat, and where it was sent.
fn identity(event: &EventMessage, section: &EventSection, origin: &DataStream, context: Context) -> Identity {
    let place = [origin.place(context), section.group.to_be_bytes().into()].concat();
    Identity::of(&[b"arib", &place, &[section.data_event_id, event.id, event.version], &event.private_data])
}

fn message(event: &EventMessage, section: &EventSection, origin: &DataStream, when: When) -> Message {
    let mut labels = vec![
        ("messageversion", Label::Number(event.version.into())),
        ("messagetype", Label::Number(event.kind.into())),
        ("messagegroup", Label::Number(event.group.into())),
        ("dataeventid", Label::Number(section.data_event_id.into())),
        ("timemode", Label::Number(event.time.code().into())),
    ];
    let time = match when {
        When::Now | When::Pts(_) => None,
        When::Npt(npt) => Some(MediaTime::from_ticks(npt.ticks().cast_signed()).to_string()),
        When::Clock(instant) => Some(instant.to_string()),
        When::IntoProgramme(offset) => Some((MediaTime::default() + offset).to_string()),
    };
    labels.extend(time.map(|time| ("messagetime", Label::Text(time))));
    let (id, bytes) = (Some(event.id.to_string()), event.private_data.clone());
    origin.label(Message { id, labels, ..Message::new(Carrier::Arib, bytes) })
}
