//! Finds the place in a definition of what the worker says about it.

use std::cell::OnceCell;
use std::collections::HashMap;

use jiff::ZonedDateTime;
use semcast_sem::script::{About, Script};
use semcast_sem::{Failure, Reason, expiry};

use super::finding::word_at;
use super::literals::array_literals;
use super::{Checked, Finding, Notes, Severity, Spot, lines};

/// With no findings, its text is the script that a gateway would run.
pub(super) fn open(bytes: &[u8]) -> Checked {
    let mut checked = Checked { summary: "definition".into(), ..super::decode(bytes) };
    if let (Err(failure), []) = (Script::decode(&[], bytes, None), &checked.findings[..]) {
        let mut notes = Notes::new(&checked.text);
        notes.error(checked.text.matches('\0').next().unwrap_or_default(), in_words(&failure));
        checked.findings = notes.findings;
    }
    checked
}

/// A failure as a device would be told it.
pub fn in_words(failure: &Failure) -> String {
    let detail = position_in(&failure.detail).map_or(failure.detail.clone(), |(rest, ..)| rest);
    format!("{detail} ({})", failure.reason.code())
}

/// The entry that was asked for and the size of its table, from an `index_out_of_range`.
pub fn miss_in(failure: &Failure) -> Option<(i64, usize)> {
    let said = failure.detail.split_once("entry ").filter(|_| failure.reason == Reason::IndexOutOfRange)?.1;
    let (entry, rest) = said.split_once(" of a table of ")?;
    Some((entry.parse().ok()?, rest.split(' ').next()?.parse().ok()?))
}

/// The detail without its position, and that position's line and column.
fn position_in(detail: &str) -> Option<(String, usize, usize)> {
    let (before, rest) = detail.rsplit_once(" (line ")?;
    let (position, after) = rest.split_once(')')?;
    let (line, column) = position.split_once(", column ")?;
    Some((format!("{before}{after}"), line.parse().ok()?, column.parse().ok()?))
}

pub struct Source<'a> {
    text: &'a str,
    lines: Vec<&'a str>,
    // Each of thousands of indexes may need these.
    tables: OnceCell<HashMap<usize, Vec<&'a str>>>,
    schema: OnceCell<Spot>,
    function: OnceCell<Spot>,
}

impl<'a> Source<'a> {
    pub fn new(text: &'a str) -> Self {
        let (tables, schema, function) = Default::default();
        Self { text, lines: lines(text).collect(), tables, schema, function }
    }

    /// Where the script threw, if the failure says.
    pub fn thrown_at(&self, failure: &Failure) -> Option<Spot> {
        let (_, line, column) = position_in(&failure.detail)?;
        let line = self.lines.get(line.checked_sub(1)?).or(self.lines.last())?;
        Some(Spot::of(word_at(line, column.saturating_sub(1)), self.text))
    }

    /// The best place for any failure.
    pub fn place_of(&self, failure: &Failure) -> Spot {
        self.thrown_at(failure).unwrap_or_else(|| match failure.reason {
            Reason::InvalidSchema | Reason::SchemaMismatch => {
                self.schema.get_or_init(|| self.first_of(&["schema"])).clone()
            }
            _ => self.function.get_or_init(|| self.first_of(&["get_data", "get_sEM"])).clone(),
        })
    }

    /// An entry of the array that is written with `size` of them.
    pub fn entry(&self, entry: usize, size: usize) -> Option<Spot> {
        let tables = self.tables.get_or_init(|| array_literals(self.text));
        Some(Spot::of(tables.get(&size)?.get(entry)?, self.text))
    }

    /// The first of these that the script holds, outside a line of comment.
    pub fn first_of(&self, words: &[&str]) -> Spot {
        let code = || self.lines.iter().filter(|line| !line.trim_start().starts_with(['/', '*']));
        let found = words.iter().find_map(|word| code().find_map(|line| line.matches(word).next()));
        found.map_or(Spot::Whole, |word| Spot::of(word, self.text))
    }

    pub fn check_expiry(&self, about: &About, now: &ZonedDateTime) -> Option<Finding> {
        let written = about.expiration_date.as_deref()?;
        let what = match expiry::parse(written, now.time_zone()) {
            None => "the expiration date cannot be read, so the file is kept for a day; write it as 2027-04-13".into(),
            Some(expiry) if expiry.at <= now.timestamp() => {
                format!("the file expired at {}, so a gateway fetches it for every message", expiry.at)
            }
            Some(expiry) if expiry.ambiguous => {
                format!("the day could be the month, and the file expires at {}; write the year first", expiry.at)
            }
            Some(_) => return None,
        };
        Some(Finding { severity: Severity::Warning, spot: self.first_of(&[written, "expir", "file_status"]), what })
    }
}
