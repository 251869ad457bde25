//! A sheet that a spreadsheet saved: finds its header, and turns the rows under it into cues.

use serde_json::{Map, Value};

use super::grid::{self, Row};
use super::numbers::{self, Notation};
use super::time::{self, Unit};
use super::{Cue, EVENT, MAX_CUES, Reading};
use crate::Fault;

/// Rows of title and notes that may stand above the header.
const MAX_PREAMBLE: usize = 100;
const MAX_COLUMNS: usize = 256;
/// The first of these that a sheet has is its time column.
const TIME_NAMES: [&str; 8] = ["time", "start time", "start", "timecode", "timestamp", "seconds", "時間", "時刻"];
const EVENT_NAMES: [&str; 2] = [EVENT, "イベント"];

struct Header {
    delimiter: u8,
    line: usize,
    /// In lower case.
    names: Vec<String>,
    time: usize,
    unit: Unit,
    event: usize,
}

#[derive(Clone, Copy)]
enum Kind {
    Text,
    Number,
    Flag,
}

pub(super) fn read(text: &str, reading: &mut Reading) {
    let header = match Header::find(text) {
        Ok(header) => header,
        Err(fault) => return reading.faults.push(fault),
    };
    let body = grid::rows(text, header.delimiter).filter(|row| row.line > header.line && !header.is_aside(row));
    let rows: Vec<_> = body.take(MAX_CUES + 1).collect();
    let notation = Notation::of(rows.iter().flat_map(|row| &row.cells), header.delimiter);
    let kinds: Vec<_> = (0..header.names.len()).map(|column| Kind::of(&rows, column)).collect();
    for row in &rows {
        match header.cue(row, &kinds, notation) {
            Ok(cue) => reading.add(cue),
            Err(fault) => reading.faults.push(fault),
        }
        if reading.is_over() {
            return;
        }
    }
}

impl Header {
    fn find(text: &str) -> Result<Self, Fault> {
        let candidates = || {
            b",;\t".iter().flat_map(|&delimiter| {
                grid::rows(text, delimiter).take(MAX_PREAMBLE + 1).map(move |row| (names(&row), row, delimiter))
            })
        };
        let whole = candidates().filter_map(|(names, row, delimiter)| {
            Some((time_column(&names)?, event_column(&names)?, names, row, delimiter))
        });
        let Some(((time, unit), event, names, row, delimiter)) = whole.min_by_key(|(.., row, _)| row.line) else {
            let half = candidates().find_map(|(names, row, _)| {
                let missing = time_column(&names).map(|_| EVENT).or(event_column(&names).map(|_| "time"))?;
                Some(row.fault(row.cells.len(), format!("the header has no column named \"{missing}\"")))
            });
            return Err(half.unwrap_or_else(|| Fault::at_start("no row names the columns \"time\" and \"event\"")));
        };
        let named = names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        if named > MAX_COLUMNS {
            return Err(row.fault(MAX_COLUMNS, format!("the sheet has more than the limit of {MAX_COLUMNS} columns")));
        }
        let names = names[..named].to_vec();
        if let Some(second) =
            (0..named).find(|&column| !names[column].is_empty() && names[..column].contains(&names[column]))
        {
            return Err(row.fault(second, format!("two columns are named {:?}", names[second])));
        }
        let unit = unit.ok_or_else(|| row.fault(time, "times are in seconds (s), milliseconds (ms) or h:mm:ss"))?;
        Ok(Self { delimiter, line: row.line, names, time, unit, event })
    }

    /// A comment, or the header again at the top of a printed page.
    fn is_aside(&self, row: &Row<'_>) -> bool {
        let repeats = |column: usize| row.cell(column).to_lowercase() == self.names[column];
        let is_comment = row.cell(0).starts_with("# ") && row.cells[1..].iter().all(String::is_empty);
        is_comment || (repeats(self.time) && repeats(self.event))
    }

    fn cue(&self, row: &Row<'_>, kinds: &[Kind], notation: Notation) -> Result<Cue, Fault> {
        row.open_quote().map_or(Ok(()), Err)?;
        let (time, event) = (row.cell(self.time), row.cell(self.event));
        let at = time::parse_cell(time, self.unit, notation).map_err(|why| row.fault(self.time, why))?;
        let after = row.cell(self.time + 1);
        let is_shifted = self.event == self.time + 1 || !row.cell(self.names.len()).is_empty();
        let looks_split = at.is_some() && !time.contains(['.', ',']) && numbers::is_digits(after);
        if self.delimiter == b',' && is_shifted && looks_split {
            let why = format!("{time},{after} may be one time; write {time}.{after}, or give the event a name");
            return Err(row.fault(self.time, why));
        }
        if event.is_empty() {
            return Err(row.fault(self.event, "the event is empty"));
        }
        let mut data = Map::from_iter([(EVENT.to_owned(), event.into())]);
        for (column, cell) in row.cells.iter().enumerate() {
            if cell.is_empty() || column == self.time || column == self.event {
                continue;
            }
            let name = self.names.get(column).filter(|name| !name.is_empty());
            let name = name.ok_or_else(|| row.fault(column, "this cell has no header above it"))?;
            data.insert(name.clone(), kinds[column].value(cell, notation).map_err(|why| row.fault(column, why))?);
        }
        Ok(Cue { at, line: row.line, data })
    }
}

impl Kind {
    /// By the whole column, so that a title such as 1984 stays text among other titles.
    fn of(rows: &[Row<'_>], column: usize) -> Self {
        let mut cells = rows.iter().map(|row| row.cell(column)).filter(|cell| !cell.is_empty());
        if cells.clone().all(numbers::is_number) {
            Self::Number
        } else if cells.all(|cell| flag(cell).is_some()) {
            Self::Flag
        } else {
            Self::Text
        }
    }

    fn value(self, cell: &str, notation: Notation) -> Result<Value, String> {
        match self {
            Self::Text => Ok(cell.into()),
            Self::Flag => Ok(flag(cell).into()),
            Self::Number => notation.value(cell),
        }
    }
}

fn flag(cell: &str) -> Option<bool> {
    cell.to_ascii_lowercase().parse().ok()
}

fn names(row: &Row<'_>) -> Vec<String> {
    row.cells.iter().map(|cell| cell.to_lowercase()).collect()
}

fn event_column(names: &[String]) -> Option<usize> {
    EVENT_NAMES.iter().find_map(|wanted| names.iter().position(|name| name == wanted))
}

/// With the unit that its brackets give, which is `None` if it is none that we know.
fn time_column(names: &[String]) -> Option<(usize, Option<Unit>)> {
    TIME_NAMES.iter().find_map(|wanted| {
        names.iter().enumerate().find_map(|(column, name)| {
            let (word, unit) = name.split_once(['(', '[', '（']).unwrap_or((name, ""));
            let unit = unit.trim_end_matches([')', ']', '）']).trim();
            (word.trim().replace('_', " ") == *wanted).then(|| (column, Unit::named(unit)))
        })
    })
}
