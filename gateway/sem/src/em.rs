//! What an event message's private data asks for.

use std::collections::HashMap;

use serde_json::value::RawValue;

use crate::{Failure, MAX_NAME, Reason, Sem, text};

#[derive(Clone, Debug)]
pub enum Em {
    /// Not convertible: only its author knows what it means.
    Plain,
    Inline(Sem),
    /// `argument` is the private data as JSON, for the definition's function.
    Internal {
        location: Location,
        argument: String,
    },
    External {
        url: String,
        argument: String,
    },
    Prefetch(Location),
}

/// Which `internal` file is meant. Name and URL count together, so one broadcaster cannot replace another's file.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Location {
    pub name: String,
    /// Without one, only a preloaded file can match.
    pub url: Option<String>,
}

impl Em {
    /// Fails only for a message that says it is convertible and then is not.
    pub fn parse(private_data: &[u8]) -> Result<Self, Failure> {
        let Some(text) = text::decode(private_data, None) else { return Ok(Self::Plain) };
        let json = text.trim_matches(|character: char| character.is_whitespace() || character == '\0');
        let Ok(fields) = serde_json::from_str(json).map(Fields) else { return Ok(Self::Plain) };
        if !fields.is_true("is_transposable") {
            return Ok(Self::Plain);
        }
        let prefetch = fields.is_true("sEM_prefetch");
        if let Some(sem) = fields.get("sEM").filter(|_| !prefetch) {
            return match Sem::parse(sem) {
                Ok((sem, _)) => Ok(Self::Inline(sem)),
                Err(failure) if failure.reason == Reason::ScriptError => Err(invalid(failure.detail)),
                Err(failure) => Err(failure),
            };
        }
        let url = fields.string("sEM_source_url")?;
        match (fields.string("sEM_source_type")?.map(|kind| kind.to_lowercase()).as_deref(), prefetch) {
            (Some("internal") | None, true) => Ok(Self::Prefetch(fields.location(url)?)),
            (Some("internal"), false) => Ok(Self::Internal { location: fields.location(url)?, argument: json.into() }),
            (Some("external"), false) => {
                let url = url.ok_or_else(|| invalid("an external source needs sEM_source_url"))?;
                Ok(Self::External { url, argument: json.into() })
            }
            (Some("external"), true) => Err(invalid("an external file is never kept, so it cannot be prefetched")),
            (Some(other), _) => Err(invalid(format!("sEM_source_type is {other:?}, not \"internal\" or \"external\""))),
            (None, false) => Err(invalid("it has neither sEM nor sEM_source_type")),
        }
    }
}

struct Fields<'a>(HashMap<String, &'a RawValue>);

impl Fields<'_> {
    fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(|value| value.get()).filter(|&value| value != "null")
    }

    fn is_true(&self, key: &str) -> bool {
        self.get(key) == Some("true")
    }

    fn string(&self, key: &str) -> Result<Option<String>, Failure> {
        let Some(json) = self.get(key) else { return Ok(None) };
        let text: String = serde_json::from_str(json).map_err(|_| invalid(format!("{key} is not a string")))?;
        if text.len() > MAX_NAME {
            return Err(invalid(format!("{key} has {} bytes, and the limit is {MAX_NAME}", text.len())));
        }
        Ok(Some(text.trim().to_owned()).filter(|text| !text.is_empty()))
    }

    fn location(&self, url: Option<String>) -> Result<Location, Failure> {
        let name = self.string("sEM_source_file_name")?.or_else(|| url.clone());
        let name = name.ok_or_else(|| invalid("an internal source needs sEM_source_file_name or sEM_source_url"))?;
        Ok(Location { name, url })
    }
}

fn invalid(detail: impl Into<String>) -> Failure {
    Reason::InvalidEm.because(detail)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;

    fn form(private_data: &[u8]) -> &'static str {
        match Em::parse(private_data) {
            Ok(Em::Plain) => "plain",
            Ok(Em::Inline(_)) => "inline",
            Ok(Em::Internal { .. }) => "internal",
            Ok(Em::External { .. }) => "external",
            Ok(Em::Prefetch(_)) => "prefetch",
            Err(failure) => failure.reason.code(),
        }
    }

    #[test]
    fn each_form_is_told_apart() {
        for (fields, expected) in [
            (r#""sEM": {"event": "goal"}"#, "inline"),
            (r#""sEM_source_type": "Internal", "sEM_source_file_name": "a""#, "internal"),
            (r#""sEM_source_type": "external", "sEM_source_url": "http://a""#, "external"),
            (r#""sEM_prefetch": true, "sEM_source_url": "http://a""#, "prefetch"),
            (r#""sEM_source_type": "external""#, "invalid_em"),
            (r#""sEM_source_type": "internal", "sEM_source_url": 3"#, "invalid_em"),
            (r#""sEM_source_type": "elsewhere""#, "invalid_em"),
            (r#""sEM": null"#, "invalid_em"),
        ] {
            assert_eq!(form(format!("{{\"is_transposable\": true, {fields}}} \0\0 ").as_bytes()), expected, "{fields}");
            assert_eq!(form(format!("{{\"is_transposable\": false, {fields}}}").as_bytes()), "plain");
            assert_eq!(form(format!("{{{fields}}}").as_bytes()), "plain");
        }
        for plain in [&b""[..], b"GO", b"[true]", b"{\"is_transposable\": true", b"\x80\x81"] {
            assert_eq!(form(plain), "plain");
        }
    }

    proptest! {
        #[test]
        fn a_convertible_message_is_never_plain(
            fields in prop::collection::hash_map(
                "sEM(_prefetch|_source_(type|url|file_name))?",
                prop::sample::select(vec![json!(true), json!(null), json!("internal"), json!("external"), json!([1]), json!("")]),
                0..5,
            ),
        ) {
            let mut em = Value::from_iter(fields);
            em["is_transposable"] = true.into();
            prop_assert_ne!(form(em.to_string().as_bytes()), "plain");
        }
    }
}
