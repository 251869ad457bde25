//! The keys of a source whose input is a file, a pipe, a URL or a capture device.

use reqwest::header::{HeaderMap, HeaderName, HeaderValue};
use semcast_io::input::Input;
use semcast_signal::{Follow, Reading};

#[cfg(feature = "recognition")]
use super::recognition;
use crate::registry::{KeyError, Keys};

pub const IGNORED_WAIT: &str =
    "wait_for_player has no effect, since only a DASH or HLS stream or a recorded transport stream can follow a player";

pub struct MediaSettings {
    pub input: Input,
    pub follow: Follow,
    pub reading: Reading,
    pub headers: HeaderMap,
    /// Whether a transport stream over HTTP is live. Without this, one that has a length is not.
    pub is_live: Option<bool>,
    /// It stays paused until its player first reports.
    pub wait_for_player: bool,
    #[cfg(feature = "recognition")]
    pub recognition: recognition::Settings,
}

impl MediaSettings {
    pub fn of(input: Input) -> Self {
        Self {
            input,
            follow: Follow::First,
            reading: Reading::default(),
            headers: HeaderMap::new(),
            is_live: None,
            wait_for_player: false,
            #[cfg(feature = "recognition")]
            recognition: recognition::Settings::default(),
        }
    }

    pub fn read(input: &str, keys: &mut Keys<'_>) -> Result<Self, KeyError> {
        let input = match input.parse().map_err(|why| KeyError::new("input", why))? {
            // Its name and every error about it would repeat the password.
            Input::File(path)
                if input.split_once("//").is_some_and(|(_, rest)| rest.contains('@')) && !path.exists() =>
            {
                return Err(KeyError::new("input", "the input is no file and no URL; a URL begins as http:// does"));
            }
            Input::File(path) => Input::File(keys.resolve("input", path)?),
            Input::Stdin if keys.are_stored() => {
                return Err(KeyError::new("input", "standard input can be read only by a source that a flag sets"));
            }
            other => other,
        };
        keys.show("input", input.to_string());
        Self::read_for(input, keys)
    }

    /// Reads all keys but `input`.
    pub fn read_for(input: Input, keys: &mut Keys<'_>) -> Result<Self, KeyError> {
        let mut settings = Self {
            follow: keys.get("service")?.map_or(Follow::First, Follow::Only),
            reading: Reading {
                standard: keys.parsed("standard")?,
                dvb_text: keys.parsed("dvb_text")?.unwrap_or_default(),
                ..Reading::default()
            },
            headers: keys.credentials("headers")?.iter().map(header).collect::<Result<_, _>>()?,
            is_live: keys.get("live")?,
            wait_for_player: keys.get("wait_for_player")?.unwrap_or_default(),
            #[cfg(feature = "recognition")]
            recognition: recognition::Settings::read(keys)?,
            input,
        };
        if matches!(settings.input, Input::Decoded(_)) && !settings.is_recognised() {
            let flags = "--acr-folder, --acr-server or --watermark";
            let problem = format!("the input {} gives only sound and picture, so it needs {flags}", settings.input);
            return Err(KeyError::new("input", problem));
        }
        let is_http = matches!(settings.input, Input::Http(_));
        if settings.is_live.is_some() && (!is_http || settings.is_recognised()) {
            return Err(KeyError::new("live", "live is only for a transport stream over HTTP that is not recognised"));
        }
        if !settings.headers.is_empty() && !is_http && keys.are_stored() {
            keys.warn("headers", "headers have no effect, since the input is no http or https URL");
        }
        if matches!(settings.input, Input::Udp { .. })
            && !settings.is_recognised()
            && keys.folders("library")?.is_some()
        {
            return Err(KeyError::new("library", "library has no effect on a live broadcast that is not recognised"));
        }
        if settings.wait_for_player && (settings.is_recognised() || matches!(settings.input, Input::Udp { .. })) {
            keys.warn("wait_for_player", IGNORED_WAIT);
            settings.wait_for_player = false;
        }
        Ok(settings)
    }

    /// Whether it is followed by its sound or picture.
    pub fn is_recognised(&self) -> bool {
        #[cfg(feature = "recognition")]
        return self.recognition.is_on();
        #[cfg(not(feature = "recognition"))]
        false
    }
}

/// The value is left out of the error, and of debug output, since it may be a key.
fn header((name, value): &(String, String)) -> Result<(HeaderName, HeaderValue), KeyError> {
    let pair = name.trim().parse::<HeaderName>().ok().zip(value.trim().parse::<HeaderValue>().ok());
    let unfit = || KeyError::new("headers", format!("the header {name:?} has a character that HTTP cannot carry"));
    let (name, mut value) = pair.ok_or_else(unfit)?;
    value.set_sensitive(true);
    Ok((name, value))
}
