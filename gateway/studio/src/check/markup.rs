//! What the checks of XML share. The gateway's reader forgives much, and these say where it had to.

use std::collections::HashSet;
use std::str::FromStr;

use quick_xml::Reader;
use quick_xml::events::Event;
use semcast_signal::xml::{self, Element, MAX_DEPTH};

use super::Notes;
use super::finding::{nearest, word_at};

/// The documents of `source`, a slice of the notes' text. `None` if the gateway cannot read it.
pub(super) fn read<'a>(source: &'a str, notes: &mut Notes<'_>) -> Option<Vec<Element<'a>>> {
    if let Some(stray) = source.matches(char::REPLACEMENT_CHARACTER).next() {
        notes.warn(stray, "these bytes are not text in the file's encoding, and are lost; save the file as UTF-8");
    }
    let fatal = check_form(source, notes);
    let error = match xml::parse_all(source) {
        Ok(roots) => return Some(roots),
        Err(error) => error,
    };
    let (at, what) = fatal.unwrap_or((&source[source.trim_end().len()..][..0], error.to_string()));
    notes.error(at, what);
    None
}

/// Gives the fault at which reading has to stop, if there is one.
fn check_form<'a>(source: &'a str, notes: &mut Notes<'_>) -> Option<(&'a str, String)> {
    let (mut reader, mut open) = (Reader::from_str(source), Vec::<&str>::new());
    let config = reader.config_mut();
    (config.check_end_names, config.allow_unmatched_ends, config.allow_dangling_amp) = (false, true, true);
    loop {
        let start = reader.buffer_position() as usize;
        let event = match reader.read_event() {
            Ok(event) => event,
            Err(error) => {
                return Some((
                    word_at(source, reader.error_position() as usize),
                    format!("the XML is broken: {error}"),
                ));
            }
        };
        let written = source.get(start..reader.buffer_position() as usize).unwrap_or_default();
        let tag = written.trim_start_matches(['<', '/']);
        let (name, rest) =
            tag.split_at(tag.find(|one: char| one.is_whitespace() || matches!(one, '/' | '>')).unwrap_or(0));
        match event {
            Event::Eof => {
                return open.pop().map(|name| (name, format!("<{name}> is never closed; is the file cut short?")));
            }
            Event::Start(_) | Event::Empty(_) if open.len() == MAX_DEPTH => {
                return Some((name, xml::XmlError::TooDeep.to_string()));
            }
            Event::Start(_) | Event::Empty(_) => {
                check_attributes(rest.trim_end_matches(['/', '>']), notes);
                open.extend(matches!(event, Event::Start(_)).then_some(name));
            }
            Event::End(_) => match open.iter().rposition(|one| one.rsplit(':').next() == name.rsplit(':').next()) {
                Some(depth) => {
                    for left in open.drain(depth..).skip(1) {
                        notes.warn(left, format!("<{left}> is not closed before </{name}>; other readers refuse that"));
                    }
                }
                None => notes.warn(name, format!("</{name}> closes nothing; other readers refuse that")),
            },
            Event::Text(_) | Event::GeneralRef(_) => check_references(written, notes),
            _ => {}
        }
    }
}

fn check_attributes(mut rest: &str, notes: &mut Notes<'_>) {
    let mut seen = HashSet::new();
    while !rest.trim().is_empty() {
        let (name, value) = rest.split_once('=').unwrap_or((rest, ""));
        let (name, value) = (name.trim(), value.trim_start());
        if name.contains(char::is_whitespace) || !rest.contains('=') {
            let first = name.split_whitespace().next().unwrap_or(name);
            return notes
                .error(first, "an attribute is written name=\"value\"; this one spoils the next, if there is one");
        }
        let quote = value.chars().next().filter(|quote| matches!(quote, '"' | '\''));
        let Some((value, after)) = quote.and_then(|quote| value[1..].split_once(quote)) else {
            let what =
                format!("the value of {name} needs straight quotes; it and the attributes after it are not read");
            return notes.error(word_at(value, 0), what);
        };
        if !seen.insert(name) {
            notes.warn(name, format!("{name} is given twice, and the first counts"));
        }
        check_references(value, notes);
        rest = after;
    }
}

fn check_references(text: &str, notes: &mut Notes<'_>) {
    for (start, _) in text.match_indices('&') {
        let rest = &text[start..];
        let reference = rest.bytes().take(12).position(|byte| byte == b';').map(|end| &rest[..=end]);
        if reference.is_none_or(|reference| quick_xml::escape::unescape(reference).is_err()) {
            notes
                .warn(&rest[..1], "this & starts no reference that XML knows; write &amp;, as other readers refuse it");
        }
    }
}

/// Notes slips of the attributes and children that an element has. Names unlike any of them may be extensions.
pub(super) fn check_names(element: &Element<'_>, attributes: &[&str], children: &[&str], notes: &mut Notes<'_>) {
    for (name, _) in element.attributes().filter(|(name, _)| !is_among(name, attributes)) {
        if let Some(meant) = nearest(name, attributes.iter().copied()) {
            notes.warn(name, format!("the attribute {name} is not read; is it {meant}?"));
        }
    }
    for child in element.children.iter().filter(|child| !is_among(child.name, children)) {
        if let Some(meant) = nearest(child.name, children.iter().copied()) {
            notes.error(child.name, format!("<{}> is not read; is it <{meant}>?", child.name));
        }
    }
}

/// Also notes the parts of a table that stand in the wrong element, as they do after one that was left open.
pub(super) fn check_family(element: &Element<'_>, attributes: &[&str], children: &[&str], notes: &mut Notes<'_>) {
    check_names(element, attributes, children, notes);
    let parts = ["TPT", "AMT", "TDO", "Application", "LiveTrigger", "Event", "Data", "Activation"];
    for child in element.children.iter().filter(|child| is_among(child.name, &parts) && !is_among(child.name, children))
    {
        notes.error(child.name, format!("<{}> is not read inside <{}>", child.name, element.name));
    }
}

fn is_among(name: &str, known: &[&str]) -> bool {
    known.iter().any(|one| one.eq_ignore_ascii_case(name))
}

/// An attribute that holds a whole number up to `max`. `lost` says what a bad one costs.
pub(super) fn number<T: FromStr + std::fmt::Display>(
    element: &Element<'_>,
    key: &str,
    max: T,
    lost: &str,
    notes: &mut Notes<'_>,
) -> Option<T> {
    let (written, number) = (element.written(key)?, element.number(key));
    if number.is_none() {
        notes.error(written, format!("{key} is not a decimal whole number from 0 to {max}, so {lost}"));
    }
    number
}

/// Whether an element has an attribute that it cannot do without.
pub(super) fn require(element: &Element<'_>, key: &str, lost: &str, notes: &mut Notes<'_>) -> bool {
    let is_there = element.written(key).is_some();
    if !is_there {
        notes.error(element.name, format!("<{}> has no {key}, so {lost}", element.name));
    }
    is_there
}

/// Where an element's text stands, or its name if it has none.
pub(super) fn content<'a>(element: &Element<'a>) -> &'a str {
    Some(element.inner.trim()).filter(|inner| !inner.is_empty()).unwrap_or(element.name)
}
