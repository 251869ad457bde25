//! What a definition file says about itself.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;
use url::Url;

/// Bytes of a value that is copied onto events or into menus.
const MAX_LABEL: usize = 256;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct About {
    pub program_id: Option<String>,
    /// As written; see [`expiry`](crate::expiry).
    pub expiration_date: Option<String>,
    pub schema: Option<Box<RawValue>>,
    /// The schema's `$id`, where that is an absolute URI.
    pub schema_id: Option<String>,
    pub subjects: Vec<String>,
}

impl About {
    pub const MAX_SUBJECTS: usize = 256;

    /// From an object that holds the file's `file_status`, `schema` and `subjects`.
    pub(super) fn of(declared: &Value) -> Self {
        let status = |names: &[&str]| {
            let letters = |key: &str| key.to_lowercase().replace([' ', '_', '-'], "");
            let mut entries = declared["file_status"].as_object()?.iter();
            entries.find(|(key, _)| names.contains(&&*letters(key))).and_then(|(_, value)| label(value))
        };
        let schema = Some(&declared["schema"]).filter(|schema| !schema.is_null());
        let subjects = declared["subjects"].as_array().into_iter().flatten();
        Self {
            program_id: status(&["programid", "programmeid"]),
            expiration_date: status(&["expirationdate", "expirydate", "expires"]),
            schema: schema.and_then(|schema| serde_json::value::to_raw_value(schema).ok()),
            schema_id: label(&declared["schema"]["$id"]).and_then(|id| Url::parse(&id).ok()).map(String::from),
            subjects: subjects.filter_map(label).take(Self::MAX_SUBJECTS).collect(),
        }
    }
}

fn label(value: &Value) -> Option<String> {
    let text = match value {
        Value::String(text) => text.clone(),
        Value::Number(number) => number.to_string(),
        _ => return None,
    };
    (!text.is_empty()).then(|| text[..text.floor_char_boundary(MAX_LABEL)].to_owned())
}
