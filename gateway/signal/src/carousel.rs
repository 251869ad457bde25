//! Puts the modules of a DSM-CC carousel together from their blocks.

use std::collections::{BTreeMap, HashMap};

use crate::Malformed;
use crate::bytes::{Reader, put_uint};
use crate::ts::{Section, TooLong};

/// Before and after it is inflated.
const MAX_MODULE: usize = 4 << 20;
/// Bytes of modules that are being collected.
const MAX_HELD: usize = 8 << 20;
const MAX_MODULES: usize = 4096;

#[derive(Debug, Default)]
pub(crate) struct Carousel {
    /// By PID and module id.
    modules: HashMap<(Option<u16>, u16), Collecting>,
    held: usize,
}

#[derive(Debug)]
pub(crate) enum Piece<'a> {
    /// The index's data event, and its private descriptors.
    Index(u8, &'a [u8]),
    Module(Module),
}

#[derive(Debug)]
pub(crate) struct Module {
    pub id: u16,
    pub info: Vec<u8>,
    pub bytes: Vec<u8>,
}

#[derive(Debug)]
struct Collecting {
    /// The download's id, and the module's version.
    version: (u64, u8),
    size: usize,
    info: Vec<u8>,
    /// `None` once it has been read.
    blocks: Option<BTreeMap<u16, Vec<u8>>>,
    arrived: usize,
}

impl Carousel {
    pub const INDEX_TABLE: u8 = 0x3B;
    pub const BLOCK_TABLE: u8 = 0x3C;

    pub fn handle<'a>(&mut self, pid: Option<u16>, section: &Section<'a>) -> Result<Option<Piece<'a>>, Malformed> {
        let mut reader = Reader::new(section.body, "the carousel message");
        let (kind, id, _, adaptation) = (reader.uint(4)?, reader.uint(4)?, reader.u8()?, reader.u8()?);
        reader.take(2 + usize::from(adaptation))?;
        match kind {
            0x1103_1002 => self.list_modules(pid, reader).map(Some),
            0x1103_1003 => Ok(self.add_block(pid, id, reader)?.map(Piece::Module)),
            _ => Ok(None),
        }
    }

    fn list_modules<'a>(&mut self, pid: Option<u16>, mut reader: Reader<'a>) -> Result<Piece<'a>, Malformed> {
        let (download, _timing, _compatibility) = (reader.uint(4)?, reader.take(12)?, reader.block(2)?);
        for _ in 0..reader.u16()? {
            let (id, size, version, info) =
                (reader.u16()?, reader.uint(4)? as usize, (download, reader.u8()?), reader.block8()?);
            let known = self.modules.get(&(pid, id));
            if known.map_or(self.modules.len() < MAX_MODULES, |known| (known.version, known.size) != (version, size)) {
                let module = Collecting {
                    version,
                    size,
                    info: info.into(),
                    blocks: (size <= MAX_MODULE).then(BTreeMap::new),
                    arrived: 0,
                };
                self.held -= self.modules.insert((pid, id), module).map_or(0, |old| old.arrived);
            }
        }
        Ok(Piece::Index((download >> 28) as u8, reader.block(2).unwrap_or_default()))
    }

    fn add_block(
        &mut self,
        pid: Option<u16>,
        download: u64,
        mut reader: Reader<'_>,
    ) -> Result<Option<Module>, Malformed> {
        let (id, version, _, number, data) = (reader.u16()?, reader.u8()?, reader.u8()?, reader.u16()?, reader.rest());
        if self.held > MAX_HELD {
            // The carousel comes round again.
            self.modules.retain(|_, module| module.blocks.is_none());
            self.held = 0;
        }
        let Some(module) = self.modules.get_mut(&(pid, id)).filter(|module| module.version == (download, version))
        else {
            return Ok(None);
        };
        let Some(blocks) = module.blocks.as_mut().filter(|blocks| !data.is_empty() && !blocks.contains_key(&number))
        else {
            return Ok(None);
        };
        blocks.insert(number, data.into());
        (module.arrived, self.held) = (module.arrived + data.len(), self.held + data.len());
        if module.arrived < module.size {
            return Ok(None);
        }
        self.held -= std::mem::take(&mut module.arrived);
        let whole: Vec<u8> = module.blocks.take().into_iter().flat_map(BTreeMap::into_values).flatten().collect();
        let bytes = match miniz_oxide::inflate::decompress_to_vec_zlib_with_limit(&whole, MAX_MODULE) {
            Err(error) if error.status == miniz_oxide::inflate::TINFLStatus::HasMoreOutput => {
                return Err(Malformed::Invalid("a module that inflates past the limit of 4 MiB"));
            }
            inflated => inflated.unwrap_or(whole),
        };
        Ok(Some(Module { id, info: module.info.clone(), bytes }))
    }
}

/// The index (DII) of a carousel with no modules. `transaction` changes whenever the rest does.
pub fn index_section(transaction: u16, data_event: u8, private: &[u8]) -> Result<Vec<u8>, TooLong> {
    const BLOCK_SIZE: u64 = 4066;
    let mut index = Vec::new();
    put_uint(&mut index, u64::from(data_event) << 28 | 0x0FFF_FFFF, 4);
    put_uint(&mut index, BLOCK_SIZE, 2);
    // No timing, no compatibility descriptor, and no modules.
    index.extend([0; 14]);
    put_uint(&mut index, private.len() as u64, 2);
    index.extend_from_slice(private);
    let mut body = vec![0x11, 0x03, 0x10, 0x02, 0x80, 0x00];
    put_uint(&mut body, transaction.into(), 2);
    body.extend([0xFF, 0]);
    put_uint(&mut body, index.len() as u64, 2);
    Section::new(Carousel::INDEX_TABLE, transaction, 0, &[body, index].concat()).to_bytes()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::dvb::Names;

    fn send(carousel: &mut Carousel, names: &mut Names, kind: u8, parts: &[&[u8]]) {
        let body = [&[0x11, 3, 0x10, kind, 0, 0, 0, 0, 0xFF, 0, 0, 0][..], &parts.concat()].concat();
        if let Some(Piece::Module(module)) = carousel.handle(None, &Section::new(0x3C, 0, 0, &body)).unwrap() {
            let _ = names.read_objects(&module.bytes);
        }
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
            let mut names = Names::default();
            send(&mut carousel, &mut names, 2, &[&[0; 18], &[0, 1, 0, 7, 0, 0, 0, module.len() as u8, 3, 0]]);
            if backwards {
                blocks.reverse();
            }
            for (data, number) in blocks.into_iter().flat_map(|block| [block, block]) {
                send(&mut carousel, &mut names, 3, &[&[0, 7, 3, 0xFF, 0, number], data]);
            }
            prop_assert_eq!([Some(19), None, Some(20)].map(|tag| names.name(5, tag)), [Some(&*name), Some(&*name), None]);
            prop_assert_eq!(carousel.held, 0);
        }
    }
}
