//! Reads fields of a player's JSON. One that is missing, or of another type than expected, is unknown.

use std::collections::BTreeMap;

use jiff::SignedDuration;
use semcast_film::time_of;
use serde_json::Value;

/// Text that is not blank, or a number as it is written.
pub fn text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.trim().to_owned()).filter(|text| !text.is_empty()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

/// A number, also one that is written as text.
pub fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok()).filter(|number: &f64| number.is_finite())
}

/// A year, a season or an episode.
pub fn small(value: &Value) -> Option<u16> {
    number(value).filter(|number| (0.0..65_536.0).contains(number)).map(|number| number as u16)
}

/// A time that is counted in parts of a second. A player may give a little less than zero at the start.
pub fn time(value: &Value, per_second: f64) -> Option<SignedDuration> {
    number(value)
        .map(|number| number / per_second)
        .filter(|&seconds| seconds > -1.0)
        .and_then(|seconds| time_of(seconds.max(0.0)))
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// An object of ids by provider.
pub fn ids(value: &Value) -> BTreeMap<String, String> {
    value.as_object().into_iter().flatten().filter_map(|(provider, id)| Some((provider.clone(), text(id)?))).collect()
}
