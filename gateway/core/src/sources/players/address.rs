//! Where a player is, and the settings that may stand in its URL.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::time::Duration;

use percent_encoding::percent_decode_str;
use semcast_io::input::Interruption;
use tokio::net::TcpStream;
use tokio::time::timeout;
use url::Url;

use super::reason;
use crate::registry::{KeyError, Keys};

/// A player is on the home's network, and one that is off should be found again soon.
pub const DIAL_TIMEOUT: Duration = Duration::from_secs(3);

pub struct Address {
    /// An IPv6 address has its brackets.
    pub host: String,
    pub port: Option<u16>,
    /// Without a slash at either end.
    pub path: String,
    settings: BTreeMap<String, String>,
}

impl Address {
    /// `settings` are the keys that this kind also takes from the URL.
    pub fn parse(input: &str, settings: &[&str]) -> Result<Self, KeyError> {
        let scheme = input.split(':').next().unwrap_or_default().to_ascii_lowercase();
        let unfit =
            |why: &str| KeyError::new("input", format!("{why}; write it as {scheme}://HOST or {scheme}://HOST:PORT"));
        let url = Url::parse(input).map_err(|error| unfit(&format!("the URL is not valid: {error}")))?;
        let host = url.host_str().filter(|host| !host.is_empty()).ok_or_else(|| unfit("the URL names no host"))?;
        let mut given: BTreeMap<_, _> =
            url.query_pairs().map(|(key, value)| (key.to_lowercase(), value.into_owned())).collect();
        let login = url.password().or(Some(url.username())).filter(|login| !login.is_empty());
        given.extend(login.map(|token| ("token".into(), percent_decode_str(token).decode_utf8_lossy().into())));
        match given.keys().find(|key| !settings.contains(&key.as_str())) {
            Some(_) if settings.is_empty() => Err(unfit("this kind of player takes no login and no query")),
            // The key itself may be a token that lacks its name.
            Some(_) => Err(KeyError::new("input", format!("the URL's query takes only {}", settings.join(", ")))),
            None => Ok(Self {
                host: host.to_lowercase(),
                port: url.port(),
                path: url.path().trim_matches('/').into(),
                settings: given,
            }),
        }
    }

    /// For a kind that has no use for a path.
    pub fn without_path(self) -> Result<Self, KeyError> {
        if self.path.is_empty() {
            Ok(self)
        } else {
            Err(KeyError::new("input", "this kind of player takes no path after its host"))
        }
    }

    /// A setting from its key, which `from_key` has read, or else from the URL. The key comes first, since a route can
    /// change it and does not show the URL's query.
    pub fn setting(&self, key: &str, from_key: Option<String>) -> Option<String> {
        from_key.or(self.settings.get(key).cloned()).map(|text| text.trim().to_owned()).filter(|text| !text.is_empty())
    }

    /// The same for a setting that is no secret, and so is shown.
    pub fn shown_setting(&self, key: &'static str, keys: &mut Keys<'_>) -> Result<Option<String>, KeyError> {
        let setting = self.setting(key, keys.text(key)?);
        setting.iter().for_each(|text| keys.show(key, text.as_str()));
        Ok(setting)
    }

    pub async fn dial(&self, usual_port: u16) -> io::Result<TcpStream> {
        let connect = TcpStream::connect((self.host.trim_matches(['[', ']']), self.port.unwrap_or(usual_port)));
        let stream = timeout(DIAL_TIMEOUT, connect).await.map_err(|_| ErrorKind::TimedOut)??;
        stream.set_nodelay(true)?;
        Ok(stream)
    }
}

/// For a player that cannot be reached, or has been lost. `product` is its name in words.
pub fn is_off(product: &str, cause: impl std::fmt::Display) -> Interruption {
    let cause = cause.to_string();
    if cause.contains("certificate") {
        return Interruption::new(
            reason::UNREACHABLE,
            format!("{product} has a certificate that is not trusted ({cause})"),
        );
    }
    // A TV that is off often takes its name with it.
    let or_misspelt = if cause.contains("lookup") { ", or its name is misspelt" } else { "" };
    Interruption::new(reason::OFF, format!("{product} is switched off or not running{or_misspelt} ({cause})"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_token_is_taken_from_the_query_or_the_login() {
        for input in ["plex://NAS/?Token=a%2Bb", "plex://a%2Bb@nas", "plex://me:a%2Bb@nas"] {
            let address = Address::parse(input, &["token"]).unwrap();
            assert_eq!((address.setting("token", None), &*address.host), (Some("a+b".into()), "nas"));
            assert_eq!(address.setting("token", Some("c".into())), Some("c".into()));
        }
    }

    proptest! {
        #[test]
        fn no_error_repeats_a_secret(input in r"kodi:/{0,2}(s3cret@|u:s3cret@)?[a-z\[ ]{0,3}(:[0-9a]{0,6})?(\?s3cret|\?token=s3cret)?") {
            let said = format!("{:?}", Address::parse(&input, &[]).err());
            prop_assert!(!said.contains("s3cret"), "{}", said);
        }
    }
}
