//! Changes to a text that leave the rest of it alone.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::offset_in;

/// Places are named by slices of the text itself.
#[derive(Debug)]
pub struct Edits<'a> {
    text: &'a str,
    newline: &'static str,
    /// By the start and end of what they replace.
    changes: BTreeMap<(usize, usize), String>,
}

impl<'a> Edits<'a> {
    pub fn new(text: &'a str) -> Self {
        let newline = ["\r\n", "\n", "\r"].into_iter().find(|newline| text.contains(newline));
        Self { text, newline: newline.unwrap_or("\n"), changes: BTreeMap::new() }
    }

    pub fn text(&self) -> &'a str {
        self.text
    }

    /// Where a slice of the text lies in it. `None` for any other string.
    pub fn span(&self, part: &str) -> Option<Range<usize>> {
        offset_in(part.as_bytes(), self.text.as_bytes()).map(|start| start..start + part.len())
    }

    /// After whatever was inserted there before. Line ends become those of the text.
    pub fn insert(&mut self, at: usize, new: &str) {
        self.changes.entry((at, at)).or_default().push_str(&new.replace('\n', self.newline));
    }

    /// `None` if `part` is no slice of the text, or is already replaced by something else.
    #[must_use]
    pub fn replace(&mut self, part: &str, new: &str) -> Option<()> {
        let span = self.span(part)?;
        (self.changes.entry((span.start, span.end)).or_insert_with(|| new.into()) == new).then_some(())
    }

    pub fn apply(&self) -> String {
        let (mut out, mut done) = (String::new(), 0);
        for (&(start, end), new) in &self.changes {
            out.extend([&self.text[done..start.max(done)], new]);
            done = end.max(done);
        }
        out + &self.text[done..]
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn only_the_named_places_change(words in prop::collection::vec(("[a-zé]{1,4}", 0..3u8), 0..9)) {
            let text: String = words.iter().map(|(word, _)| format!("{word}\r\n")).collect();
            let (mut edits, mut expected) = (Edits::new(&text), String::new());
            for (line, (word, change)) in text.lines().zip(&words) {
                match change {
                    0 => expected += word,
                    1 => {
                        edits.insert(edits.span(line).unwrap().start, "+\n");
                        expected += &format!("+\r\n{word}");
                    }
                    _ => {
                        prop_assert_eq!((edits.replace(line, "X"), edits.replace(line, "Y")), (Some(()), None));
                        expected += "X";
                    }
                }
                expected += "\r\n";
            }
            prop_assert_eq!(edits.apply(), expected);
        }
    }
}
