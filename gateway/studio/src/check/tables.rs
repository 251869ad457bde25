//! A reply of a table server, and the TPTs in it.

use std::collections::HashSet;

use semcast_signal::atsc::{Action, Event, TableError, Tables, Tpt};
use semcast_signal::manifest::parse_date;
use semcast_signal::xml::{self, Element};
use semcast_signal::{ait, mime};
use url::Url;

use super::finding::nearest;
use super::markup::{self, check_family, check_names, content, number, require};
use super::{Checked, Context, Notes, counted, lines, messages, schedule};
use crate::offset_in;

const ACTIONS: [&str; 11] = [
    "prep",
    "exec",
    "susp",
    "kill",
    "register",
    "execute",
    "suspend",
    "terminate",
    "stream-event",
    "suspend-execute",
    "terminate-execute",
];

/// Those that a gateway would read from a file.
pub fn tpts_of(bytes: &[u8]) -> Vec<Tpt> {
    Tables::parse(bytes, None).map(|tables| tables.tpts).unwrap_or_default()
}

pub(super) fn check(bytes: &[u8], context: &Context<'_>) -> Checked {
    // Each part has an encoding of its own. What lies between them is kept, so that lines keep their numbers.
    let (mut text, mut pieces, mut done) = (String::new(), Vec::new(), 0);
    let bodies = mime::parts(bytes).into_iter().filter_map(|part| Some((offset_in(part.body, bytes)?, part.body)));
    for (start, body) in bodies.chain([(bytes.len(), &[][..])]) {
        for (is_body, piece) in [(false, &bytes[done..start]), (true, body)] {
            let from = text.len();
            text += &xml::decode(piece);
            pieces.push((is_body, from..text.len()));
        }
        done = start + body.len();
    }
    let (mut notes, mut roots) = (Notes::new(&text), Vec::new());
    for (is_body, range) in pieces {
        if is_body {
            roots.extend(markup::read(&text[range], &mut notes).unwrap_or_default());
        } else if let Some(lost) = lines(&text[range]).find(|line| line.trim_start().starts_with('<')) {
            notes.error(lost, "this is in no part's body, which needs an empty line before it and a boundary after it");
        }
    }
    if let Err(error @ TableError::Html) = Tables::parse(bytes, None) {
        notes.error("", format!("an HTML tag near its start makes a gateway refuse the file: {error}"));
    }
    let summary = check_roots(&roots, context, &mut notes);
    Checked { summary, findings: notes.findings, text, messages: Vec::new() }
}

fn check_roots(roots: &[Element<'_>], context: &Context<'_>, notes: &mut Notes<'_>) -> String {
    let (mut tpts, mut amts) = (Vec::new(), Vec::new());
    for root in roots {
        match &*root.name.to_ascii_lowercase() {
            _ if !Tables::is_understood(root) => {
                let version = root.written("majorProtocolVersion").or(root.written("protocolVersion"));
                notes.error(version.unwrap_or(root.name), "only protocol version 1 is read, so this table is skipped");
            }
            "tpt" => tpts.push(check_tpt(root, context, notes)),
            "amt" => amts.push(root),
            "urllist" => check_names(root, &[], &["TptUrl", "NrtSignalingUrl", "UrsUrl", "PdiUrl"], notes),
            _ => notes.error(root.name, format!("<{}> is no TPT, AMT or UrlList, and is skipped", root.name)),
        }
    }
    let activations = schedule::check(&amts, &tpts, context.tpts, notes);
    let apps = || tpts.iter().flat_map(|tpt| &tpt.apps);
    let (count, events) =
        (counted(apps().count(), "application"), counted(apps().map(|app| app.events.len()).sum(), "event"));
    let held = [
        (!tpts.is_empty()).then(|| format!("{} with {count} and {events}", counted(tpts.len(), "TPT"))),
        (!amts.is_empty())
            .then(|| format!("{} with {}", counted(amts.len(), "AMT"), counted(activations, "activation"))),
    ];
    held.into_iter().flatten().reduce(|tpts, amts| format!("{tpts}, {amts}")).unwrap_or("tables".into())
}

fn check_tpt(root: &Element<'_>, context: &Context<'_>, notes: &mut Notes<'_>) -> Tpt {
    let attributes = [
        "id",
        "tptVersion",
        "updatingTime",
        "expireDate",
        "baseURL",
        "protocolVersion",
        "majorProtocolVersion",
        "minorProtocolVersion",
    ];
    check_family(root, &attributes, &["TDO", "Application", "LiveTrigger", "Capabilities"], notes);
    // Relative URLs are resolved against wherever the table is served, and any such place shows the same faults.
    let base = Url::parse("http://tables.invalid/").ok();
    let tpt = Tpt::read(root, base.as_ref(), &mut Vec::new());
    if tpt.id.is_empty() {
        notes.warn(root.name, "the TPT has no id, which it needs to be broadcast or sent ahead of its segment");
    }
    if root.written("tptVersion").is_none() {
        notes.warn(root.name, "the TPT has no tptVersion, so every trigger that names a version has it fetched again");
    }
    number(root, "tptVersion", u8::MAX, "the table has no version", notes);
    check_seconds(root, "updatingTime", "the table is not fetched again", notes);
    match value(root, "expireDate").map(|at| (at, parse_date(at))) {
        Some((at, None)) => {
            notes.error(at, "expireDate is not like 2027-04-13T21:00:00+09:00, so the table never expires")
        }
        Some((at, Some(expires))) if expires <= context.now.timestamp() => {
            notes.warn(at, "the table has expired, so a gateway holds it for only a minute at a time");
        }
        _ => {}
    }
    if let Some(live) = root.child("LiveTrigger") {
        check_family(live, &["URL", "pollPeriod", "deliveryType"], &["URL"], notes);
        check_seconds(live, "pollPeriod", "the server is asked without a pause", notes);
        if tpt.live.is_none() {
            notes.error(value(live, "URL").unwrap_or(live.name), "the live trigger server needs an http or https URL");
        }
    }
    let mut ids = HashSet::new();
    for app in root.all("Application").chain(root.all("TDO")) {
        check_id(app, "appID", "application", &mut ids, notes);
        check_app(app, |written| Tpt::resolve(root, base.as_ref(), written), notes);
    }
    if root.child("Application").or(root.child("TDO")).is_none() {
        notes.warn(root.name, "the TPT has no TDO or Application, so no trigger can activate anything");
    }
    tpt
}

fn check_app(app: &Element<'_>, resolve: impl Fn(&str) -> Option<Url>, notes: &mut Notes<'_>) {
    let attributes = ["appID", "appName", "appType", "appVersion", "globalId", "testTDO", "testApp"];
    check_family(app, &attributes, &["URL", "ContentItem", "Event", "Capabilities"], notes);
    if let Some(flag) =
        value(app, "testTDO").or(value(app, "testApp")).filter(|flag| flag.eq_ignore_ascii_case("true") || *flag == "1")
    {
        notes.warn(flag, "this is a test application, and a gateway skips its events");
    }
    for written in app.all("URL").chain(app.all("ContentItem").flat_map(|item| item.all("URL"))) {
        let Some(url) = resolve(&written.text) else {
            notes.error(content(written), "this is no http or https URL of at most 2,048 bytes, and is never opened");
            continue;
        };
        if url.query_pairs().any(|(name, _)| name.ends_with("_time_scope")) && ait::Scope::of_url(&url).is_none() {
            notes.error(
                content(written),
                "the time scope is not none, program, data_event, quit_signal, app_event or 0 to 4",
            );
        }
    }
    let mut ids = HashSet::new();
    for event in app.all("Event") {
        check_id(event, "eventID", "event", &mut ids, notes);
        check_event(event, app.name.eq_ignore_ascii_case("Application"), notes);
    }
}

fn check_event(event: &Element<'_>, is_raw: bool, notes: &mut Notes<'_>) {
    check_family(event, &["eventID", "action", "destination", "diffusion"], &["Data"], notes);
    require(event, "action", "the event is skipped", notes);
    if let Some((at, action)) =
        event.written("action").zip(event.get("action")).filter(|(_, action)| Action::parse(action).is_none())
    {
        let hint = match nearest(action.trim(), ACTIONS) {
            Some(meant) => format!("is it {meant}?"),
            None => format!("the actions are {}", ACTIONS.join(", ")),
        };
        notes.error(at, format!("the action is not known, so the event is skipped; {hint}"));
    }
    if let Some(at) = value(event, "destination").filter(|at| *at != "3" && Event::read_destination(at).is_none()) {
        notes
            .warn(at, "the destination is not 1, 2, 3, HDTV, SDTV or external-N, so TVs and devices all get the event");
    }
    check_seconds(event, "diffusion", "the event fires everywhere at once", notes);
    let mut ids = HashSet::new();
    for data in event.all("Data") {
        check_names(data, &["dataID"], &[], notes);
        if !ids.insert(number(data, "dataID", u16::MAX, "no trigger can name this data", notes)) {
            notes.error(
                data.written("dataID").unwrap_or(data.name),
                "this data needs a dataID of its own, or it is never sent",
            );
        }
        match Event::read_data(data, is_raw) {
            Some(bytes) => drop(messages::check_encoded(&bytes, content(data), notes, false)),
            None => notes.error(content(data), "a TDO's data has to be base64; this is not, so the event is skipped"),
        }
    }
}

fn check_id(element: &Element<'_>, key: &str, noun: &str, seen: &mut HashSet<u16>, notes: &mut Notes<'_>) {
    let lost = format!("the {noun} is skipped");
    require(element, key, &lost, notes);
    if let Some(id) = number(element, key, u16::MAX, &lost, notes).filter(|&id| !seen.insert(id)) {
        let what = format!("an earlier {noun} has {key} {id} too, so this one is never activated");
        notes.error(element.written(key).unwrap_or(element.name), what);
    }
}

fn check_seconds(element: &Element<'_>, key: &str, lost: &str, notes: &mut Notes<'_>) {
    if let Some(at) = value(element, key).filter(|at| at.parse::<u32>().is_err()) {
        notes.error(at, format!("{key} is not a whole number of seconds, so {lost}"));
    }
}

/// The dialects differ in what is an attribute and what an element.
fn value<'a>(element: &Element<'a>, key: &str) -> Option<&'a str> {
    element.written(key).or_else(|| Some(element.child(key)?.inner)).map(str::trim).filter(|text| !text.is_empty())
}
