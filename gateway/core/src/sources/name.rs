//! How a source is named on the command line, or after its input.

use std::path::Path;

use semcast_io::input::Input;
use semcast_io::media::ffmpeg;
use url::Url;

use crate::registry::{MAX_NAME, is_name};

/// Parts `[NAME=]INPUT`. A path or a URL may hold `=` too.
pub fn split_named_input(text: &str) -> (Option<&str>, &str) {
    match text.split_once('=') {
        Some((name, input)) if !name.contains(['/', ':']) && !Path::new(text).exists() => (Some(name), input),
        _ => (None, text),
    }
}

/// It keeps to ASCII, so that a source that was never named keeps the name by which its delay and filters know it.
/// An input that no built-in kind reads is given as its text.
pub fn default_name(input: Result<&Input, &str>) -> String {
    let host = |url: &Url| url.host_str().unwrap_or(url.scheme()).to_owned();
    let written = match input {
        Ok(Input::File(path)) => path.file_stem().unwrap_or_default().to_string_lossy().into_owned(),
        Ok(Input::Stdin) => "stdin".into(),
        Ok(Input::Http(url) | Input::Decoded(ffmpeg::Input::Url(url))) => host(url),
        Ok(Input::Udp { port, .. }) => format!("udp-{port}"),
        Ok(Input::Decoded(device)) => device.to_string(),
        Err(text) => Url::parse(text).as_ref().map(host).unwrap_or_default(),
    };
    let is_kept = |one: char| one.is_ascii_alphanumeric() || matches!(one, '_' | '.' | '-');
    let words: Vec<_> = written.split(|one| !is_kept(one)).filter(|word| !word.is_empty()).collect();
    let name: String = words.join("-").chars().take(MAX_NAME - 8).collect();
    if is_name(&name) { name } else { "input".into() }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn an_equals_sign_in_a_url_is_no_name() {
        let url = "http://user:pw@tuner:40772/stream?decode=1";
        assert_eq!((split_named_input(url), default_name(Ok(&url.parse().unwrap()))), ((None, url), "tuner".into()));
        assert_eq!(split_named_input("居間=rtp://@239.1.1.1:5004"), (Some("居間"), "rtp://@239.1.1.1:5004"));
    }

    proptest! {
        #[test]
        fn every_input_gives_a_fit_name(input in "(api|a|録画|\\PC{0,90})(\\.ts)?") {
            prop_assert!(is_name(&default_name(input.parse().as_ref().map_err(|_| &*input))));
        }
    }
}
