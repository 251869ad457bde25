//! An AIT as XML.

use std::collections::HashSet;
use std::str::FromStr;

use semcast_signal::ait::{self, Scope, Tags};
use semcast_signal::web_url;
use semcast_signal::xml::{self, Element};

use super::finding::nearest;
use super::markup::{self, check_names, content};
use super::{Checked, Notes, counted};

const CONTROL_CODES: [&str; 8] =
    ["AUTOSTART", "PRESENT", "DESTROY", "KILL", "PREFETCH", "REMOTE", "DISABLED", "PLAYBACK_AUTOSTART"];

pub(super) fn check(bytes: &[u8]) -> Checked {
    let text = xml::decode(bytes).into_owned();
    let mut notes = Notes::new(&text);
    let read = ait::parse_file(bytes, None, Tags::default()).map_or(0, |applications| applications.len());
    if let Some((root, others)) = markup::read(&text, &mut notes).unwrap_or_default().split_first() {
        others.iter().for_each(|other| notes.error(other.name, "an AIT is one document, and this one is not read"));
        match Some(root).filter(|root| root.name == "ApplicationList").or(root.find("ApplicationList")) {
            Some(list) => check_list(list, read, &mut notes),
            None => notes.error(root.name, "the AIT has no ApplicationList"),
        }
    }
    Checked {
        summary: format!("AIT with {}", counted(read, "application")),
        findings: notes.findings,
        text,
        messages: Vec::new(),
    }
}

/// `read` is how many applications the gateway takes from it.
fn check_list(list: &Element<'_>, read: usize, notes: &mut Notes<'_>) {
    check_names(list, &[], &["Application"], notes);
    let (mut ids, mut count) = (HashSet::new(), 0);
    for application in list.all("Application") {
        let id = (identifier(application, "orgId", u32::MAX, notes), identifier(application, "appId", u16::MAX, notes));
        if let (Some(organisation), Some(app)) = id {
            count += 1;
            if count == read + 1 {
                notes.error(application.name, format!("a gateway reads {read} applications, and none from here on"));
            } else if !ids.insert(id) {
                notes.error(application.name, format!("an earlier application is {organisation}.{app} too"));
            }
        }
        if let Some(inner) = application.child("Application") {
            notes.error(inner.name, "<Application> is not read inside another");
        }
        check_descriptors(application, notes);
        check_location(application, notes);
    }
    if list.child("Application").is_none() {
        notes.warn(list.name, "the list is empty, which ends every application of this AIT");
    }
}

fn identifier<T: FromStr + std::fmt::Display>(
    application: &Element<'_>,
    name: &str,
    max: T,
    notes: &mut Notes<'_>,
) -> Option<T> {
    let element = application.find(name);
    let id = element.and_then(|element| element.text.trim().parse().ok());
    match element {
        None => notes.error(application.name, format!("the application has no {name}, and is skipped")),
        Some(element) if id.is_none() => notes.error(
            content(element),
            format!("{name} is not a decimal whole number from 0 to {max}, so the application is skipped"),
        ),
        Some(_) => {}
    }
    id
}

fn check_descriptors(application: &Element<'_>, notes: &mut Notes<'_>) {
    let unfit = |name, fits: fn(&str) -> bool| application.find(name).filter(|element| !fits(element.text.trim()));
    if application.find("controlCode").is_none() {
        notes.warn(application.name, "the application has no controlCode, so it does not start by itself");
    }
    if let Some(code) = unfit("controlCode", |code| CONTROL_CODES.contains(&&*code.to_ascii_uppercase())) {
        let hint =
            nearest(code.text.trim(), CONTROL_CODES).map(|meant| format!("; is it {meant}?")).unwrap_or_default();
        notes.error(content(code), format!("the control code is not known, and counts as PRESENT{hint}"));
    }
    if let Some(priority) = unfit("priority", |priority| u8::from_str_radix(priority, 16).is_ok()) {
        notes.error(content(priority), "the priority is not hexadecimal from 00 to ff, and counts as 00");
    }
    if let Some(bound) = unfit("serviceBound", |bound| matches!(bound, "true" | "false" | "1")) {
        notes.error(content(bound), "serviceBound is not true or false, and counts as true");
    }
    let Some(descriptor) = application.find("applicationTimeScopeDescriptor") else { return };
    let key = "app_time_scope_type";
    if let Err(why) = descriptor.get(key).unwrap_or_default().parse::<Scope>() {
        notes.error(descriptor.written(key).unwrap_or(descriptor.name), format!("{key} is not read: {why}"));
    }
    let key = "termination_flag_tag";
    if let Some(at) = descriptor.written(key).filter(|_| !matches!(descriptor.number(key), Some(1..=8u8))) {
        notes.error(at, format!("{key} is not from 1 to 8, and counts as 1"));
    }
}

fn check_location(application: &Element<'_>, notes: &mut Notes<'_>) {
    let parts: Vec<_> = ["URLBase", "URLExtension", "applicationLocation"]
        .into_iter()
        .filter_map(|name| application.find(name))
        .collect();
    let location: String = parts.iter().map(|part| part.text.trim()).collect();
    let served_at = web_url(None, "http://ait.invalid/");
    match parts.first().filter(|_| !location.is_empty()) {
        None => notes.warn(application.name, "the application has no URLBase or applicationLocation, so no page opens"),
        Some(first) if web_url(served_at.as_ref(), &location).is_none() => {
            notes.error(
                content(first),
                "this is no http, https or arib-dc URL of at most 2,048 bytes, and is never opened",
            );
        }
        Some(_) => {}
    }
}
