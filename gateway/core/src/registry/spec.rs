//! The settings of one source or outlet, as the owner gave them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;

use semcast_sdk::SetBy;
use serde_json::{Map, Value};

/// The keys of a `[[source]]` or an outlet's table, whether they came from the config file, from flags or in a request.
#[derive(Clone, Debug)]
pub struct Spec {
    /// What each key is set to. It may hold secrets.
    pub keys: Map<String, Value>,
    pub(crate) set_by: SetBy,
    /// Where relative paths count from. Without it they are refused.
    pub(crate) folder: Option<PathBuf>,
    /// Where in the config file each key stands, and under an empty key the table.
    pub(crate) spans: BTreeMap<String, Range<usize>>,
}

impl Spec {
    /// Settings that the program itself gives. Relative paths count from its working folder.
    pub fn new(keys: Map<String, Value>) -> Self {
        Self { keys, set_by: SetBy::Program, folder: Some(PathBuf::new()), spans: BTreeMap::new() }
    }

    /// The same for settings from the command line.
    pub fn from_flags(keys: Map<String, Value>) -> Self {
        Self { set_by: SetBy::Flag, ..Self::new(keys) }
    }

    /// Settings that are kept, and so have to mean the same whatever the working folder is at the next start.
    pub(crate) fn stored(keys: Map<String, Value>) -> Self {
        Self { set_by: SetBy::Api, folder: None, ..Self::new(keys) }
    }

    pub(crate) fn text(&self, key: &str) -> Option<&str> {
        self.keys.get(key)?.as_str().map(str::trim)
    }

    /// Whether both have the same settings, but for the keys in `ignored`.
    pub(crate) fn agrees_with(&self, other: &Self, ignored: &[&str]) -> bool {
        let mut keys = self.keys.keys().chain(other.keys.keys()).filter(|key| !ignored.contains(&key.as_str()));
        self.folder == other.folder && keys.all(|key| self.keys.get(key) == other.keys.get(key))
    }
}

/// A setting that cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{problem}")]
pub struct KeyError {
    pub(crate) key: String,
    pub(crate) problem: String,
}

impl KeyError {
    /// `problem` is shown and logged, so it must not repeat a secret.
    pub fn new(key: &str, problem: impl std::fmt::Display) -> Self {
        let problem = format!("{problem:#}");
        Self { key: key.into(), problem: if problem.contains(key) { problem } else { format!("{key}: {problem}") } }
    }
}
