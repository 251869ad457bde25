//! AMTs, and whether their TPTs have what they activate.

use std::collections::{HashMap, HashSet};

use semcast_signal::atsc::{Activation, Amt, Event, EventRef, Tpt};
use semcast_signal::xml::Element;

use super::Notes;
use super::markup::{check_family, number, require};

const SKIPPED: &str = "the activation is skipped";

/// `own` are the TPTs of the same file, and `others` those of all files. Gives the number of activations.
pub(super) fn check(amts: &[&Element<'_>], own: &[Tpt], others: &[Tpt], notes: &mut Notes<'_>) -> usize {
    let tpts = if own.is_empty() { others } else { own };
    let (mut taken, mut count) = (HashSet::new(), 0);
    for root in amts {
        let attributes = ["segmentId", "beginMT", "protocolVersion", "majorProtocolVersion", "minorProtocolVersion"];
        check_family(root, &attributes, &["Activation"], notes);
        number(root, "beginMT", u32::MAX, "the segment begins at 0", notes);
        let (amt, at) = (Amt::read(root, &mut Vec::new()), root.written("segmentId").unwrap_or(root.name));
        let place = if amt.segment.is_empty() { Some(0) } else { tpts.iter().position(|tpt| tpt.id == amt.segment) };
        let mut tpt = place.and_then(|place| tpts.get(place));
        match (tpt, tpts.first()) {
            (_, None) => notes.warn(root.name, "no TPT was given with this AMT, so its targets were not checked"),
            (None, Some(first)) => {
                notes.error(
                    at,
                    format!("segmentId is not a TPT's id, such as {:?}, so this AMT is never used", first.id),
                );
            }
            _ if !taken.insert(place) => {
                notes.error(at, "an earlier AMT is for the same segment, so this one is never used");
                tpt = None;
            }
            _ => {}
        }
        let (targets, mut seen) = (tpt.map(Targets::of), HashSet::new());
        for entry in root.all("Activation") {
            let Some((target, start)) = check_entry(entry, notes) else { continue };
            targets.iter().for_each(|targets| targets.check(entry, target, notes));
            if !seen.insert((target, start, entry.written("targetId").is_some())) {
                notes.warn(entry.name, "an earlier activation has the same target and time, and the two fire once");
            }
        }
        count += amt.activations.len();
    }
    count
}

fn check_entry(entry: &Element<'_>, notes: &mut Notes<'_>) -> Option<(EventRef, u32)> {
    check_family(entry, &["targetId", "targetTDO", "targetEvent", "targetData", "startTime", "endTime"], &[], notes);
    let target = Activation::read_target(entry);
    if let Some(at) = entry.written("targetId") {
        if target.is_none() {
            notes.error(at, format!("targetId is not APP.EVENT or APP.EVENT.DATA, so {SKIPPED}"));
        }
    } else {
        require(entry, "targetEvent", SKIPPED, notes);
        number(entry, "targetEvent", u16::MAX, SKIPPED, notes);
        number(entry, "targetTDO", u16::MAX, "it names no application", notes);
        number(entry, "targetData", u16::MAX, "it names no data", notes);
    }
    require(entry, "startTime", SKIPPED, notes);
    let start = number(entry, "startTime", u32::MAX, &format!("{SKIPPED}; times are milliseconds"), notes);
    let end = number(entry, "endTime", u32::MAX, "someone who joins late misses the event", notes);
    if end.is_some() && end < start {
        let at = entry.written("endTime").unwrap_or(entry.name);
        notes.warn(at, "endTime is before startTime, so someone who joins late misses the event");
    }
    target.zip(start)
}

/// A TPT's events, by their id and then their application's.
struct Targets<'a> {
    apps: HashSet<u16>,
    events: HashMap<u16, HashMap<u16, &'a Event>>,
}

impl<'a> Targets<'a> {
    fn of(tpt: &'a Tpt) -> Self {
        let mut targets = Self { apps: HashSet::new(), events: HashMap::new() };
        for app in tpt.apps.iter().filter(|app| targets.apps.insert(app.id)) {
            for event in &app.events {
                targets.events.entry(event.id).or_default().entry(app.id).or_insert(event);
            }
        }
        targets
    }

    fn check(&self, entry: &Element<'_>, target: EventRef, notes: &mut Notes<'_>) {
        let (id, owners) = (target.event, self.events.get(&target.event));
        let event = owners.and_then(|owners| target.app.map_or(owners.values().next(), |app| owners.get(&app)));
        let (key, what) = match (target.app, event, target.data) {
            (Some(app), ..) if !self.apps.contains(&app) => ("targetTDO", format!("the TPT has no application {app}")),
            (Some(app), None, _) => ("targetEvent", format!("application {app} has no event {id} that can be read")),
            (None, None, _) => ("targetEvent", format!("the TPT has no event {id} that can be read")),
            (None, ..) if owners.is_some_and(|owners| owners.len() > 1) => {
                ("targetEvent", format!("several applications have an event {id}, and this names none of them"))
            }
            (_, Some(event), Some(data)) if event.data.iter().all(|(known, _)| *known != Some(data)) => {
                ("targetData", format!("event {id} has no data {data}"))
            }
            _ => return,
        };
        notes.error(entry.written("targetId").or(entry.written(key)).unwrap_or(entry.name), what + " (unknown_event)");
    }
}
