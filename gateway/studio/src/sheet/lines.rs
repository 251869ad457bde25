//! A sheet as JSON Lines: an object a cue, whose values keep their types.

use serde_json::{Map, Value};

use super::numbers::Notation;
use super::time::{self, Unit};
use super::{Cue, EVENT, Reading};
use crate::Fault;

/// A title above a header may start with a bracket too.
pub(super) fn is_json(text: &str) -> bool {
    let text = text.trim_start();
    let object = text.strip_prefix('[').unwrap_or(text).trim_start().strip_prefix('{');
    object
        .is_some_and(|rest| rest.lines().next().is_none_or(|line| line.trim().is_empty() || line.contains([':', '"'])))
}

pub(super) fn read(text: &str, reading: &mut Reading) {
    if text.trim_start().starts_with('[') {
        return reading.faults.push(Fault::at_start("this is a JSON array; write one object a line, with no brackets"));
    }
    for (json, line) in text.lines().zip(1..).filter(|(json, _)| !json.trim().is_empty()) {
        match cue(json, line) {
            Ok(cue) => reading.add(cue),
            Err(fault) => reading.faults.push(fault),
        }
        if reading.is_over() {
            return;
        }
    }
}

fn cue(json: &str, line: usize) -> Result<Cue, Fault> {
    let mut fields: Map<String, Value> = serde_json::from_str(json).map_err(|error| {
        let words = error.to_string();
        let what = format!("a line is one JSON object: {}", words.split(" at line ").next().unwrap_or_default());
        Fault::within(json, line, error.column().saturating_sub(1), what)
    })?;
    let fault = |key: &str, what: String| {
        Fault::within(json, line, json.to_ascii_lowercase().find(&format!("\"{key}\"")).unwrap_or_default(), what)
    };
    let mut take = |key: &str| {
        let other_case = || fields.keys().find(|name| name.eq_ignore_ascii_case(key)).cloned();
        let name = if fields.contains_key(key) { Some(key.to_owned()) } else { other_case() };
        name.and_then(|name| fields.shift_remove(&name)).ok_or_else(|| fault(key, format!("the cue has no \"{key}\"")))
    };
    let (at, event) = (take("time")?, take(EVENT)?);
    let at = match at {
        Value::String(text) => time::parse_cell(&text, Unit::Seconds, Notation::Unknown),
        other => {
            let text = other.as_f64().map_or_else(|| other.to_string(), |seconds| seconds.to_string());
            time::parse_cell(&text, Unit::Seconds, Notation::Point)
        }
    };
    if event.as_str().is_none_or(|event| event.trim().is_empty()) {
        return Err(fault(EVENT, "the event is not a name".into()));
    }
    let data = [(EVENT.to_owned(), event)].into_iter().chain(fields).collect();
    Ok(Cue { at: at.map_err(|why| fault("time", why))?, line, data })
}
