//! A live cue, and the messages and files that carry it.

use jiff::{SignedDuration, Timestamp};
use semcast_sdk::link::random_hex;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::base::Base;

/// A live cue. One without `content` only says that there is a new table.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Cue {
    pub number: u64,
    pub sent: Timestamp,
    /// On the programme's clock, if that runs.
    pub at: Option<SignedDuration>,
    pub programme: Option<String>,
    /// The table's, once it was sent.
    pub version: Option<u8>,
    pub content: Option<Content>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Content {
    /// With `ids`, finds its table event in whichever revision is out.
    pub key: String,
    pub ids: Option<String>,
    pub label: Option<String>,
    pub sem: Option<Value>,
    /// The table's own EM, if that fits the air.
    pub private_data: Option<Value>,
    /// The name of the one-off file that gives `sem`.
    pub file: String,
}

impl Cue {
    pub fn is_of(&self, programme: &str) -> bool {
        self.programme.as_deref() == Some(programme)
    }

    /// Its EM, for a carrier that has no tables.
    pub fn private_data(&self, base: &Base) -> Option<Value> {
        let content = self.content.as_ref()?;
        content.private_data.clone().or_else(|| content.sem.is_some().then(|| content.external(base)))
    }
}

impl Content {
    pub fn external(&self, base: &Base) -> Value {
        let url = base.url(&format!("v1/once/{}", self.file));
        json!({"is_transposable": true, "sEM_source_type": "external", "sEM_source_url": url.as_str()})
    }

    /// The data stands in a string, since `__proto__` in an object literal is not a key.
    pub fn script(&self) -> Option<String> {
        let literal = Value::from(self.sem.as_ref()?.to_string()).to_string();
        // Older engines end a line at these.
        let literal = literal.replace('\u{2028}', r"\u2028").replace('\u{2029}', r"\u2029");
        Some(format!("var sEM = JSON.parse({literal});\nget_sEM = function () {{ return sEM; }};\n"))
    }
}

/// Nobody can guess it, so no cache learns ahead that it is missing.
pub fn new_file_name() -> String {
    format!("{}.js", random_hex(8))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_external_message_fits_the_air_under_the_longest_address() {
        let mut bases = (1..300).rev().map(|length| format!("https://tv.test/{}", "a".repeat(length)).parse());
        let content = Content { file: new_file_name(), ..Content::default() };
        assert!(
            content.external(&bases.find_map(Result::ok).unwrap()).to_string().len()
                <= semcast_signal::arib::MAX_PRIVATE_DATA
        );
    }
}
