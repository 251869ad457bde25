//! One version of a programme's tables, as viewers get it.

use std::collections::{HashSet, VecDeque};
use std::sync::Arc;

use jiff::Timestamp;
use semcast_signal::atsc::{Dialect, Tables};
use semcast_studio::Definition;
use semcast_studio::tables::{Delivery, app_element, digits, event_element, live_element};
use serde::{Deserialize, Serialize};
use url::Url;

use super::base::Base;
use super::cue::{Content, Cue};
use super::document::{Document, DocumentCache};
use super::revision::Revision;
use super::settings::{Mode, Settings};
use super::table_text::TableText;

/// The latest cues without an event of their own that the table has one made for.
const MAX_ONE_OFFS: usize = 256;

pub struct PublishedProgramme {
    pub name: String,
    pub version: u8,
    pub revision: Arc<Revision>,
    pub record: Record,
    /// Each request that waits for a cue holds a copy, so the count of copies is the count of those.
    pub waiting: Arc<()>,
    one_offs: Vec<Arc<Cue>>,
    /// The lowest id that the table leaves free.
    one_off_app: u16,
    written_tables: DocumentCache,
    written_definition: DocumentCache,
}

/// What a programme keeps across a restart.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Record {
    pub version: u8,
    pub digest: String,
    /// The `tptVersion` of its file.
    pub written_version: Option<u8>,
    /// When its media clock read zero, if that runs.
    pub zero: Option<Timestamp>,
    /// Cues up to this number were timed by an earlier setting of the clock.
    pub clock_set_after: u64,
}

impl PublishedProgramme {
    /// `cues` are those so far, and `earlier` is the version that this one follows.
    pub fn new(
        name: &str,
        revision: Arc<Revision>,
        record: Record,
        cues: &VecDeque<Arc<Cue>>,
        earlier: Option<&Self>,
    ) -> Self {
        let lacks_event = |content: &Content| content.sem.is_some() && revision.find(&content.key, None).is_none();
        let one_offs = cues.iter().filter(|cue| cue.is_of(name) && cue.content.as_ref().is_some_and(lacks_event));
        let taken: HashSet<_> = revision.tables.tpts[0].apps.iter().map(|app| app.id).collect();
        Self {
            name: name.into(),
            version: record.version,
            one_offs: one_offs.rev().take(MAX_ONE_OFFS).cloned().collect(),
            one_off_app: (1..=u16::MAX).find(|id| !taken.contains(id)).unwrap_or_default(),
            waiting: earlier.map(|earlier| earlier.waiting.clone()).unwrap_or_default(),
            revision,
            record,
            written_tables: DocumentCache::default(),
            written_definition: DocumentCache::default(),
        }
    }

    /// As its files have them, without the one-off cues.
    pub fn tables(&self) -> &Tables {
        &self.revision.tables
    }

    pub fn dialect(&self) -> Dialect {
        self.tables().tpts[0].dialect
    }

    /// A receiver compares locators as text, so the table's own spelling of the same address goes first.
    pub fn locator(&self, base: &Base) -> String {
        let (made, address) = (base.locator(&self.name), |locator| Url::parse(&format!("http://{locator}")).ok());
        self.own_locator().filter(|&own| address(own) == address(&made)).map_or_else(|| made.clone(), String::from)
    }

    /// The `id` in its table's file.
    pub fn own_locator(&self) -> Option<&str> {
        Some(&*self.tables().tpts[0].id).filter(|id| id.contains('/') && id.is_ascii() && !self.revision.is_made)
    }

    /// It has the ids and the version of this table, so a cue means the same to a viewer who asks after a change.
    /// `None` if this table cannot say it.
    pub fn trigger(&self, cue: &Cue, locator: &str) -> Option<String> {
        let (version, number) = (self.version, cue.number);
        let Some(content) = &cue.content else { return Some(format!("{locator}?v={version}&N={number}")) };
        let ids = match self.revision.find(&content.key, content.ids.as_deref()) {
            Some(table_event) => table_event.ids(),
            None if self.one_offs.iter().any(|one| one.number == number) => {
                format!("{}.{}", self.one_off_app, one_off_event(cue))
            }
            None => return None,
        };
        let time = cue.at.map(|at| format!("&t={}", digits(at, self.dialect())));
        Some(format!("{locator}?e={ids}{}&v={version}&N={number}", time.unwrap_or_default()))
    }

    pub fn table_document(&self, base: &Base, settings: &Settings) -> Option<Document> {
        self.written_tables.get(base, || Some(self.write_tables(base, settings)))
    }

    /// The definition file that `mux` makes of the same sheet under the same URL.
    pub fn definition(&self, base: &Base) -> Option<Document> {
        self.written_definition.get(base, || {
            let definition = Definition::of(self.revision.sheet.as_ref()?, &base.url(&format!("{}.js", self.name)));
            Some(Document::script(definition.ok()?.script))
        })
    }

    fn write_tables(&self, base: &Base, settings: &Settings) -> Document {
        let (mut tpt, mut amt) = (self.revision.tpt.clone(), self.revision.amt.clone());
        tpt.set("tptVersion", &self.version.to_string());
        if self.revision.is_made {
            tpt.set("id", &self.locator(base));
            if let Some(mut table) = amt.as_deref().and_then(|amt| TableText::cut(amt, "AMT")) {
                table.set("segmentId", &self.locator(base));
                amt = Some(table.write("", ""));
            }
        }
        let live = if self.revision.names_live_server { String::new() } else { self.live_server(base, settings) };
        Document::tables(tpt.write(&live, &self.one_off_events(base)), amt)
    }

    /// Goes straight after the TPT's start tag.
    fn live_server(&self, base: &Base, settings: &Settings) -> String {
        let delivery = match settings.mode {
            Mode::Short => Delivery::ShortPoll(settings.poll_period),
            Mode::Long => Delivery::LongPoll,
            Mode::Stream => Delivery::Stream,
        };
        let url = base.url(&format!("v1/live/{}", self.name));
        format!("\n{}", live_element(self.dialect(), &url, delivery).trim_end())
    }

    fn one_off_events(&self, base: &Base) -> String {
        let element = |cue: &Arc<Cue>| {
            let em = cue.content.as_ref()?.external(base).to_string();
            Some(event_element(self.dialect(), one_off_event(cue), &em, false))
        };
        let events: String = self.one_offs.iter().rev().filter_map(element).collect();
        if events.is_empty() { events } else { app_element(self.dialect(), self.one_off_app, "Live", &events) }
    }
}

/// Those in one table are fewer than `KEPT_CUES` apart, so they differ.
fn one_off_event(cue: &Cue) -> u16 {
    cue.number as u16
}
