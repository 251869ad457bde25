//! Structured data that is fit to send.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::{Failure, Reason};

/// Bytes of structured data, as compact JSON.
pub const MAX_RESULT: usize = 64 << 10;
/// Levels of nesting in it.
pub const MAX_DEPTH: usize = 64;
/// A subject becomes part of topics and menus; a longer string stays in the data only.
pub const MAX_SUBJECT: usize = 256;

/// A semantic event's data. It is kept as text, so numbers and the order of keys stay as they were written.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sem {
    pub data: Box<RawValue>,
    pub subject: Option<String>,
}

impl Sem {
    /// Checks `json` against the limits. Also gives it parsed.
    pub(crate) fn parse(json: &str) -> Result<(Self, Value), Failure> {
        let (json, depth) = compact(json);
        if json.len() > MAX_RESULT {
            return Err(too_large(json.len()));
        }
        if depth > MAX_DEPTH {
            return Err(too_deep());
        }
        let unfit =
            |error| Reason::ScriptError.because(format!("the result is not JSON that devices can read: {error}"));
        let value: Value = serde_json::from_str(&json).map_err(unfit)?;
        let subject = ["event", "@type"].iter().find_map(|key| value.get(key)?.as_str());
        let subject = subject.filter(|subject| (1..=MAX_SUBJECT).contains(&subject.len())).map(String::from);
        Ok((Self { data: RawValue::from_string(json).map_err(unfit)?, subject }, value))
    }
}

pub(crate) fn too_large(size: usize) -> Failure {
    Reason::ResultTooLarge.because(format!("the result has {size} bytes, and the limit is {} KiB", MAX_RESULT >> 10))
}

pub(crate) fn too_deep() -> Failure {
    Reason::ResultTooDeep.because(format!("the result is nested deeper than the limit of {MAX_DEPTH} levels"))
}

/// The JSON without white space, so that an event is one line, and its depth.
fn compact(json: &str) -> (String, usize) {
    let (mut out, mut depth, mut deepest) = (String::with_capacity(json.len()), 0usize, 0);
    let (mut in_string, mut escaped) = (false, false);
    for character in json.chars() {
        match character {
            _ if escaped => escaped = false,
            '"' => in_string = !in_string,
            '\\' => escaped = true,
            _ if in_string => {}
            '{' | '[' => depth += 1,
            '}' | ']' => depth = depth.saturating_sub(1),
            ' ' | '\t' | '\r' | '\n' => continue,
            _ => {}
        }
        deepest = deepest.max(depth);
        out.push(character);
    }
    (out, deepest)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn subject(json: &str) -> Option<String> {
        Sem::parse(json).unwrap().0.subject
    }

    #[test]
    fn the_subject_is_the_event_or_else_the_type() {
        assert_eq!(subject(r#"{"@type": "Recipe", "event": "goal"}"#).unwrap(), "goal");
        assert_eq!(subject(r#"{"@type": "Recipe", "event": 3}"#).unwrap(), "Recipe");
        assert_eq!(subject(r#"{"event": ""}"#), None);
        assert_eq!(subject(r#"["event"]"#), None);
    }

    #[test]
    fn numbers_stay_as_written() {
        let (sem, _) = Sem::parse("{\"b\": 1.50,\n \"a\": 12345678901234567890123}").unwrap();
        assert_eq!(sem.data.get(), r#"{"b":1.50,"a":12345678901234567890123}"#);
    }

    #[test]
    fn the_limits_hold_at_their_edges() {
        let reason = |json: String| Sem::parse(&json).err().map(|failure| failure.reason);
        let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
        let long = |size: usize| format!("\"{}\"", "a".repeat(size - 2));
        assert_eq!((reason(nested(64)), reason(nested(65))), (None, Some(Reason::ResultTooDeep)));
        assert_eq!((reason(long(MAX_RESULT)), reason(long(MAX_RESULT + 1))), (None, Some(Reason::ResultTooLarge)));
    }

    proptest! {
        #[test]
        fn compacting_changes_no_value(key in r#"[ "\\\[\]{}a\n]{0,8}"#, text in r#"[ "\\\[\]{}あ\n]{0,8}"#) {
            let value = json!({key: [text, {"x": 1}]});
            prop_assert_eq!(compact(&serde_json::to_string_pretty(&value).unwrap()), (value.to_string(), 3));
        }
    }
}
