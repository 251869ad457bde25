//! EMs: one, or one on each line, bare or as the bodies of `/v1/messages`.

use std::collections::BTreeMap;

use semcast_sem::{Em, Location, MAX_PRIVATE_DATA, text};
use semcast_signal::arib::MAX_PRIVATE_DATA as MAX_ON_AIR;
use serde_json::value::RawValue;
use url::Url;

use super::finding::{nearest, word_at};
use super::{Checked, Context, Notes, Spot, counted, lines};
use crate::offset_in;

const FLAG: &str = "is_transposable";
const KEYS: [&str; 6] = [FLAG, "sEM", "sEM_source_type", "sEM_source_file_name", "sEM_source_url", "sEM_prefetch"];

/// An EM that needs a definition.
#[derive(Clone, Debug)]
pub struct Message {
    /// Its index, or else all of it.
    pub spot: Spot,
    /// What the definition's function gets.
    pub argument: String,
    pub location: Location,
    /// Its definition is loaded afresh for it.
    pub is_external: bool,
}

impl Message {
    /// Whether its name or its URL ends in this file name.
    pub fn names(&self, file_name: &str) -> bool {
        let path = self.location.url.as_deref().and_then(|url| url.split(['?', '#']).next());
        path.into_iter().chain([&*self.location.name]).any(|name| name.rsplit('/').next() == Some(file_name))
    }
}

pub(super) fn check(bytes: &[u8], context: &Context<'_>) -> Checked {
    let mut checked = super::decode(bytes);
    let (mut notes, all) = (Notes::new(&checked.text), split(&checked.text));
    for json in &all {
        let Some(fields) = Fields::read(json, &mut notes) else { continue };
        let Some(data) = fields.value("private_data").or(fields.value("private_data_base64")) else {
            checked.messages.extend(fields.check(&mut notes, true));
            continue;
        };
        match (context.open_body)(json) {
            Err(why) => notes.error(data, why),
            Ok(_) if data.starts_with('{') => {
                checked.messages.extend(Fields::read(data, &mut notes).and_then(|em| em.check(&mut notes, true)));
            }
            Ok(bytes) => checked.messages.extend(check_encoded(&bytes, data, &mut notes, true)),
        }
    }
    checked.findings.extend(notes.findings);
    checked.summary = counted(all.len(), "message");
    checked
}

/// Private data that is written at `at` in another form. It may be anything, so only what claims to be an EM is judged.
pub(super) fn check_encoded(bytes: &[u8], at: &str, notes: &mut Notes<'_>, is_on_air: bool) -> Option<Message> {
    let json = text::decode(bytes, None).filter(|text| text.contains(FLAG) || text.contains("\"sEM"))?;
    let mut inner = Notes::new(&json);
    let message = Fields::read(json.trim(), &mut inner).and_then(|em| em.check(&mut inner, is_on_air));
    for finding in inner.findings {
        notes.add(finding.severity, at, format!("in this EM, {}", finding.what));
    }
    message.map(|message| Message { spot: Spot::of(at, notes.text), ..message })
}

/// A file has a message on each line if a line other than its first opens one at the margin.
fn split(text: &str) -> Vec<&str> {
    let filled = || lines(text).filter(|line| !line.trim().is_empty());
    let is_whole = |json: &str| serde_json::from_str::<&RawValue>(json).is_ok();
    let is_lines = filled().skip(1).any(|line| line.starts_with('{')) || filled().next().is_some_and(is_whole);
    if is_lines && !is_whole(text) { filled().map(str::trim).collect() } else { vec![text.trim()] }
}

struct Fields<'a> {
    json: &'a str,
    values: BTreeMap<String, &'a RawValue>,
}

impl<'a> Fields<'a> {
    fn read(json: &'a str, notes: &mut Notes<'_>) -> Option<Self> {
        let error = match serde_json::from_str(json) {
            Ok(values) => return Some(Self { json, values }),
            Err(error) => error,
        };
        if json.starts_with('[') {
            notes.error(word_at(json, 0), "this is a JSON array; write one message on each line");
        } else if !json.starts_with('{') {
            notes.error(word_at(json, 0), "a message is a JSON object, and starts with {");
        } else {
            let line_start: usize = json.split_inclusive('\n').take(error.line() - 1).map(str::len).sum();
            let offset = if error.is_eof() { json.len() } else { line_start + error.column().saturating_sub(1) };
            let said = error.to_string();
            let cause = said.rsplit_once(" at line ").map_or(&*said, |(cause, _)| cause);
            let cause = if error.is_eof() { "it ends too soon" } else { cause };
            notes.error(word_at(json, offset), format!("the JSON is broken: {cause}"));
        }
        None
    }

    fn value(&self, key: &str) -> Option<&'a str> {
        self.values.get(key).map(|value| value.get())
    }

    /// The key as it is written, or else its value.
    fn key(&self, key: &str) -> &'a str {
        let value = self.value(key).unwrap_or(self.json);
        let before = &self.json[..offset_in(value.as_bytes(), self.json.as_bytes()).unwrap_or(0)];
        let before = before.trim_end_matches(|one: char| one.is_whitespace() || matches!(one, ':' | '"'));
        before.strip_suffix(key).map_or(value, |start| &before[start.len()..])
    }

    fn check(&self, notes: &mut Notes<'_>, is_on_air: bool) -> Option<Message> {
        let slips = self.values.keys().filter(|key| !KEYS.contains(&key.as_str()));
        for (key, meant) in slips.filter_map(|key| Some((key, nearest(key, KEYS)?))) {
            // Short keys of the definition's own, such as `set`, are one letter from `sEM`.
            if !self.values.contains_key(meant) && (meant != "sEM" || key.eq_ignore_ascii_case(meant)) {
                notes.warn(self.key(key), format!("the gateway does not know the key {key}; is it {meant}?"));
            }
        }
        self.check_size(notes, is_on_air);
        let (location, argument, is_external) = match Em::parse(self.json.as_bytes()) {
            Ok(Em::Internal { location, argument }) => (location, Some(argument), false),
            Ok(Em::External { url, argument }) => {
                (Location { name: url.clone(), url: Some(url) }, Some(argument), true)
            }
            Ok(Em::Prefetch(location)) => (location, None, false),
            Ok(Em::Inline(_)) => {
                if self.values.contains_key("sEM_source_type") {
                    notes.warn(self.key("sEM_source_type"), "the message has its own sEM, so its source is never used");
                }
                return None;
            }
            Ok(Em::Plain) => {
                self.explain_plain(notes);
                return None;
            }
            Err(failure) => {
                let named = KEYS[2..].iter().find(|key| failure.detail.starts_with(**key));
                let at = named.into_iter().chain(&["sEM", "sEM_source_type"]).find_map(|key| self.value(key));
                notes.error(at.unwrap_or(self.json), format!("{failure} ({})", failure.reason.code()));
                return None;
            }
        };
        match location.url.as_deref().map(Url::parse) {
            Some(Ok(url)) if matches!(url.scheme(), "http" | "https") => {}
            Some(_) => notes.error(
                self.value("sEM_source_url").unwrap_or(self.json),
                "a definition is fetched only from a whole http or https URL (address_refused)",
            ),
            None => notes.warn(
                self.value("sEM_source_file_name").unwrap_or(self.json),
                "with no sEM_source_url, only a gateway that has this file preloaded can convert the message",
            ),
        }
        let spot = Spot::of(self.value("index").unwrap_or(self.json), notes.text);
        Some(Message { spot, argument: argument?, location, is_external })
    }

    fn explain_plain(&self, notes: &mut Notes<'_>) {
        let result = "so devices get it unconverted, as tv.message";
        let is_meant = self.values.keys().any(|key| key.starts_with("sEM"));
        match self.value(FLAG) {
            Some(flag @ "false") => notes.warn(flag, format!("{FLAG} is false, {result}")),
            Some(flag) => notes.error(flag, format!("{FLAG} has to be true, with no quotes; it is not, {result}")),
            None if is_meant => {
                notes.error(word_at(self.json, 0), format!("the message lacks \"{FLAG}\": true, {result}"))
            }
            None => notes.warn(word_at(self.json, 0), format!("the message has no {FLAG}, {result}")),
        }
    }

    /// In UTF-8 and with one byte for a line's end, so that the way in which the file was saved does not count.
    fn check_size(&self, notes: &mut Notes<'_>, is_on_air: bool) {
        let size = self.json.len() - self.json.matches("\r\n").count();
        if is_on_air && size > MAX_PRIVATE_DATA {
            let limit = MAX_PRIVATE_DATA >> 10;
            notes
                .error(word_at(self.json, 0), format!("the message has {size} bytes, and a gateway takes {limit} KiB"));
        } else if is_on_air && size > MAX_ON_AIR {
            let compact = serde_json::from_str::<serde_json::Value>(self.json).map_or(size, |em| em.to_string().len());
            let hint =
                if compact <= MAX_ON_AIR { format!("; without white space it has {compact}") } else { String::new() };
            let excess = &self.json[self.json.floor_char_boundary(MAX_ON_AIR + self.json.len() - size)..];
            notes.warn(excess, format!("the message has {size} bytes, and a broadcast carries {MAX_ON_AIR}{hint}"));
        }
    }
}
