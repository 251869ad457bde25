//! A fault, and where it is.

use std::ops::Range;

use crate::offset_in;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub severity: Severity,
    pub spot: Spot,
    pub what: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    /// The gateway refuses the file, or leaves out something that it says.
    Error,
    /// The gateway takes it, though perhaps not as it was meant.
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Spot {
    Whole,
    /// Bytes of the decoded text.
    Text(Range<usize>),
    /// Of a file that is not text.
    Bytes(Range<usize>),
}

impl Spot {
    /// Where `part`, a slice of `text`, lies in it.
    pub(super) fn of(part: &str, text: &str) -> Self {
        offset_in(part.as_bytes(), text.as_bytes()).map_or(Self::Whole, |start| Self::Text(start..start + part.len()))
    }

    /// `None` for the whole file.
    pub fn start(&self) -> Option<usize> {
        match self {
            Self::Whole => None,
            Self::Text(range) | Self::Bytes(range) => Some(range.start),
        }
    }
}

/// Collects the findings of one text. A place is given as a slice of that text.
pub(super) struct Notes<'a> {
    pub text: &'a str,
    pub findings: Vec<Finding>,
}

impl<'a> Notes<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, findings: Vec::new() }
    }

    pub fn error(&mut self, at: &str, what: impl Into<String>) {
        self.add(Severity::Error, at, what);
    }

    pub fn warn(&mut self, at: &str, what: impl Into<String>) {
        self.add(Severity::Warning, at, what);
    }

    pub fn add(&mut self, severity: Severity, at: &str, what: impl Into<String>) {
        self.findings.push(Finding { severity, spot: Spot::of(at, self.text), what: what.into() });
    }
}

/// A text's lines without their ends, which are LF, CRLF or CR.
pub fn lines(text: &str) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest.take()?;
        let Some(end) = text.find(['\r', '\n']) else { return Some(text) };
        rest = Some(text[end..].strip_prefix("\r\n").unwrap_or(&text[end + 1..]));
        Some(&text[..end])
    })
}

/// The word or the one character at a byte of `text`; nothing at its end.
pub(super) fn word_at(text: &str, offset: usize) -> &str {
    let rest = &text[text.floor_char_boundary(offset)..];
    match rest.find(|one: char| !one.is_alphanumeric() && one != '_').unwrap_or(rest.len()) {
        0 => &rest[..rest.chars().next().map_or(0, char::len_utf8)],
        end => &rest[..end],
    }
}

/// The known name of which `written` is probably a slip.
pub(super) fn nearest<'a>(written: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let allowed = if written.len() < 8 { 1 } else { 2 };
    let close = known.into_iter().filter(|name| name.len().abs_diff(written.len()) <= allowed);
    let distances = close.map(|name| (strsim::osa_distance(&name.to_lowercase(), &written.to_lowercase()), name));
    distances.min().filter(|(distance, _)| *distance <= allowed).map(|(_, name)| name)
}

/// As in `1 event` and `2 events`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
