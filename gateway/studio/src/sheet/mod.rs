//! Cue sheets, as spreadsheets save them or as JSON Lines.

mod grid;
mod lines;
mod numbers;
mod rows;
#[cfg(test)]
mod tests;
mod time;

use std::borrow::Cow;

use encoding_rs::{EUC_JP, Encoding};
use jiff::SignedDuration;
use semcast_sem::{Em, text};
use serde_json::{Map, Value, json};
pub use time::parse_time;

use crate::Fault;
use crate::json::literal;

/// Bytes of a sheet's file.
pub const MAX_SHEET: usize = 8 << 20;
/// An event's id has 16 bits.
const MAX_CUES: usize = u16::MAX as usize;
const MAX_FAULTS: usize = 100;
const EVENT: &str = "event";

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sheet {
    /// In the sheet's order.
    pub cues: Vec<Cue>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Cue {
    /// From the first picture. `None` for a cue that an operator sends.
    pub at: Option<SignedDuration>,
    /// Of the file, from 1.
    pub line: usize,
    /// The sEM: `event` and the other columns.
    pub data: Map<String, Value>,
}

/// The name of an encoding, for a flag.
pub fn parse_encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or("it is no encoding, such as shift_jis or windows-1252")
}

impl Sheet {
    /// `encoding` is for a file whose bytes fit several. A byte-order mark overrules it.
    pub fn parse(bytes: &[u8], encoding: Option<&'static Encoding>) -> Result<Self, Vec<Fault>> {
        let (sheet, faults) = Self::parse_good_rows(bytes, encoding);
        if faults.is_empty() { Ok(sheet) } else { Err(faults) }
    }

    /// The same, but a bad row is left out and the others are kept. Reading ends at the hundredth fault.
    pub fn parse_good_rows(bytes: &[u8], encoding: Option<&'static Encoding>) -> (Self, Vec<Fault>) {
        let text = match Self::text(bytes, encoding) {
            Ok(text) => text,
            Err(fault) => return (Self::default(), vec![fault]),
        };
        let mut reading = Reading::default();
        if lines::is_json(&text) {
            lines::read(&text, &mut reading)
        } else {
            rows::read(&text, &mut reading)
        }
        if reading.faults.is_empty() && reading.cues.is_empty() {
            reading.faults.push(Fault::at_start("the sheet has no cues"));
        }
        reading.faults.truncate(MAX_FAULTS);
        (Self { cues: reading.cues }, reading.faults)
    }

    /// As [`parse`](Self::parse), with each fault as `NAME:LINE:COLUMN: WHAT`.
    pub fn parse_file(name: &str, bytes: &[u8], encoding: Option<&'static Encoding>) -> Result<Self, Vec<String>> {
        let shown = |Fault { line, column, what }| format!("{name}:{line}:{column}: {what}");
        Self::parse(bytes, encoding).map_err(|faults| faults.into_iter().map(shown).collect())
    }

    /// The text to which a fault's line and column refer.
    pub fn text(bytes: &[u8], encoding: Option<&'static Encoding>) -> Result<String, Fault> {
        if bytes.len() > MAX_SHEET {
            return Err(Fault::at_start(format!("the sheet is over the limit of {} MiB", MAX_SHEET >> 20)));
        }
        if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") {
            return Err(Fault::at_start("this is a workbook; save its sheet as CSV"));
        }
        let text: Cow<'_, str> = match encoding.map(|encoding| encoding.decode(bytes)) {
            Some((text, _, false)) => text,
            Some((text, encoding, true)) => {
                let offset = text.find(char::REPLACEMENT_CHARACTER).unwrap_or_default();
                return Err(Fault::within(&text, 1, offset, format!("this is not {}", encoding.name())));
            }
            None => text::decode(bytes, None)
                .ok_or_else(|| Fault::at_start(format!("{}; --encoding names another", text::why_not(bytes))))?,
        };
        // Chinese and Korean in their own code pages are valid EUC-JP too, and only kana tell it from them.
        let is_euc_jp = encoding.is_none() && !text.is_ascii() && *EUC_JP.encode(&text).0 == *bytes;
        if is_euc_jp && !text.contains(|one| ('ぁ'..='ヿ').contains(&one)) {
            let offset = text.find(|one: char| !one.is_ascii()).unwrap_or_default();
            return Err(Fault::within(&text, 1, offset, "this may be EUC-JP, GBK or EUC-KR; --encoding says which"));
        }
        Ok(text.trim_start_matches('\u{FEFF}').replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
    }

    /// The time and index of each cue that has a time, in the order in which they fire.
    pub fn timed(&self) -> Vec<(SignedDuration, usize)> {
        let mut timed: Vec<_> =
            self.cues.iter().enumerate().filter_map(|(index, cue)| Some((cue.at?, index))).collect();
        timed.sort();
        timed
    }
}

impl Cue {
    /// An EM that holds the cue itself, and so may be too long for the air.
    pub fn inline_em(&self) -> String {
        literal(&json!({"is_transposable": true, "sEM": self.data}))
    }

    pub fn event(&self) -> &str {
        self.data.get(EVENT).and_then(Value::as_str).unwrap_or_default()
    }
}

#[derive(Default)]
struct Reading {
    cues: Vec<Cue>,
    faults: Vec<Fault>,
    is_full: bool,
}

impl Reading {
    fn add(&mut self, cue: Cue) {
        let fault = |what| Fault { line: cue.line, column: 1, what };
        if self.cues.len() == MAX_CUES {
            self.faults.push(fault(format!("the sheet has more than the limit of {MAX_CUES} cues")));
            self.is_full = true;
        } else if let Err(failure) = Em::parse(cue.inline_em().as_bytes()) {
            self.faults.push(fault(format!("no gateway would take this cue: {}", failure.detail)));
        } else {
            self.cues.push(cue);
        }
    }

    fn is_over(&self) -> bool {
        self.faults.len() >= MAX_FAULTS || self.is_full
    }
}
