//! What is wrong with a file, and where.

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}, column {column}: {what}")]
pub struct Fault {
    /// From 1.
    pub line: usize,
    /// In characters, from 1.
    pub column: usize,
    pub what: String,
}

impl Fault {
    /// A fault of the file as a whole.
    pub fn at_start(what: impl Into<String>) -> Self {
        Self { line: 1, column: 1, what: what.into() }
    }

    /// At a byte of `text`, which begins at the start of line `line`.
    pub fn within(text: &str, line: usize, offset: usize, what: impl Into<String>) -> Self {
        let before = &text[..text.floor_char_boundary(offset)];
        let column = before.chars().rev().take_while(|&one| one != '\n').count() + 1;
        Self { line: line + before.matches('\n').count(), column, what: what.into() }
    }
}
