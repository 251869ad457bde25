//! The address at which a viewer reaches the origin, from which locators and URLs are made.

use std::str::FromStr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use semcast_io::http::is_http_url;
use url::{Position, Url};

/// With this, the EM that names a one-off file fits the air.
const MAX_LENGTH: usize = 128;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Base(Url);

impl Base {
    pub fn url(&self, name: &str) -> Url {
        let mut url = self.0.clone();
        url.set_path(&format!("{}/{}", self.path(), utf8_percent_encode(name, ESCAPED)));
        url
    }

    pub fn locator(&self, name: &str) -> String {
        self.url(name)[Position::BeforeHost..].into()
    }

    pub fn path(&self) -> &str {
        self.0.path().trim_end_matches('/')
    }
}

impl FromStr for Base {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_plain = |url: &Url| {
            is_http_url(url)
                && url[Position::BeforeUsername..Position::BeforeHost].is_empty()
                && url[Position::AfterPath..].is_empty()
                && !url.as_str().contains(['&', '"', '\'', '`', '{', '}'])
        };
        match Url::parse(text).ok().filter(is_plain) {
            Some(url) if url.as_str().len() <= MAX_LENGTH => Ok(Self(url)),
            Some(_) => Err(format!("it is longer than the limit of {MAX_LENGTH} characters")),
            None => Err("it is not http[s]://HOST[:PORT][/PATH]".into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use semcast_signal::atsc::Trigger;

    use super::*;
    use crate::folder::name_of;

    proptest! {
        #[test]
        fn any_name_makes_a_locator_that_leads_back_to_it(name in "[^./\\\\\\pC][^/\\\\\\pC]{0,12}", prefix in "(/[a-z]{1,3})?/?") {
            let base: Base = format!("https://tv.test:81{prefix}").parse().unwrap();
            let trigger: Trigger = format!("{}?v=1", base.locator(&name)).parse()?;
            let path = trigger.locator.strip_prefix("tv.test:81").unwrap().strip_prefix(base.path()).unwrap();
            prop_assert_eq!(name_of(path), Some(name));
        }
    }
}
