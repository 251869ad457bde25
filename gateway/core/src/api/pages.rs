//! Keeps other web pages from using the gateway through a family member's browser.

use std::str::FromStr;

use axum::extract::Request;
use axum::http::header::{HOST, ORIGIN};
use axum::http::{HeaderName, StatusCode};
use axum::middleware::Next;
use axum::response::Response;
use semcast_io::http::ApiError;
use semcast_io::locked;
use semcast_sdk::SEQUENCE_HEADER;
use tower_http::cors::CorsLayer;
use url::{Host, Url};

use super::Shared;

/// Nobody on the internet can point a name with these endings at the gateway.
const LOCAL_ENDINGS: [&str; 5] = [".local", ".localhost", ".home.arpa", ".internal", ".lan"];

/// Which web pages may use the gateway.
#[derive(Clone, Debug, Default)]
pub struct Pages {
    /// Pages from elsewhere that may call the gateway.
    pub origins: Vec<PageOrigin>,
    /// Public DNS names of the gateway itself.
    pub names: Vec<String>,
}

/// As a browser sends it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PageOrigin(String);

impl FromStr for PageOrigin {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match Url::parse(text).ok().filter(|url| url.has_host() && !text.contains('*')) {
            Some(url) if url.origin().is_tuple() => Ok(Self(url.origin().ascii_serialization())),
            Some(_) => Ok(Self(text.trim_end_matches('/').into())),
            None if text == "null" => Ok(Self(text.into())),
            None => Err(format!("{text:?} is not an origin such as https://tv.example")),
        }
    }
}

impl Pages {
    fn admit(&self, host: Option<&str>, origin: Option<&str>) -> Result<(), ApiError> {
        let refuse = |reason, detail: String| Err(ApiError::new(StatusCode::FORBIDDEN, reason, detail));
        if let Some(host) = host.filter(|host| !self.is_own(host)) {
            return refuse("wrong_host", format!("{host:?} is not a name of this gateway; --server-name adds one"));
        }
        let Some(origin) = origin else { return Ok(()) };
        let is_same = origin.split_once("://").zip(host).is_some_and(|((_, from), to)| from.eq_ignore_ascii_case(to));
        if is_same || self.origins.iter().any(|allowed| allowed.0 == origin) {
            return Ok(());
        }
        refuse("wrong_origin", format!("pages of {origin:?} may not use this gateway; --allow-origin lets them"))
    }

    fn is_own(&self, host: &str) -> bool {
        Url::parse(&format!("http://{host}")).is_ok_and(|url| match url.host() {
            Some(Host::Domain(name)) => {
                let name = name.trim_end_matches('.');
                !name.contains('.')
                    || LOCAL_ENDINGS.iter().any(|ending| name.ends_with(ending))
                    || self.names.iter().any(|own| own.eq_ignore_ascii_case(name))
            }
            address => address.is_some(),
        })
    }
}

pub async fn check(api: Shared, request: Request, next: Next) -> Result<Response, ApiError> {
    let [host, origin] =
        [HOST, ORIGIN].map(|name| request.headers().get(name).map(|value| value.to_str().unwrap_or("?")));
    locked(&api.pages).admit(host, origin)?;
    Ok(next.run(request).await)
}

/// Inside [`check`], so it sees only origins that are allowed.
pub fn cors() -> CorsLayer {
    let layer = CorsLayer::very_permissive().allow_credentials(false).allow_private_network(true);
    layer.expose_headers([HeaderName::from_static(SEQUENCE_HEADER)])
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_public_name_passes_only_where_it_is_listed(name in "(localhost\\.|127\\.0\\.0\\.1\\.|hub\\.local\\.)?[a-w]{1,9}\\.(com|example)") {
            let (host, origin) = (format!("{name}:8244"), format!("https://{name}"));
            let listed = Pages { origins: vec![format!("{origin}/app.html").parse().unwrap()], names: vec![name] };
            for (pages, passes) in [(Pages::default(), false), (listed, true)] {
                prop_assert_eq!(pages.admit(Some(&host), Some(&format!("http://{host}"))).is_ok(), passes);
                prop_assert_eq!(pages.admit(Some("192.168.1.2:8244"), Some(&origin)).is_ok(), passes);
                prop_assert!(pages.admit(Some("hub.local:8244"), Some("http://hub.local:8244")).is_ok());
                prop_assert!(pages.admit(Some("hub.local:8244"), Some("http://hub.local:81")).is_err());
                prop_assert!(pages.admit(Some("[::1]:8244"), Some("null")).is_err());
            }
        }
    }
}
