//! Delimited text as rows of cells that know their place.

use crate::Fault;

pub(super) struct Row<'a> {
    /// As a spreadsheet numbers it, from 1.
    pub number: usize,
    pub line: usize,
    /// Without the space around them.
    pub cells: Vec<String>,
    raw: &'a str,
    delimiter: u8,
}

/// Empty rows are left out.
pub(super) fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Row<'_>> {
    let mut reader =
        csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(text.as_bytes());
    let (mut record, mut start, mut line, mut number) = (csv::StringRecord::new(), 0, 1, 1);
    let all = std::iter::from_fn(move || {
        reader.read_record(&mut record).ok().filter(|&has_more| has_more)?;
        let end = reader.position().byte() as usize;
        let read = text.get(std::mem::replace(&mut start, end)..end)?;
        let raw = read.trim_start_matches('\n');
        let blank = read.len() - raw.len();
        let cells = record.iter().map(unpadded).collect();
        let row = Row { number: number + blank, line: line + blank, cells, raw, delimiter };
        (number, line) = (row.number + 1, row.line + raw.matches('\n').count());
        Some(row)
    });
    all.filter(|row| row.cells.iter().any(|cell| !cell.is_empty()))
}

/// People type a space after the delimiter, which makes the quotes that follow part of the cell.
fn unpadded(cell: &str) -> String {
    let trimmed = cell.trim_matches(|one: char| one.is_whitespace() || matches!(one, '\u{200B}' | '\u{FEFF}'));
    let quoted = trimmed.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).filter(|_| cell.starts_with(' '));
    quoted.map_or_else(|| trimmed.into(), |inner| inner.replace("\"\"", "\""))
}

impl Row<'_> {
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    pub fn fault(&self, column: usize, what: impl AsRef<str>) -> Fault {
        let offset = self.starts().0.get(column).copied().unwrap_or(self.raw.trim_end_matches('\n').len());
        let what = format!("row {}, column {}: {}", self.number, letters(column), what.as_ref());
        Fault::within(self.raw, self.line, offset, what)
    }

    /// A quote that is not closed where its cell ends would swallow the rows after it.
    pub fn open_quote(&self) -> Option<Fault> {
        let (starts, wrong) = self.raw.contains('"').then(|| self.starts())?;
        // After a space, quotes do not keep a delimiter inside their cell.
        let is_split = |(&start, cell): (&usize, &String)| {
            self.raw[start..].starts_with(' ') && cell.starts_with('"') && cell.matches('"').count() % 2 == 1
        };
        if let Some(column) = starts.iter().zip(&self.cells).position(is_split) {
            return Some(self.fault(column, "this quoted cell is cut short; remove the space before its quote"));
        }
        let column = wrong?;
        Some(self.fault(column, "this cell starts with a quote and does not end with one; write a quote in it as \"\""))
    }

    /// Where each cell starts, and the first whose quotes are wrong.
    fn starts(&self) -> (Vec<usize>, Option<usize>) {
        let bytes = self.raw.as_bytes();
        let (mut starts, mut wrong, mut is_quoted, mut at) = (vec![0], None, false, 0);
        while let Some(&byte) = bytes.get(at) {
            match byte {
                b'"' if is_quoted && bytes.get(at + 1) == Some(&b'"') => at += 1,
                b'"' if is_quoted => {
                    is_quoted = false;
                    let next = bytes[at + 1..].iter().find(|&&next| next != b' ');
                    if next.is_some_and(|&next| next != self.delimiter && next != b'\n') {
                        wrong.get_or_insert(starts.len() - 1);
                    }
                }
                b'"' => is_quoted = starts.last() == Some(&at),
                _ if byte == self.delimiter && !is_quoted => starts.push(at + 1),
                _ => {}
            }
            at += 1;
        }
        let unclosed = is_quoted.then_some(starts.len() - 1);
        (starts, wrong.or(unclosed))
    }
}

/// A, B, … Z, AA
fn letters(column: usize) -> String {
    let last = char::from(b'A' + (column % 26) as u8);
    if column < 26 { last.into() } else { format!("{}{last}", letters(column / 26 - 1)) }
}
