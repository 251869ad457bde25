//! XML as real packagers write it. Names are local, so prefixes need no declaration; entities are never expanded.

use std::borrow::Cow;

use encoding_rs::{Encoding, ISO_2022_JP, UTF_8, WINDOWS_1252};
use quick_xml::Reader;
use quick_xml::events::Event;

use crate::text;

pub const MAX_DEPTH: usize = 64;
/// An element takes 4 bytes to write, and about 100 to hold.
const MAX_ELEMENTS: usize = 1_000_000;

#[derive(Debug, Default)]
pub struct Element<'a> {
    pub name: &'a str,
    pub children: Vec<Element<'a>>,
    /// Its own character data.
    pub text: String,
    /// All between its tags, as written.
    pub inner: &'a str,
    /// Its start tag after the name. Attributes are read from here when asked for.
    attributes: &'a str,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum XmlError {
    #[error("the XML is nested deeper than the limit of {MAX_DEPTH} levels")]
    TooDeep,
    #[error("the XML has more than the limit of {MAX_ELEMENTS} elements")]
    TooManyElements,
    #[error("the XML is cut short")]
    CutShort,
    #[error("the XML is broken at byte {0}: {1}")]
    Broken(u64, String),
}

/// An end tag closes whatever was left open inside it, so one broken element costs only itself.
pub fn parse(source: &str) -> Result<Element<'_>, XmlError> {
    Ok(parse_first(source)?.0)
}

/// Documents that stand one after another. What follows the last is ignored.
pub fn parse_all(mut source: &str) -> Result<Vec<Element<'_>>, XmlError> {
    let mut roots = Vec::new();
    let is_only_comment = |rest: &str| {
        rest.trim()
            .strip_prefix("<!--")
            .and_then(|rest| rest.split_once("-->"))
            .is_some_and(|(_, after)| after.is_empty())
    };
    while source.contains('<') && !is_only_comment(source) {
        let (root, rest) = parse_first(source)?;
        roots.push(root);
        source = rest;
    }
    Ok(roots)
}

/// A table, an AIT or a manifest as text. Its mark or its declaration counts where the bytes bear it out, since editors
/// save a file in another encoding and leave the declaration as it was. A stray byte costs only its character.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(100)]);
    let label = start.split_once("encoding=").and_then(|(_, rest)| rest.split(['"', '\'']).nth(1));
    let declared = label.and_then(|label| Encoding::for_label(label.as_bytes())).map(Encoding::output_encoding);
    let named = text::utf_16(bytes).map(|(order, _)| order).or(declared).unwrap_or(UTF_8);
    // Unlike a server, a document that says Latin-1 means it; and ISO-2022-JP looks like ASCII.
    let is_believed = match str::from_utf8(bytes) {
        Ok(_) => named == ISO_2022_JP && bytes.is_ascii(),
        Err(_) => named == WINDOWS_1252,
    };
    text::decode(bytes, label).filter(|_| !is_believed).unwrap_or_else(|| named.decode(bytes).0)
}

/// Also gives what follows it.
fn parse_first(source: &str) -> Result<(Element<'_>, &str), XmlError> {
    let source = source.trim_start_matches('\u{FEFF}');
    let (mut reader, mut open) = (Reader::from_str(source), Vec::<(Element, usize)>::new());
    let config = reader.config_mut();
    (config.check_end_names, config.allow_unmatched_ends, config.allow_dangling_amp) = (false, true, true);
    let mut elements = 0;
    loop {
        let start = reader.buffer_position() as usize;
        let event =
            reader.read_event().map_err(|error| XmlError::Broken(reader.error_position(), error.to_string()))?;
        let end = reader.buffer_position() as usize;
        let written = source.get(start..end).unwrap_or_default();
        let closes = match event {
            Event::Eof => return Err(XmlError::CutShort),
            Event::Start(_) | Event::Empty(_) if open.len() == MAX_DEPTH => return Err(XmlError::TooDeep),
            Event::Start(_) | Event::Empty(_) if elements == MAX_ELEMENTS => return Err(XmlError::TooManyElements),
            Event::Start(_) | Event::Empty(_) => {
                elements += 1;
                let (name, attributes) = split_tag(written);
                open.push((Element { name, attributes, ..Element::default() }, end));
                usize::from(matches!(event, Event::Empty(_)))
            }
            Event::End(_) => {
                open.iter().rev().position(|(one, _)| one.name == split_tag(written).0).map_or(0, |at| at + 1)
            }
            Event::Text(_) | Event::GeneralRef(_) | Event::CData(_) => {
                let data = written.strip_prefix("<![CDATA[").and_then(|data| data.strip_suffix("]]>"));
                if let Some((element, _)) =
                    open.last_mut().filter(|(one, _)| one.children.is_empty() || !written.trim().is_empty())
                {
                    element.text += &data.map_or_else(|| unescape(written), Cow::Borrowed);
                }
                0
            }
            _ => 0,
        };
        for _ in 0..closes {
            let (mut element, from) = open.pop().ok_or(XmlError::CutShort)?;
            element.inner = source.get(from..start).unwrap_or_default();
            element.children.shrink_to_fit();
            match open.last_mut() {
                Some((parent, _)) => parent.children.push(element),
                None => return Ok((element, source.get(end..).unwrap_or_default())),
            }
        }
    }
}

impl<'a> Element<'a> {
    pub fn get(&self, key: &str) -> Option<Cow<'a, str>> {
        self.written(key).map(unescape)
    }

    /// An attribute's value as it stands in the source.
    pub fn written(&self, key: &str) -> Option<&'a str> {
        self.attributes().find(|(name, _)| name.eq_ignore_ascii_case(key)).map(|(_, value)| value)
    }

    /// Local names and values as they stand in the source, up to the first value that has no quotes.
    pub fn attributes(&self) -> impl Iterator<Item = (&'a str, &'a str)> {
        let mut rest = self.attributes;
        let all = std::iter::from_fn(move || {
            let (name, value) = rest.split_once('=')?;
            let value = value.trim_start();
            let quote = value.chars().next().filter(|quote| matches!(quote, '"' | '\''))?;
            let (value, after) = value[1..].split_once(quote)?;
            rest = after;
            Some((name.trim(), value))
        });
        all.filter(|(name, _)| !name.starts_with("xmlns")).map(|(name, value)| (local(name), value))
    }

    /// `None` also if it does not parse.
    pub fn number<T: std::str::FromStr>(&self, key: &str) -> Option<T> {
        self.get(key)?.trim().parse().ok()
    }

    pub fn all(&self, name: &str) -> impl Iterator<Item = &Element<'a>> {
        self.children.iter().filter(move |child| child.name.eq_ignore_ascii_case(name))
    }

    pub fn child(&self, name: &str) -> Option<&Element<'a>> {
        self.children.iter().find(|child| child.name.eq_ignore_ascii_case(name))
    }

    /// The first descendant of this name.
    pub fn find(&self, name: &str) -> Option<&Element<'a>> {
        self.child(name).or_else(|| self.children.iter().find_map(|child| child.find(name)))
    }
}

fn split_tag(tag: &str) -> (&str, &str) {
    let tag = tag.strip_prefix("</").or(tag.strip_prefix('<')).unwrap_or(tag);
    let ends_name = |one: char| one.is_whitespace() || matches!(one, '/' | '>' | '<' | '"' | '\'');
    let (name, attributes) = tag.split_at(tag.find(ends_name).unwrap_or(0));
    (local(name), attributes)
}

fn local(name: &str) -> &str {
    name.rsplit(':').next().unwrap_or(name)
}

/// Only XML's own five entities and character references; any other stays as written.
fn unescape(text: &str) -> Cow<'_, str> {
    quick_xml::escape::unescape(text).unwrap_or(Cow::Borrowed(text))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn an_entity_stays_as_written_and_a_broken_child_costs_only_itself() {
        let root = parse(r#"<!DOCTYPE a [<!ENTITY e "x">]><x:a><b>&e; & &lt;<i></b><b y:k='&amp;'/></x:a>"#).unwrap();
        assert_eq!((&*root.children[0].text, root.children[1].get("k").unwrap()), ("&e; & <", "&".into()));
    }

    #[test]
    fn a_missing_or_stale_declaration_does_not_spoil_the_text() {
        use encoding_rs::SHIFT_JIS;
        for (declared, saved, word) in [
            ("UTF-8", SHIFT_JIS, "クイズ"),
            ("Shift_JIS", UTF_8, "クイズ"),
            ("", SHIFT_JIS, "クイズ"),
            ("ISO-2022-JP", ISO_2022_JP, "クイズ"),
            ("ISO-8859-1", WINDOWS_1252, "Äß"),
        ] {
            let source = format!(r#"<?xml version="1.0" encoding="{declared}"?><a>{word}</a>"#);
            assert_eq!(decode(&saved.encode(&source).0), source);
        }
    }

    proptest! {
        #[test]
        fn text_and_attributes_read_back(text in "\\PC{0,20}") {
            let escaped = quick_xml::escape::escape(&text);
            let source = format!(r#"<a j="=" k = "{escaped}">{escaped}</a>"#);
            let root = parse(&source)?;
            prop_assert_eq!((&*root.get("k").unwrap(), &*root.text, root.inner), (&*text, &*text, &*escaped));
        }

        #[test]
        fn depth_is_limited_and_a_cut_is_noticed(depth in 1..90usize) {
            let source = "<a>".repeat(depth) + &"</a>".repeat(depth);
            prop_assert_eq!(parse(&source).err(), (depth > MAX_DEPTH).then_some(XmlError::TooDeep));
            prop_assert!(parse(&source[..source.len() - 4]).is_err());
        }
    }
}
