//! What a programme's files said when they were read.

use std::collections::HashMap;

use semcast_signal::atsc::{Dialect, EventRef, MAX_TABLES, Tables};
use semcast_signal::xml;
use semcast_studio::{MAX_SHEET, Sheet, tables};
use serde::Serialize;
use serde_json::Value;

use super::digest::digest;
use super::folder::{FoundFile, ProgrammeFiles};
use super::settings::Settings;
use super::table_event::{TableEvent, table_events, timed};
use super::table_text::{TableText, without_declaration};

/// What receivers take, less room for the one-off cues.
const MAX_OWN_TABLES: usize = MAX_TABLES - (128 << 10);
const MAX_FAULTS: usize = 20;

pub struct Revision {
    pub digest: String,
    pub tpt: TableText,
    pub amt: Option<String>,
    pub tables: Tables,
    /// The tables come from the sheet, and so have no locator or version of their own.
    pub is_made: bool,
    pub names_live_server: bool,
    pub sheet: Option<Sheet>,
    pub choices: Vec<Choice>,
    /// What was left out, with the place of each.
    pub faults: Vec<String>,
    table_events: Vec<TableEvent>,
    by_key: HashMap<String, Vec<usize>>,
}

/// A button on the operator's page. It is also the body that sends it.
#[derive(Serialize)]
pub struct Choice {
    #[serde(skip_serializing_if = "Option::is_none")]
    event: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    data: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    label: Option<String>,
}

impl Revision {
    /// Table files go before the sheet, since the triggers on air were written with them.
    pub fn read(sources: &ProgrammeFiles, settings: &Settings) -> Result<Self, Vec<String>> {
        let sheet = match &sources.sheets[..] {
            [] => Ok(None),
            [file] => read_sheet(file, settings).map(Some),
            [one, other, ..] => Err(vec![format!("{} and {} are both its sheet; keep one", one.name, other.name)]),
        };
        if let Some(file) = &sources.tpt {
            let (tpt, amt) = (read_table(file, "TPT")?, sources.amt.as_ref().map(|file| read_table(file, "AMT")));
            let (sheet, faults) = sheet.map_or_else(|faults| (None, faults), |sheet| (sheet, Vec::new()));
            let revision = Self::new(&tpt, amt.transpose()?, sheet, faults);
            return revision.map_err(|fault| vec![format!("{}: {fault}", file.name)]);
        }
        let sheet = sheet?.ok_or_else(|| vec!["it has no table and no sheet".to_owned()])?;
        let revision = Self::of_sheet(sheet, settings.dialect);
        revision.map_err(|fault| vec![format!("{}: {fault}", sources.sheets[0].name)])
    }

    fn of_sheet(sheet: Sheet, dialect: Dialect) -> Result<Self, String> {
        let has_amt = sheet.cues.iter().any(|cue| cue.at.is_some());
        let options = tables::Options { dialect, has_amt, window: tables::WINDOW, ..tables::Options::default() };
        let written = tables::write(&sheet, &options).map_err(|fault| fault.to_string())?;
        Ok(Self { is_made: true, ..Self::new(&written.tpt, written.amt, Some(sheet), Vec::new())? })
    }

    fn new(tpt: &str, amt: Option<String>, sheet: Option<Sheet>, mut faults: Vec<String>) -> Result<Self, String> {
        let amt = amt.map(|amt| without_declaration(&amt).to_owned());
        let whole = format!("{}{}", without_declaration(tpt), amt.as_deref().unwrap_or_default());
        if whole.len() > MAX_OWN_TABLES {
            return Err(format!(
                "the tables have {} KiB, and the limit is {}",
                whole.len() >> 10,
                MAX_OWN_TABLES >> 10
            ));
        }
        let tables = Tables::parse(whole.as_bytes(), None).map_err(|error| error.to_string())?;
        faults.extend(tables.faults.iter().take(MAX_FAULTS).cloned());
        let (table_events, mut by_key) = (table_events(&tables), HashMap::<_, Vec<_>>::new());
        for (index, table_event) in table_events.iter().enumerate() {
            by_key.entry(table_event.key.clone()).or_default().push(index);
        }
        let rows = sheet.iter().flat_map(|sheet| &sheet.cues).map(|cue| (cue.at, &cue.data));
        let mut revision = Self {
            digest: digest(format!("{whole}{}", serde_json::json!(rows.collect::<Vec<_>>())).as_bytes()),
            tpt: TableText::cut(tpt, "TPT").ok_or("the TPT is empty")?,
            amt,
            tables,
            is_made: false,
            names_live_server: xml::parse(tpt).is_ok_and(|root| root.child("LiveTrigger").is_some()),
            sheet,
            choices: Vec::new(),
            faults,
            table_events,
            by_key,
        };
        revision.choices = revision.list_choices();
        Ok(revision)
    }

    /// The event that says this. Of several, the one with these ids, else one that the AMT leaves alone.
    pub fn find(&self, key: &str, ids: Option<&str>) -> Option<&TableEvent> {
        let mut alike = self.by_key.get(key)?.iter().map(|&index| &self.table_events[index]);
        let named = ids.and_then(|ids| alike.clone().find(|table_event| table_event.ids() == ids));
        named.or_else(|| alike.next_back())
    }

    /// An event's id alone means its piece of data with the lowest id.
    pub fn table_event(&self, ids: &str) -> Option<&TableEvent> {
        let numbers: Vec<u16> = ids.trim().split('.').map(|id| id.parse().ok()).collect::<Option<_>>()?;
        let (&[app, event] | &[app, event, _]) = &numbers[..] else { return None };
        let is_named = |table_event: &&TableEvent| {
            let data = numbers.get(2).copied().or(table_event.target.data);
            table_event.target == EventRef { app: Some(app), event, data }
        };
        self.table_events.iter().filter(is_named).min_by_key(|table_event| table_event.target.data)
    }

    /// The sheet's `live` rows; without a sheet, the events that the AMT does not fire.
    fn list_choices(&self) -> Vec<Choice> {
        if let Some(sheet) = &self.sheet {
            let live = sheet.cues.iter().filter(|cue| cue.at.is_none());
            return live.map(|cue| Choice { event: None, data: Some(cue.data.clone().into()), label: None }).collect();
        }
        let choice = |table_event: &TableEvent| Choice {
            event: Some(table_event.ids()),
            data: table_event.sem.clone(),
            label: table_event.sem.is_none().then(|| table_event.label.clone()),
        };
        let timed = timed(&self.tables);
        self.table_events.iter().filter(|table_event| !table_event.is_in(&timed)).map(choice).collect()
    }
}

fn read_sheet(file: &FoundFile, settings: &Settings) -> Result<Sheet, Vec<String>> {
    let bytes = file.read(MAX_SHEET).map_err(|fault| vec![fault])?;
    let sheet = Sheet::parse_file(&file.name, &bytes, settings.encoding);
    sheet.map_err(|faults| faults.into_iter().take(MAX_FAULTS).collect())
}

fn read_table(file: &FoundFile, root: &str) -> Result<String, Vec<String>> {
    let bytes = file.read(2 * MAX_TABLES).map_err(|fault| vec![fault])?;
    let text = xml::decode(&bytes).into_owned();
    if let Some(at) = text.find(char::REPLACEMENT_CHARACTER).filter(|_| str::from_utf8(&bytes).is_err()) {
        let line = text[..at].matches('\n').count() + 1;
        return Err(vec![format!(
            "{}: line {line}: a byte does not fit the file's encoding; save it as UTF-8",
            file.name
        )]);
    }
    let fault = match xml::parse_all(&text) {
        Ok(roots) if roots.iter().any(|element| element.name.eq_ignore_ascii_case(root)) => None,
        Ok(_) => Some(format!("it holds no {root}")),
        Err(error) => Some(error.to_string()),
    };
    fault.map_or(Ok(text), |fault| Err(vec![format!("{}: {fault}", file.name)]))
}
