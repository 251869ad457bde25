//! A cue sheet, as `mux` and `origin` read it.

use std::collections::HashMap;

use semcast_signal::{MediaTime, xml};
use url::Url;

use super::{Checked, Context, Notes, counted, lines};
use crate::{Definition, Sheet};

pub(super) fn check(bytes: &[u8], context: &Context<'_>) -> Checked {
    let decoded = Sheet::text(bytes, context.encoding);
    let is_text = decoded.is_ok();
    let text = decoded.unwrap_or_else(|_| match context.encoding {
        Some(encoding) => encoding.decode(bytes).0.into(),
        None => xml::decode(bytes).into(),
    });
    let (mut notes, lines): (_, Vec<_>) = (Notes::new(&text), lines(&text).collect());
    let line = |number: usize| lines.get(number.saturating_sub(1)).copied().unwrap_or_default();
    let summary = match Sheet::parse(bytes, context.encoding) {
        Ok(sheet) => {
            check_cues(&sheet, line, &mut notes);
            describe(&sheet)
        }
        Err(faults) => {
            let stray = text.matches(char::REPLACEMENT_CHARACTER).next().filter(|_| !is_text);
            for fault in faults {
                notes.error(stray.unwrap_or_else(|| cell_at(line(fault.line), fault.column)), fault.what);
            }
            "cue sheet".into()
        }
    };
    Checked { summary, findings: notes.findings, text, messages: Vec::new() }
}

fn check_cues<'a>(sheet: &Sheet, line: impl Fn(usize) -> &'a str, notes: &mut Notes<'_>) {
    let mut first_lines = HashMap::new();
    for cue in &sheet.cues {
        if let Some(first) = first_lines.insert((cue.at, cue.inline_em()), cue.line) {
            notes.warn(line(cue.line), format!("this cue is the same as the one on line {first}"));
        }
    }
    if let Some(Err(why)) = Url::parse("http://tv.invalid/").ok().map(|url| Definition::of(sheet, &url)) {
        notes.error("", why.to_string());
    }
}

fn describe(sheet: &Sheet) -> String {
    let (timed, all) = (sheet.timed(), sheet.cues.len());
    let time = |&(at, _): &(_, usize)| MediaTime::default() + at;
    let span =
        timed.first().zip(timed.last()).map(|(first, last)| format!(" from {} s to {} s", time(first), time(last)));
    let live = Some(all - timed.len()).filter(|&live| live > 0).map(|live| format!(", {live} of them live"));
    format!("cue sheet with {}{}{}", counted(all, "cue"), span.unwrap_or_default(), live.unwrap_or_default())
}

/// From a column to what may be the cell's end.
fn cell_at(line: &str, column: usize) -> &str {
    let rest = &line[line.char_indices().nth(column.saturating_sub(1)).map_or(line.len(), |(start, _)| start)..];
    rest.split([',', ';', '\t']).next().unwrap_or(rest)
}
