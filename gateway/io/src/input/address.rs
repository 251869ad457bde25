//! How the owner names an input.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use url::Url;

use crate::fetch::without_secrets;
use crate::media::ffmpeg;
use crate::setting_from_str;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Input {
    File(PathBuf),
    Stdin,
    Http(Url),
    /// With or without RTP headers.
    Udp {
        host: String,
        port: u16,
    },
    /// A capture device, or a URL that only ffmpeg can open.
    Decoded(ffmpeg::Input),
}

impl Input {
    /// Whether it is dialled again when it ends.
    pub fn is_network(&self) -> bool {
        matches!(self, Self::Http(_) | Self::Udp { .. } | Self::Decoded(_))
    }
}

setting_from_str!(Input);

impl FromStr for Input {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let url = || Url::parse(text).map_err(|error| format!("the URL is not valid: {error}"));
        let decoded = ffmpeg::Input::parse(text);
        let is_device = matches!(decoded, ffmpeg::Input::Device { .. }) && !std::path::Path::new(text).exists();
        match text.split_once("://").map(|(scheme, _)| scheme.to_ascii_lowercase()).as_deref() {
            _ if is_device => Ok(Self::Decoded(decoded)),
            None if text.is_empty() => Err("the input is empty".into()),
            None if text == "-" => Ok(Self::Stdin),
            None => Ok(Self::File(text.into())),
            Some("http" | "https") => Ok(Self::Http(url()?)),
            Some("file") => Ok(Self::File(url()?.to_file_path().map_err(|()| "the file URL names another host")?)),
            Some("udp" | "rtp") => {
                // Players write `udp://@:1234` and `udp://@239.1.1.1:1234`.
                let address = text.split(['/', '?']).nth(2).unwrap_or_default().trim_start_matches('@');
                let split = address.rsplit_once(':').and_then(|(host, port)| Some((host, port.parse().ok()?)));
                let (host, port) = split.ok_or("write it as udp://ADDRESS:PORT")?;
                let host = if host.is_empty() { "0.0.0.0" } else { host.trim_matches(['[', ']']) };
                Ok(Self::Udp { host: host.into(), port })
            }
            Some(_) if matches!(decoded, ffmpeg::Input::Url(_)) => Ok(Self::Decoded(decoded)),
            Some(other) => Err(format!("{other}:// cannot be read; use a file, -, or an http, https, udp or rtp URL")),
        }
    }
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Stdin => f.write_str("standard input"),
            Self::Http(url) => f.write_str(&without_secrets(url.as_str())),
            Self::Udp { host, port } => write!(f, "udp://{host}:{port}"),
            Self::Decoded(input) => input.fmt(f),
        }
    }
}
