//! Reads a source's or an outlet's keys one by one, and notes what may be shown of each.

use std::path::PathBuf;

use semcast_io::fetch::without_secrets;
use semcast_io::setting::Setting;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use url::Url;

use super::spec::{KeyError, Spec};

/// What a kind of source or outlet reads its settings from. A key that it never asks for is refused as unknown.
pub struct Keys<'a> {
    spec: &'a Spec,
    known: Vec<&'static str>,
    reading: Reading,
}

/// What reading the keys has found out about them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Reading {
    pub shown: Map<String, Value>,
    pub secrets: Vec<&'static str>,
    /// The secrets that are sent to the host, and so are not kept for another.
    pub credentials: Vec<&'static str>,
    pub warnings: Vec<KeyError>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a folder, or a list of folders")]
pub(crate) enum Folders {
    One(PathBuf),
    Several(Vec<PathBuf>),
}

impl Default for Folders {
    fn default() -> Self {
        Self::Several(Vec::new())
    }
}

impl Folders {
    pub fn into_vec(self) -> Vec<PathBuf> {
        match self {
            Self::One(folder) => vec![folder],
            Self::Several(folders) => folders,
        }
    }
}

impl<'a> Keys<'a> {
    pub(crate) fn new(spec: &'a Spec) -> Self {
        Self { spec, known: Vec::new(), reading: Reading::default() }
    }

    /// A number, a flag, a list or a table.
    pub fn get<T: DeserializeOwned>(&mut self, key: &'static str) -> Result<Option<T>, KeyError> {
        let Some(value) = self.take(key) else { return Ok(None) };
        self.show(key, value.clone());
        T::deserialize(value).map(Some).map_err(|error| KeyError::new(key, error))
    }

    /// Text. A whole number or a flag counts as its spelling, since a command line cannot tell them apart.
    pub fn text(&mut self, key: &'static str) -> Result<Option<String>, KeyError> {
        let text = self.hidden_text(key)?;
        text.iter().for_each(|text| self.show(key, text.as_str()));
        Ok(text)
    }

    /// Text that has to be given.
    pub fn required(&mut self, key: &'static str) -> Result<String, KeyError> {
        self.text(key)?.ok_or_else(|| missing(key))
    }

    /// A file or a folder. In the config file, it counts from that file's folder.
    pub fn path(&mut self, key: &'static str) -> Result<Option<PathBuf>, KeyError> {
        let path = self.text(key)?.map(|path| self.resolve(key, path.into())).transpose()?;
        // It is read again at each start, and while the gateway serves.
        if self.are_stored() && path.as_ref().is_some_and(|path| path.exists() && !path.is_file() && !path.is_dir()) {
            return Err(KeyError::new(key, "it names a pipe or a device, and not a file or a folder"));
        }
        Ok(path)
    }

    /// One folder, or a list of them.
    pub(crate) fn folders(&mut self, key: &'static str) -> Result<Option<Vec<PathBuf>>, KeyError> {
        let folders = self.get::<Folders>(key)?.map(Folders::into_vec);
        folders.map(|folders| folders.into_iter().map(|folder| self.resolve(key, folder)).collect()).transpose()
    }

    /// It is shown without its password and its query.
    pub fn url(&mut self, key: &'static str) -> Result<Option<Url>, KeyError> {
        let Some(text) = self.hidden_text(key)? else { return Ok(None) };
        let url =
            Url::parse(text.trim()).map_err(|error| KeyError::new(key, format!("{key} is not a URL: {error}")))?;
        self.show(key, without_secrets(url.as_str()));
        Ok(Some(url))
    }

    /// A secret that stays on this machine, such as a key to sign with. No route shows it.
    pub fn secret(&mut self, key: &'static str) -> Result<Option<String>, KeyError> {
        let secret = self.hidden_text(key)?;
        self.reading.secrets.extend(secret.is_some().then_some(key));
        Ok(secret)
    }

    /// A password or a token that is sent to the host. No route shows it, and a change of host clears it.
    pub fn credential(&mut self, key: &'static str) -> Result<Option<String>, KeyError> {
        self.reading.credentials.push(key);
        self.secret(key)
    }

    /// Says that a key is accepted and has no effect.
    pub fn warn(&mut self, key: &'static str, warning: impl std::fmt::Display) {
        self.reading.warnings.push(KeyError::new(key, warning));
    }

    /// A table of names and credentials, such as HTTP headers.
    pub(crate) fn credentials(&mut self, key: &'static str) -> Result<Vec<(String, String)>, KeyError> {
        self.reading.credentials.push(key);
        let Some(value) = self.take(key) else { return Ok(Vec::new()) };
        self.reading.secrets.push(key);
        let pair = |(name, value): (&String, &Value)| Some((name.clone(), spelling(value)?));
        let pairs = value.as_object().and_then(|table| table.iter().map(pair).collect());
        pairs.ok_or_else(|| KeyError::new(key, "expected a table of names and strings"))
    }

    /// A value that is written as it is in a flag.
    pub(crate) fn parsed<T: Setting>(&mut self, key: &'static str) -> Result<Option<T>, KeyError> {
        self.text(key)?.map(|text| T::parse(text.trim()).map_err(|why| KeyError::new(key, why))).transpose()
    }

    pub(crate) fn resolve(&self, key: &str, path: PathBuf) -> Result<PathBuf, KeyError> {
        match &self.spec.folder {
            Some(folder) => Ok(folder.join(path)),
            None if path.is_absolute() => Ok(path),
            None => Err(KeyError::new(key, "write the whole path, from /, since it is kept across restarts")),
        }
    }

    /// Whether the settings are kept in the database.
    pub(crate) fn are_stored(&self) -> bool {
        self.spec.folder.is_none()
    }

    /// Replaces what is shown of a key.
    pub(crate) fn show(&mut self, key: &str, value: impl Into<Value>) {
        self.reading.shown.insert(key.into(), value.into());
    }

    /// Text of which nothing is shown.
    pub(crate) fn hidden_text(&mut self, key: &'static str) -> Result<Option<String>, KeyError> {
        self.take(key).map(|value| spelling(value).ok_or_else(|| KeyError::new(key, "expected a string"))).transpose()
    }

    pub(crate) fn finish(self) -> Result<Reading, KeyError> {
        let Some(unknown) = self.spec.keys.keys().find(|key| !self.known.contains(&key.as_str())) else {
            return Ok(self.reading);
        };
        let known: Vec<_> = self.known.iter().map(|key| format!("`{key}`")).collect();
        Err(KeyError::new(unknown, format!("unknown field `{unknown}`, expected one of {}", known.join(", "))))
    }

    fn take(&mut self, key: &'static str) -> Option<&'a Value> {
        if !self.known.contains(&key) {
            self.known.push(key);
        }
        self.spec.keys.get(key).filter(|value| !value.is_null())
    }
}

pub(crate) fn missing(key: &str) -> KeyError {
    KeyError::new(key, format!("missing field `{key}`"))
}

fn spelling(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Bool(_) => Some(value.to_string()),
        Value::Number(number) if !number.is_f64() => Some(value.to_string()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn spec(keys: Value) -> Spec {
        Spec::stored(keys.as_object().unwrap().clone())
    }

    #[test]
    fn a_key_that_nobody_reads_is_refused() {
        let spec = spec(json!({"topic": "a", "topik": "b"}));
        let mut keys = Keys::new(&spec);
        assert_eq!(keys.text("topic"), Ok(Some("a".into())));
        assert_eq!(keys.finish().unwrap_err().problem, "unknown field `topik`, expected one of `topic`");
    }

    #[test]
    fn a_path_that_is_kept_has_to_be_whole() {
        assert!(Keys::new(&spec(json!({"file": "a.pem"}))).path("file").is_err());
        assert_eq!(Keys::new(&spec(json!({"file": "/a.pem"}))).path("file"), Ok(Some("/a.pem".into())));
    }

    proptest! {
        #[test]
        fn a_secret_is_in_nothing_that_is_shown_and_in_no_error(form in 0..5usize, key in 0..4usize) {
            let forms = [json!("s3cret"), json!(["s3cret"]), json!({"a": "s3cret"}), json!({"a": ["s3cret"]}), json!("http://u:s3cret@h/?s3cret")];
            let spec = spec(json!({"key": forms[form]}));
            let mut keys = Keys::new(&spec);
            let error = match key {
                0 => keys.secret("key").err(),
                1 => keys.credential("key").err(),
                2 => keys.credentials("key").err(),
                _ => keys.url("key").err(),
            };
            let said = format!("{error:?} {:?}", keys.finish());
            prop_assert!(!said.contains("s3cret"), "{}", said);
        }
    }
}
