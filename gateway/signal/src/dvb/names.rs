//! The names that an object carousel gives to stream events.

use std::collections::BTreeMap;

use crate::Malformed;
use crate::bytes::Reader;

const MAX_NAMES: usize = 4096;
/// The tap that names the events' stream.
const EVENT_TAP: u16 = 13;

#[derive(Debug, Default)]
pub(crate) struct Names {
    /// By event id and component tag.
    names: BTreeMap<(u16, u8), String>,
}

impl Names {
    /// Without a PMT there is no tag, and the id alone has to do.
    pub fn name(&self, id: u16, component_tag: Option<u8>) -> Option<&str> {
        let (first, last) = component_tag.map_or((0, u8::MAX), |tag| (tag, tag));
        self.names.range((id, first)..=(id, last)).next().map(|(_, name)| name.as_str())
    }

    pub fn read_objects(&mut self, module: &[u8]) -> Result<(), Malformed> {
        let mut objects = Reader::new(module, "the module");
        while objects.take(8)?.starts_with(b"BIOP") {
            let mut object = Reader::new(objects.block(4)?, "the stream event object");
            let (_key, kind, info) = (object.block8()?, object.block(4)?, object.block(2)?);
            if kind != b"ste\0" {
                continue;
            }
            let mut info = Reader::new(info, "the stream event object");
            let (_description, _kinds) = (info.block8()?, info.take(11)?);
            let names: Vec<_> = (0..info.u16()?).map(|_| info.block8()).collect::<Result<_, _>>()?;
            (0..object.u8()?).try_for_each(|_| object.take(4).and(object.block(2)).map(drop))?;
            let (mut body, mut tag) = (Reader::new(object.block(4)?, "the stream event object"), 0);
            for _ in 0..body.u8()? {
                let (_id, purpose, association, _selector) = (body.u16()?, body.u16()?, body.u16()?, body.block8()?);
                tag = if purpose == EVENT_TAP { association as u8 } else { tag };
            }
            for name in names.into_iter().take(body.u8()?.into()) {
                let key = (body.u16()?, tag);
                if self.names.len() < MAX_NAMES || self.names.contains_key(&key) {
                    self.names.insert(key, String::from_utf8_lossy(name).trim_end_matches('\0').into());
                }
            }
        }
        Ok(())
    }
}
