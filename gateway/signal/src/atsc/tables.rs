//! The TPT, the AMT and the UrlList, in both dialects.

use jiff::{SignedDuration, Timestamp};
use url::Url;

use super::EventRef;
use crate::manifest::{decode_base64, is_html, parse_date};
use crate::xml::{self, Element, XmlError};
use crate::{Destination, mime, web_url};

/// Bytes of a reply that holds tables.
pub const MAX_TABLES: usize = 1 << 20;

/// One reply. Its first TPT is the one that was asked for, and others are of coming segments.
#[derive(Clone, Debug, Default)]
pub struct Tables {
    pub tpts: Vec<Tpt>,
    pub amts: Vec<Amt>,
    /// The locators of coming segments, in order.
    pub coming: Vec<String>,
    /// Entries that could not be read, and were left out.
    pub faults: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    Application,
    #[default]
    Tdo,
}

#[derive(Clone, Debug, Default)]
pub struct Tpt {
    pub id: String,
    pub dialect: Dialect,
    pub version: Option<u8>,
    pub update_period: Option<SignedDuration>,
    pub expires: Option<Timestamp>,
    pub capabilities: Vec<String>,
    pub live: Option<LiveTriggers>,
    pub apps: Vec<App>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LiveTriggers {
    pub url: Url,
    /// Only for short polling.
    pub poll_period: Option<SignedDuration>,
}

#[derive(Clone, Debug, Default)]
pub struct App {
    pub id: u16,
    pub name: Option<String>,
    pub global_id: Option<String>,
    pub entry: Option<Url>,
    /// Its other files, and its content items.
    pub content: Vec<Url>,
    pub is_test: bool,
    pub capabilities: Vec<String>,
    pub events: Vec<Event>,
}

#[derive(Clone, Debug)]
pub struct Event {
    pub id: u16,
    pub action: Action,
    pub destination: Option<Destination>,
    pub diffusion: Option<SignedDuration>,
    pub data: Vec<(Option<u16>, Vec<u8>)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Prepare,
    Execute,
    Suspend,
    Terminate,
    StreamEvent,
    /// Execute, and suspend or end the other application.
    SuspendExecute,
    TerminateExecute,
}

#[derive(Clone, Debug, Default)]
pub struct Amt {
    pub segment: String,
    pub begin: SignedDuration,
    pub activations: Vec<Activation>,
}

/// Its times are on the media clock.
#[derive(Clone, Copy, Debug)]
pub struct Activation {
    pub target: EventRef,
    pub start: SignedDuration,
    pub end: SignedDuration,
}

#[derive(Debug, thiserror::Error)]
pub enum TableError {
    #[error("it is an HTML page, not a table")]
    Html,
    #[error("it holds no TPT of protocol version 1")]
    NoTpt,
    #[error(transparent)]
    Xml(#[from] XmlError),
}

impl Tables {
    /// Tables may stand alone, one after another, or in the parts of a multipart body.
    pub fn parse(bytes: &[u8], url: Option<&Url>) -> Result<Self, TableError> {
        let mut tables = Self::default();
        for part in mime::parts(bytes) {
            let text = xml::decode(part.body);
            if is_html(&text) {
                return Err(TableError::Html);
            }
            for root in xml::parse_all(&text)? {
                tables.read(&root, url);
            }
        }
        if tables.tpts.is_empty() { Err(TableError::NoTpt) } else { Ok(tables) }
    }

    /// A table of another major version is passed over.
    pub fn is_understood(root: &Element<'_>) -> bool {
        let version = root.get("majorProtocolVersion").or(root.get("protocolVersion"));
        version.is_none_or(|version| version.trim().split('.').next() == Some("1"))
    }

    fn read(&mut self, root: &Element<'_>, url: Option<&Url>) {
        match &*root.name.to_ascii_lowercase() {
            _ if !Self::is_understood(root) => {}
            "tpt" => self.tpts.push(Tpt::read(root, url, &mut self.faults)),
            "amt" => self.amts.push(Amt::read(root, &mut self.faults)),
            "urllist" => self.coming.extend(root.all("TptUrl").map(|url| locator(&url.text))),
            _ => {}
        }
    }
}

impl Tpt {
    /// A URL in the TPT `root`, which came from `url`.
    pub fn resolve(root: &Element<'_>, url: Option<&Url>, written: &str) -> Option<Url> {
        match Url::parse(written.trim()) {
            Ok(_) => web_url(None, written),
            Err(_) => web_url(url, &format!("{}{}", root.get("baseURL").unwrap_or_default(), written.trim())),
        }
    }

    pub fn read(root: &Element<'_>, url: Option<&Url>, faults: &mut Vec<String>) -> Self {
        let resolve = |written: &str| Self::resolve(root, url, written);
        let live = |live: &Element<'_>| {
            let is_short = value(live, "deliveryType").is_none_or(|kind| kind.to_lowercase().contains("short"));
            Some(LiveTriggers {
                url: resolve(&value(live, "URL")?)?,
                poll_period: seconds(live, "pollPeriod").filter(|_| is_short),
            })
        };
        let is_application = root.child("Application").is_some()
            || (root.child("TDO").is_none() && root.get("protocolVersion").is_some());
        let apps = root.all("Application").chain(root.all("TDO")).filter_map(|app| {
            App::read(app, &resolve, faults).or_else(|| skipped(faults, "an application has no appID"))
        });
        Self {
            apps: apps.collect(),
            id: locator(&root.get("id").unwrap_or_default()),
            dialect: if is_application { Dialect::Application } else { Dialect::Tdo },
            version: root.number("tptVersion"),
            update_period: seconds(root, "updatingTime").filter(|period| period.is_positive()),
            expires: value(root, "expireDate").and_then(|date| parse_date(&date)),
            capabilities: capabilities(root),
            live: root.child("LiveTrigger").and_then(live),
        }
    }
}

impl App {
    fn read(app: &Element<'_>, resolve: &impl Fn(&str) -> Option<Url>, faults: &mut Vec<String>) -> Option<Self> {
        let entry =
            app.all("URL").find(|url| is_set(url, "entry")).or(app.child("URL")).and_then(|url| resolve(&url.text));
        let urls = app.all("URL").chain(app.all("ContentItem").flat_map(|item| item.all("URL")));
        let is_raw = app.name.eq_ignore_ascii_case("Application");
        let events = app.all("Event").filter_map(|event| {
            Event::read(event, is_raw)
                .or_else(|| skipped(faults, "an event has no id, an unknown action, or data that is not base64"))
        });
        Some(Self {
            id: app.number("appID")?,
            name: value(app, "appName"),
            global_id: value(app, "globalId"),
            content: urls.filter_map(|url| resolve(&url.text)).filter(|url| Some(url) != entry.as_ref()).collect(),
            entry,
            is_test: is_set(app, "testApp") || is_set(app, "testTDO"),
            capabilities: capabilities(app),
            events: events.collect(),
        })
    }
}

impl Action {
    pub fn parse(written: &str) -> Option<Self> {
        Some(match &*written.trim().to_ascii_lowercase().replace('_', "-") {
            "register" | "prep" => Self::Prepare,
            "execute" | "exec" => Self::Execute,
            "suspend" | "susp" => Self::Suspend,
            "terminate" | "kill" => Self::Terminate,
            "stream-event" | "event" => Self::StreamEvent,
            "suspend-execute" => Self::SuspendExecute,
            "terminate-execute" => Self::TerminateExecute,
            _ => return None,
        })
    }
}

impl Event {
    /// The bytes of a `Data` element: its text if `is_raw`, and otherwise base64.
    pub fn read_data(data: &Element<'_>, is_raw: bool) -> Option<Vec<u8>> {
        let text = if data.children.is_empty() { data.text.trim() } else { data.inner.trim() };
        if is_raw { Some(text.into()) } else { decode_base64(text) }
    }

    /// `None` for both, and for a word that is not known.
    pub fn read_destination(written: &str) -> Option<Destination> {
        match &*written.to_ascii_lowercase() {
            "1" | "hdtv" | "sdtv" | "receiver" => Some(Destination::Tv),
            other => (other == "2" || other.starts_with("external")).then_some(Destination::Devices),
        }
    }

    fn read(event: &Element<'_>, is_raw: bool) -> Option<Self> {
        let action = Action::parse(&event.get("action")?)?;
        let destination = value(event, "destination").and_then(|written| Self::read_destination(&written));
        let data = event.all("data").map(|data| Some((data.number("dataID"), Self::read_data(data, is_raw)?)));
        Some(Self {
            id: event.number("eventID")?,
            action,
            destination,
            diffusion: seconds(event, "diffusion"),
            data: data.collect::<Option<_>>()?,
        })
    }
}

impl Amt {
    pub fn read(root: &Element<'_>, faults: &mut Vec<String>) -> Self {
        let begin = milliseconds(root, "beginMT").unwrap_or_default();
        let activations = root.all("Activation").filter_map(|entry| {
            Activation::read(entry, begin).or_else(|| skipped(faults, "an activation has no target or no startTime"))
        });
        Self { activations: activations.collect(), segment: locator(&root.get("segmentId").unwrap_or_default()), begin }
    }
}

impl Activation {
    pub fn read_target(entry: &Element<'_>) -> Option<EventRef> {
        match entry.get("targetId") {
            Some(id) => EventRef::parse(&id),
            None => Some(EventRef {
                app: entry.number("targetTDO"),
                event: entry.number("targetEvent")?,
                data: entry.number("targetData"),
            }),
        }
    }

    fn read(entry: &Element<'_>, begin: SignedDuration) -> Option<Self> {
        // Only the TDO dialect counts from the segment's beginning.
        let zero = if entry.get("targetId").is_some() { SignedDuration::ZERO } else { begin };
        let start = milliseconds(entry, "startTime")?;
        let end = milliseconds(entry, "endTime").unwrap_or(start).max(start);
        Some(Self { target: Self::read_target(entry)?, start: zero + start, end: zero + end })
    }
}

fn milliseconds(element: &Element<'_>, key: &str) -> Option<SignedDuration> {
    element.number::<u32>(key).map(|millis| SignedDuration::from_millis(millis.into()))
}

fn skipped<T>(faults: &mut Vec<String>, why: &str) -> Option<T> {
    faults.push(format!("{why}; skipped"));
    None
}

/// The dialects differ in what is an attribute and what an element.
fn value(element: &Element<'_>, key: &str) -> Option<String> {
    let text = element.get(key).map(String::from).or_else(|| Some(element.child(key)?.text.clone()))?;
    crate::message::label(text.trim()).filter(|text| !text.is_empty())
}

fn is_set(element: &Element<'_>, key: &str) -> bool {
    value(element, key).is_some_and(|flag| flag.eq_ignore_ascii_case("true") || flag == "1")
}

fn seconds(element: &Element<'_>, key: &str) -> Option<SignedDuration> {
    value(element, key)?.parse::<u32>().ok().map(|seconds| SignedDuration::from_secs(seconds.into()))
}

fn capabilities(element: &Element<'_>) -> Vec<String> {
    value(element, "Capabilities")
        .unwrap_or_default()
        .split([' ', ','])
        .filter(|word| !word.is_empty())
        .map(String::from)
        .collect()
}

fn locator(url: &str) -> String {
    url.trim().trim_start_matches("http://").into()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn any_prefix_encoding_and_packaging_gives_the_same_tables(prefix in "([a-z]{1,3}:)?", label in "UTF-8|Shift_JIS|EUC-JP", is_multipart: bool, begin in 0..9999i64) {
            let tpt = format!(r#"<?xml version="1.0" encoding="{label}"?><{prefix}TPT><{prefix}TDO appId="1" appName="クイズ"><URL>javascript:x</URL><Event eventId="2" action="exec"/><Event/></{prefix}TDO></{prefix}TPT>"#);
            let amt = format!(r#"<AMT beginMT="{begin}"><Activation targetTDO="1" targetEvent="2" startTime="5"/></AMT>"#);
            let text = if is_multipart { format!("--b\r\nA: b\r\n\r\n{tpt}\r\n--b\r\n\r\n{amt}\r\n--b--") } else { tpt + &amt };
            let tables = Tables::parse(&encoding_rs::Encoding::for_label(label.as_bytes()).unwrap().encode(&text).0, None)?;
            let app = &tables.tpts[0].apps[0];
            prop_assert_eq!((app.name.as_deref(), &app.entry, app.events.len(), tables.faults.len()), (Some("クイズ"), &None, 1, 1));
            prop_assert_eq!(tables.amts[0].activations[0].start, SignedDuration::from_millis(begin + 5));
        }
    }
}
