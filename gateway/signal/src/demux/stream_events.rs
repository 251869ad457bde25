//! Turns DVB stream event sections into messages.

use std::collections::HashMap;

use super::messages::{Context, DataStream};
use super::{FaultKind, Signal, Summary};
use crate::arib::StreamName;
use crate::dvb::{self, Names};
use crate::ts::Section;
use crate::{Carrier, Identity, Label, Message, When};

const MAX_REMEMBERED: usize = 1 << 15;

#[derive(Debug, Default)]
pub(super) struct StreamEvents {
    pub names: Names,
    /// The last version and body of each section.
    versions: HashMap<(StreamName, u16, u8), (u8, Identity)>,
}

impl StreamEvents {
    /// A section fires when its version differs from the last, whatever its bytes, as it does on a TV.
    pub fn handle(
        &mut self,
        section: &Section<'_>,
        origin: &DataStream,
        context: Context,
        counts: &mut Summary,
        out: &mut Vec<Signal>,
    ) -> Option<FaultKind> {
        let count = dvb::stream_events(section).count() as u64;
        if count == 0 {
            return None;
        }
        if self.versions.len() >= MAX_REMEMBERED {
            self.versions.clear();
        }
        let (version, body) = (section.version, Identity::of(&[section.body]));
        let before = self.versions.insert((origin.stream, section.extension, section.number), (version, body));
        if let Some((_, old_body)) = before.filter(|(old, _)| *old == version) {
            counts.repeats += count;
            return (old_body != body).then_some(FaultKind::UnchangedVersion { version });
        }
        counts.messages += count;
        for (id, data) in dvb::stream_events(section) {
            let identity = Identity::of(&[b"dvb", &origin.place(context), &id.to_be_bytes(), &[version], data]);
            let mut message = Message {
                id: Some(id.to_string()),
                identity: Some(identity),
                ..Message::new(Carrier::Dvb, data.into())
            };
            message.labels.push(("messageversion", Label::Number(version.into())));
            message
                .details
                .extend(self.names.name(id, origin.component_tag()).map(|name| ("name".into(), name.into())));
            out.push(Signal::Message(origin.label(message).into(), When::Now));
        }
        None
    }
}
