//! The piece of a file that shows a fault, as a terminal will draw it.

use std::ops::Range;

use unicode_width::UnicodeWidthStr;

use super::Spot;
use crate::terminal::plain;

/// Characters of a long line that are shown before a fault, of it, and after it.
const BEFORE: usize = 60;
const OWN: usize = 40;
const AFTER: usize = 40;
const BYTES_IN_ROW: usize = 16;

pub struct Excerpt {
    /// The line, and the column in characters, both from 1. `None` in a binary file.
    pub position: Option<(usize, usize)>,
    pub label: String,
    pub shown: String,
    /// Cells of the terminal before the pointer, and under it.
    pub indent: usize,
    pub width: usize,
}

/// Ask in the order of the file. It is then read once, however many faults share a line.
pub struct Excerpts<'a> {
    text: &'a str,
    bytes: &'a [u8],
    offset: usize,
    line: usize,
    column: usize,
}

impl<'a> Excerpts<'a> {
    pub fn new(text: &'a str, bytes: &'a [u8]) -> Self {
        Self { text, bytes, offset: 0, line: 1, column: 1 }
    }

    pub fn of(&mut self, spot: &Spot) -> Option<Excerpt> {
        match spot {
            Spot::Whole => None,
            Spot::Text(range) => self.of_text(range),
            Spot::Bytes(range) => self.of_bytes(range),
        }
    }

    fn of_text(&mut self, range: &Range<usize>) -> Option<Excerpt> {
        for (at, character) in self.text.get(self.offset..range.start)?.char_indices() {
            match character {
                '\n' if self.text[..self.offset + at].ends_with('\r') => {}
                '\n' | '\r' => (self.line, self.column) = (self.line + 1, 1),
                _ => self.column += 1,
            }
        }
        self.offset = range.start;
        let (before, rest) = self.text.split_at(range.start);
        let kept = (self.column - 1).min(BEFORE);
        let before = &before[before.char_indices().rev().take(kept).last().map_or(before.len(), |(at, _)| at)..];
        let (own, _) = start_of_line(rest.get(..range.len())?, OWN);
        let (after, goes_on) = start_of_line(&rest[own.len()..], AFTER);
        let cut = |is_cut| if is_cut { "…" } else { "" };
        let before = drawn(&format!("{}{before}", cut(kept < self.column - 1)));
        Some(Excerpt {
            position: Some((self.line, self.column)),
            label: self.line.to_string(),
            shown: format!("{before}{}{}{}", drawn(own), drawn(after), cut(goes_on)),
            indent: before.width(),
            width: drawn(own).width().max(1),
        })
    }

    fn of_bytes(&self, range: &Range<usize>) -> Option<Excerpt> {
        let (row, into_row) = (range.start / BYTES_IN_ROW, range.start % BYTES_IN_ROW);
        let bytes: Vec<_> =
            self.bytes.chunks(BYTES_IN_ROW).nth(row)?.iter().map(|byte| format!("{byte:02x}")).collect();
        Some(Excerpt {
            position: None,
            label: format!("{:04x}", row * BYTES_IN_ROW),
            shown: bytes.join(" "),
            indent: 3 * into_row,
            width: 3 * range.len().clamp(1, BYTES_IN_ROW - into_row) - 1,
        })
    }
}

/// At most `limit` characters, and whether the line has more.
fn start_of_line(text: &str, limit: usize) -> (&str, bool) {
    let is_end = |character| matches!(character, '\r' | '\n');
    let stop = text.char_indices().enumerate().find(|&(count, (_, character))| count == limit || is_end(character));
    stop.map_or((text, false), |(_, (at, character))| (&text[..at], !is_end(character)))
}

/// A tab's width depends on the terminal, so it becomes spaces.
fn drawn(text: &str) -> String {
    plain(&text.replace('\t', "    "))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn the_pointer_is_under_the_fault(
            ends in prop::collection::vec(prop::sample::select(&["a\n", "\r\n", "b\r"][..]), 0..4),
            before in "[a花ｱ\t\u{1b}\u{301}\u{202e}]{0,90}",
            after in "[a花\t\u{9b}\n]{0,90}",
        ) {
            let start = ends.concat().len() + before.len();
            let text = format!("{}{before}誤り{after}", ends.concat());
            let excerpt = Excerpts::new(&text, &[]).of(&Spot::Text(start..start + "誤り".len())).unwrap();
            prop_assert_eq!(excerpt.position, Some((ends.len() + 1, before.chars().count() + 1)));
            let cells = |character| match character { '花' => 2, '\u{301}' => 0, _ => 1 };
            let indent: usize = excerpt.shown.chars().take_while(|&character| character != '誤').map(cells).sum();
            prop_assert_eq!((excerpt.indent, excerpt.width), (indent, 4));
            prop_assert!(!excerpt.shown.contains(|one: char| one.is_control() || one == '\u{202e}'), "{:?}", excerpt.shown);
        }
    }
}
