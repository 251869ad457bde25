//! Edits of XML that keep its prefixes and indentation.

use std::borrow::Cow;

use semcast_signal::xml::Element;

use super::Edits;

/// The text is written as UTF-8, whatever it was read from.
pub fn declare_utf_8(text: &str) -> Cow<'_, str> {
    let label = || {
        let (declaration, _) = text.trim_start().strip_prefix("<?xml")?.split_once("?>")?;
        declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)
    };
    let mut edits = Edits::new(text);
    let changed =
        label().filter(|label| !label.eq_ignore_ascii_case("utf-8")).and_then(|label| edits.replace(label, "UTF-8"));
    changed.map_or(text.into(), |()| edits.apply().into())
}

/// A start tag in the text.
pub(super) struct Tag<'a> {
    start: usize,
    /// With its colon.
    pub prefix: &'a str,
    /// Where its `>` is.
    close: usize,
}

impl<'a> Tag<'a> {
    pub fn of(edits: &Edits<'a>, element: &Element<'_>) -> Option<Self> {
        let (text, name, mut quote) = (edits.text(), edits.span(element.name)?, None);
        let start = text[..name.start].rfind('<')?;
        let length = text[name.end..].bytes().position(|byte| {
            if matches!(byte, b'"' | b'\'') && quote.is_none_or(|open| open == byte) {
                quote = quote.xor(Some(byte));
            }
            byte == b'>' && quote.is_none()
        })?;
        Some(Self { start, prefix: &text[start + 1..name.start], close: name.end + length })
    }
}

/// Adds lines after the children that belong before them, indented as their neighbours are.
pub(super) fn add_child(
    edits: &mut Edits<'_>,
    parent: &Element<'_>,
    is_before: impl Fn(&str) -> bool,
    lines: &[String],
) {
    let (text, next) = (edits.text(), parent.children.iter().find(|child| !is_before(child.name)));
    let Some(tag) = Tag::of(edits, next.unwrap_or(parent)) else { return };
    let indent = &text[text[..tag.start].trim_end_matches([' ', '\t']).len()..tag.start];
    if next.is_some() {
        return edits.insert(tag.start, &lines.iter().map(|line| format!("{line}\n{indent}")).collect::<String>());
    }
    let lines: String = lines.iter().map(|line| format!("\n{indent}\t{line}")).collect();
    if text[..tag.close].ends_with('/') {
        edits.insert(tag.close - 1, &format!(">{lines}\n{indent}<"));
        edits.insert(tag.close, &format!("{}{}", tag.prefix, parent.name));
    } else {
        edits.insert(tag.close + 1 + parent.inner.trim_end().len(), &lines);
    }
}
