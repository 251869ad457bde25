//! What a multiplex says about applications: AITs, tables, and the files and state of a data carousel.

use std::collections::{BTreeMap, HashMap};

use crate::ait::{self, Application, Tags};
use crate::carousel::Module;
use crate::ts::{Section, find_descriptor};
use crate::{Identity, Malformed, mime};

const MAX_REMEMBERED: usize = 1024;
const MAX_BEGUN: usize = 8;

#[derive(Clone, Debug, PartialEq)]
pub enum AppSignal {
    /// All that one table lists now. `table` tells it from the service's other AITs.
    Ait { table: String, applications: Vec<Application> },
    /// A TPT and what comes with it, as XML.
    Tables(Vec<u8>),
    /// A carousel's index changed.
    Index { component: u8, data_event: u8, quit_bits: Option<u8>, app_event: Option<u8> },
    /// By its path in the carousel, `TAG/MODULE/NAME`.
    File { path: String, content_type: Option<String>, bytes: Vec<u8> },
}

type Key = (Option<u16>, u8, u16);

#[derive(Debug, Default)]
pub(super) struct Applications {
    /// The last form of each table, so that only a change is told.
    told: HashMap<Key, Identity>,
    /// The version and the sections so far of tables that have several.
    begun: HashMap<Key, (u8, BTreeMap<u8, Vec<u8>>)>,
}

impl Applications {
    pub fn handle_table(
        &mut self,
        pid: Option<u16>,
        section: &Section<'_>,
        tags: Tags,
    ) -> Result<Option<AppSignal>, Malformed> {
        let key = (pid, section.table_id, section.extension);
        if self.begun.len() >= MAX_BEGUN && !self.begun.contains_key(&key) {
            self.begun.clear();
        }
        let (version, parts) = self.begun.entry(key).or_default();
        parts.retain(|&number, _| *version == section.version && number <= section.last_number);
        *version = section.version;
        parts.insert(section.number, section.body.into());
        if parts.len() <= section.last_number.into() {
            return Ok(None);
        }
        let parts: Vec<_> = self.begun.remove(&key).into_iter().flat_map(|(_, parts)| parts.into_values()).collect();
        if !self.is_news(key, &parts.concat()) {
            return Ok(None);
        }
        if section.table_id != ait::TABLE_ID {
            return Ok(Some(AppSignal::Tables(parts.iter().flat_map(|part| part.iter().skip(2).copied()).collect())));
        }
        let lists = parts.iter().map(|body| ait::parse_section(&Section { body, ..*section }, tags));
        let (table, applications) =
            (format!("{pid:?} {}", section.extension), lists.collect::<Result<Vec<_>, _>>()?.concat());
        Ok(Some(AppSignal::Ait { table, applications }))
    }

    pub fn handle_index(
        &mut self,
        pid: Option<u16>,
        component: u8,
        section: &Section<'_>,
        index: (u8, &[u8]),
        tags: Tags,
    ) -> Option<AppSignal> {
        let (data_event, private) = index;
        let [quit_bits, app_event] =
            [tags.quit_signal, tags.app_event].map(|tag| find_descriptor(private, tag)?.first().copied());
        self.is_news((pid, section.table_id, 0), section.body).then_some(AppSignal::Index {
            component,
            data_event,
            quit_bits,
            app_event,
        })
    }

    fn is_news(&mut self, key: Key, bytes: &[u8]) -> bool {
        if self.told.len() >= MAX_REMEMBERED {
            self.told.clear();
        }
        let form = Identity::of(&[bytes]);
        self.told.insert(key, form) != Some(form)
    }
}

/// The files of a data carousel's module, and after them the AITs among these.
pub(super) fn files(component: u8, module: &Module, tags: Tags) -> Vec<AppSignal> {
    let described = |tag| find_descriptor(&module.info, tag).map(|text| String::from_utf8_lossy(text).into_owned());
    let (folder, content_type) = (format!("{component:02x}/{:04x}", module.id), described(0x01));
    let is_entity = content_type.as_deref().is_none_or(|kind| kind.to_ascii_lowercase().starts_with("multipart"));
    let parts = if is_entity { mime::parts(&module.bytes) } else { Vec::new() };
    let mut files: Vec<_> = parts
        .iter()
        .filter_map(|part| {
            Some((format!("{folder}/{}", part.header("Content-Location")?), part.header("Content-Type"), part.body))
        })
        .collect();
    if files.is_empty() {
        files.extend(described(0x02).map(|name| (format!("{folder}/{name}"), content_type.clone(), &module.bytes[..])));
        files.push((folder, content_type, &module.bytes));
    }
    let ait = |(path, kind, bytes): &(String, Option<String>, &[u8])| {
        let is_ait =
            path.ends_with(".ait") || kind.as_deref().is_some_and(|kind| kind.to_ascii_lowercase().contains("ait"));
        let url = format!("arib-dc://-1.-1.-1/{path}").parse().ok().filter(|_| is_ait)?;
        Some(AppSignal::Ait { table: path.clone(), applications: ait::parse_file(bytes, Some(&url), tags).ok()? })
    };
    let aits: Vec<_> = files.iter().filter_map(ait).collect();
    files
        .into_iter()
        .map(|(path, content_type, bytes)| AppSignal::File { path, content_type, bytes: bytes.into() })
        .chain(aits)
        .collect()
}
