//! How the owner names a source.

use std::str::FromStr;

use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use semcast_signal::Reading;
use url::Url;

use crate::events::{API_SOURCE, TEST_SOURCE, TV_SOURCE};
use crate::sources::recognition;
use semcast_io::input::Input;
use semcast_io::media::ffmpeg;

const MAX_NAME: usize = 64;

/// `[NAME=]INPUT`
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SourceSpec {
    pub name: Option<String>,
    pub input: Input,
    pub service: Option<u16>,
    pub delay_ms: Option<u32>,
    pub reading: Reading,
    pub headers: HeaderMap,
    /// A stream stays paused until its player first reports.
    pub wait_for_player: bool,
    /// An AIT that the broadcast does not carry itself.
    pub ait: Option<Url>,
    pub recognition: recognition::Settings,
}

impl SourceSpec {
    pub fn of(input: Input) -> Self {
        let (reading, headers, recognition) = Default::default();
        Self {
            name: None,
            input,
            service: None,
            delay_ms: None,
            reading,
            headers,
            wait_for_player: false,
            ait: None,
            recognition,
        }
    }

    pub fn new(name: Option<String>, input: Input) -> Result<Self, String> {
        match name.as_deref() {
            Some(name @ (API_SOURCE | TV_SOURCE | TEST_SOURCE)) => {
                Err(format!("the source name {name:?} is the API's own"))
            }
            Some(name) if !is_name(name) => {
                Err(format!("the source name {name:?} is not 1 to {MAX_NAME} of A-Z, a-z, 0-9, _, . and -"))
            }
            _ => Ok(Self { name, ..Self::of(input) }),
        }
    }

    /// Gives each source its name: the one it has, or one made from its input that no other has.
    pub fn name_all(specs: Vec<Self>) -> Result<Vec<(String, Self)>, String> {
        let mut taken = [API_SOURCE, TV_SOURCE, TEST_SOURCE].map(String::from).to_vec();
        for name in specs.iter().filter_map(|spec| spec.name.clone()) {
            if taken.contains(&name) {
                return Err(format!("two sources are named {name:?}"));
            }
            taken.push(name);
        }
        if specs.iter().filter(|spec| spec.input == Input::Stdin).count() > 1 {
            return Err("only one source can read standard input".into());
        }
        let named = specs.into_iter().map(|spec| {
            let name = spec.name.clone().unwrap_or_else(|| {
                let stem = default_name(&spec.input);
                let numbered = (2..).map(|number| format!("{stem}-{number}"));
                std::iter::once(stem.clone()).chain(numbered).find(|name| !taken.contains(name)).unwrap_or_default()
            });
            taken.push(name.clone());
            (name, spec)
        });
        Ok(named.collect())
    }
}

impl FromStr for SourceSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // A path or a URL may hold `=` too.
        let is_named = |name: &str| !name.contains(['/', ':']) && !std::path::Path::new(text).exists();
        match text.split_once('=') {
            Some((name, input)) if is_named(name) => Self::new(Some(name.into()), input.parse()?),
            _ => Self::new(None, text.parse()?),
        }
    }
}

/// The value is left out of the error, and of debug output, since it may be a key.
pub fn header(name: &str, value: &str) -> Result<(HeaderName, HeaderValue), String> {
    let pair = name.trim().parse::<HeaderName>().ok().zip(value.trim().parse::<HeaderValue>().ok());
    let (name, mut value) =
        pair.ok_or_else(|| format!("the header {name:?} has a character that HTTP cannot carry"))?;
    value.set_sensitive(true);
    Ok((name, value))
}

fn default_name(input: &Input) -> String {
    let written = match input {
        Input::File(path) => path.file_stem().unwrap_or_default().to_string_lossy(),
        Input::Stdin => "stdin".into(),
        Input::Http(url) => url.host_str().unwrap_or_default().into(),
        Input::Udp { port, .. } => format!("udp-{port}").into(),
        Input::Decoded(ffmpeg::Input::Url(url)) => url.host_str().unwrap_or_default().into(),
        Input::Decoded(device) => device.to_string().into(),
    };
    let words: Vec<_> = written.split(|one| !is_name_character(one)).filter(|word| !word.is_empty()).collect();
    let name: String = words.join("-").chars().take(MAX_NAME - 8).collect();
    if is_name(&name) { name } else { "input".into() }
}

fn is_name(name: &str) -> bool {
    name.len() <= MAX_NAME && name.chars().all(is_name_character) && name.chars().any(|one| one != '.')
}

fn is_name_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '_' | '.' | '-')
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn an_equals_sign_in_a_url_is_no_name() {
        let spec: SourceSpec = "http://user:pw@tuner:40772/stream?decode=1".parse().unwrap();
        assert_eq!((spec.name, spec.input.to_string()), (None, "http://tuner:40772/stream".into()));
        let spec: SourceSpec = "nhk=rtp://@239.1.1.1:5004".parse().unwrap();
        assert_eq!((spec.name.unwrap(), spec.input.to_string()), ("nhk".into(), "udp://239.1.1.1:5004".into()));
    }

    proptest! {
        #[test]
        fn every_source_gets_a_fit_name_of_its_own(files in prop::collection::vec("(api|a|a-2|録画|\\PC{1,90})\\.ts", 1..6)) {
            let specs = files.iter().map(|file| SourceSpec::new(None, Input::File(file.into())).unwrap()).collect();
            let names: std::collections::BTreeSet<_> = SourceSpec::name_all(specs).unwrap().into_iter().map(|(name, _)| name).collect();
            prop_assert_eq!(names.len(), files.len());
            prop_assert!(names.iter().all(|name| is_name(name) && name != API_SOURCE));
        }
    }
}
