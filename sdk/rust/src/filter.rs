use serde::{Deserialize, Serialize};

use crate::event::source_name;
use crate::{Event, kind};

/// Chooses events. An event must match one entry of each list that is not empty; a gap passes every filter.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub struct Filter {
    #[serde(rename = "type", skip_serializing_if = "Vec::is_empty", deserialize_with = "list")]
    pub kinds: Vec<String>,
    #[serde(rename = "subject", skip_serializing_if = "Vec::is_empty", deserialize_with = "list")]
    pub subjects: Vec<String>,
    /// Each as `tuner` or as `/sources/tuner`.
    #[serde(rename = "source", skip_serializing_if = "Vec::is_empty", deserialize_with = "list")]
    pub sources: Vec<String>,
}

impl Filter {
    /// Adds event types, as a comma list.
    #[must_use]
    pub fn kind(mut self, kinds: &str) -> Self {
        self.kinds.extend(split(kinds));
        self
    }

    /// Adds subjects, as a comma list.
    #[must_use]
    pub fn subject(mut self, subjects: &str) -> Self {
        self.subjects.extend(split(subjects));
        self
    }

    /// Adds sources, as a comma list.
    #[must_use]
    pub fn source(mut self, sources: &str) -> Self {
        self.sources.extend(split(sources));
        self
    }

    pub fn passes<D>(&self, event: &Event<D>) -> bool {
        self.passes_attributes(&event.kind, event.subject.as_deref(), &event.source)
    }

    pub fn passes_attributes(&self, kind: &str, subject: Option<&str>, source: &str) -> bool {
        let any = |list: &[String], test: &dyn Fn(&str) -> bool| list.is_empty() || list.iter().any(|one| test(one));
        kind == kind::GAP
            || any(&self.kinds, &|one| one == kind)
                && any(&self.subjects, &|one| Some(one) == subject)
                && any(&self.sources, &|one| source_name(one) == source_name(source))
    }

    pub(crate) fn query(&self) -> impl Iterator<Item = (&'static str, String)> {
        [("type", &self.kinds), ("subject", &self.subjects), ("source", &self.sources)]
            .into_iter()
            .filter(|(_, list)| !list.is_empty())
            .map(|(key, list)| (key, list.join(",")))
    }
}

fn split(list: &str) -> impl Iterator<Item = String> {
    list.split(',').map(str::trim).filter(|one| !one.is_empty()).map(String::from)
}

fn list<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a list of strings, or one string with commas")]
    enum Written {
        Commas(String),
        List(Vec<String>),
    }
    Ok(match Written::deserialize(deserializer)? {
        Written::Commas(text) => split(&text).collect(),
        Written::List(list) => list,
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn lists_are_or_and_keys_are_and() {
        let filter = Filter::default().subject("goal, foul").source("tuner");
        assert!(filter.passes_attributes(kind::SEM, Some("foul"), "/sources/tuner"));
        assert!(!filter.passes_attributes(kind::SEM, Some("foul"), "/sources/api"));
        assert!(!filter.passes_attributes(kind::PROGRAMME, None, "/sources/tuner"));
        assert!(Filter::default().source("居間").passes_attributes(kind::SEM, None, "/sources/%E5%B1%85%E9%96%93"));
        assert!(filter.passes_attributes(kind::GAP, None, "/journal"));
    }

    proptest! {
        #[test]
        fn a_subject_passes_just_when_it_is_listed(listed in prop::collection::vec("[a-c]{1,2}", 1..5), subject in "[a-c]{1,2}") {
            let filter = Filter::default().subject(&listed.join(" ,"));
            prop_assert_eq!(filter.passes_attributes(kind::SEM, Some(&subject), "/sources/api"), listed.contains(&subject));
        }
    }
}
