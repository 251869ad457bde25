//! Reads an object carousel for one thing: the names of its stream events.

use std::collections::{BTreeMap, HashMap};

use crate::Malformed;
use crate::bytes::Reader;
use crate::ts::Section;

const MAX_MODULE: usize = 4 << 20;
/// Bytes of modules that are being collected.
const MAX_HELD: usize = 8 << 20;
const MAX_MODULES: usize = 4096;
const MAX_NAMES: usize = 4096;
/// The tap that names the events' stream.
const EVENT_TAP: u16 = 13;

#[derive(Debug, Default)]
pub(crate) struct Carousel {
    /// By PID and module id.
    modules: HashMap<(Option<u16>, u16), Module>,
    held: usize,
    /// By event id and component tag.
    names: BTreeMap<(u16, u8), String>,
}

#[derive(Debug)]
struct Module {
    version: u8,
    size: usize,
    /// `None` once it has been read.
    blocks: Option<BTreeMap<u16, Vec<u8>>>,
    arrived: usize,
}

impl Carousel {
    pub const INDEX_TABLE: u8 = 0x3B;
    pub const BLOCK_TABLE: u8 = 0x3C;

    pub fn handle(&mut self, pid: Option<u16>, section: &Section<'_>) -> Result<(), Malformed> {
        let mut reader = Reader::new(section.body, "the carousel message");
        let (kind, _id, adaptation) = (reader.uint(4)?, reader.take(5)?, reader.u8()?);
        reader.take(2 + usize::from(adaptation))?;
        match kind {
            0x1103_1002 => self.list_modules(pid, reader),
            0x1103_1003 => self.add_block(pid, reader),
            _ => Ok(()),
        }
    }

    /// Without a PMT there is no tag, and the id alone has to do.
    pub fn name(&self, id: u16, component_tag: Option<u8>) -> Option<&str> {
        let (first, last) = component_tag.map_or((0, u8::MAX), |tag| (tag, tag));
        self.names.range((id, first)..=(id, last)).next().map(|(_, name)| name.as_str())
    }

    fn list_modules(&mut self, pid: Option<u16>, mut reader: Reader<'_>) -> Result<(), Malformed> {
        reader.take(16)?;
        reader.block(2)?;
        for _ in 0..reader.u16()? {
            let (id, size, version, _info) = (reader.u16()?, reader.uint(4)? as usize, reader.u8()?, reader.block8()?);
            let known = self.modules.get(&(pid, id));
            if known.map_or(self.modules.len() < MAX_MODULES, |known| (known.version, known.size) != (version, size)) {
                let blocks = (size <= MAX_MODULE).then(BTreeMap::new);
                self.held -= self
                    .modules
                    .insert((pid, id), Module { version, size, blocks, arrived: 0 })
                    .map_or(0, |old| old.arrived);
            }
        }
        Ok(())
    }

    fn add_block(&mut self, pid: Option<u16>, mut reader: Reader<'_>) -> Result<(), Malformed> {
        let (id, version, _, number, data) = (reader.u16()?, reader.u8()?, reader.u8()?, reader.u16()?, reader.rest());
        if self.held > MAX_HELD {
            // The carousel comes round again.
            (self.modules, self.held) =
                (std::mem::take(&mut self.modules).into_iter().filter(|(_, one)| one.blocks.is_none()).collect(), 0);
        }
        let Some(module) = self.modules.get_mut(&(pid, id)).filter(|module| module.version == version) else {
            return Ok(());
        };
        let Some(blocks) = module.blocks.as_mut().filter(|blocks| !data.is_empty() && !blocks.contains_key(&number))
        else {
            return Ok(());
        };
        blocks.insert(number, data.into());
        (module.arrived, self.held) = (module.arrived + data.len(), self.held + data.len());
        if module.arrived >= module.size {
            self.held -= std::mem::take(&mut module.arrived);
            let whole: Vec<u8> = module.blocks.take().into_iter().flat_map(BTreeMap::into_values).flatten().collect();
            let inflated = miniz_oxide::inflate::decompress_to_vec_zlib_with_limit(&whole, MAX_MODULE);
            // A module of another kind of carousel has no names, which is no fault.
            let _ = self.read_objects(&inflated.unwrap_or(whole));
        }
        Ok(())
    }

    fn read_objects(&mut self, module: &[u8]) -> Result<(), Malformed> {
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn send(carousel: &mut Carousel, kind: u8, parts: &[&[u8]]) {
        let body = [&[0x11, 3, 0x10, kind, 0, 0, 0, 0, 0xFF, 0, 0, 0][..], &parts.concat()].concat();
        carousel.handle(None, &Section::new(0x3C, 0, 0, &body)).unwrap();
    }

    proptest! {
        #[test]
        fn a_name_is_found_in_any_blocks_in_any_order(name in "[a-z]{1,20}", block in 1..90usize, is_compressed: bool, backwards: bool) {
            let info = [&[0; 12][..], &[0, 1, name.len() as u8 + 1], name.as_bytes(), &[0]].concat();
            let body = [1, 0, 0, 0, 13, 0, 19, 0, 1, 0, 5];
            let object = [&b"\x01k\0\0\0\x04ste\0\0"[..], &[info.len() as u8], &info, &[0, 0, 0, 0, 11], &body].concat();
            let module = [&b"BIOP\x01\0\0\0\0\0\0"[..], &[object.len() as u8], &object].concat();
            let module = if is_compressed { miniz_oxide::deflate::compress_to_vec_zlib(&module, 6) } else { module };
            let (mut carousel, mut blocks) = (Carousel::default(), module.chunks(block).zip(0..).collect::<Vec<_>>());
            send(&mut carousel, 2, &[&[0; 18], &[0, 1, 0, 7, 0, 0, 0, module.len() as u8, 3, 0]]);
            if backwards {
                blocks.reverse();
            }
            for (data, number) in blocks.into_iter().flat_map(|block| [block, block]) {
                send(&mut carousel, 3, &[&[0, 7, 3, 0xFF, 0, number], data]);
            }
            prop_assert_eq!([Some(19), None, Some(20)].map(|tag| carousel.name(5, tag)), [Some(&*name), Some(&*name), None]);
            prop_assert_eq!(carousel.held, 0);
        }
    }
}
