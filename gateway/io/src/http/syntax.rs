//! URLs, tokens and dates as HTTP writes them.

use axum::http::HeaderMap;
use axum::http::header::AUTHORIZATION;
use jiff::Timestamp;
use url::Url;

pub fn is_http_url(url: &Url) -> bool {
    matches!(url.scheme(), "http" | "https")
}

/// The token of `Authorization: Bearer TOKEN`.
pub fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

/// Reads HTTP's three forms of a date, and that of mail, which some servers send with a zone.
pub fn parse_http_date(text: &str) -> Option<Timestamp> {
    let as_mail = jiff::fmt::rfc2822::parse(text).ok().map(|date| date.timestamp());
    as_mail.or_else(|| httpdate::parse_http_date(text).ok()?.try_into().ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_bearer_token_is_taken() {
        for (value, token) in [("Bearer a", Some("a")), ("bEARER  a ", Some("a")), ("Basic a", None), ("a", None)] {
            assert_eq!(bearer_token(&HeaderMap::from_iter([(AUTHORIZATION, value.parse().unwrap())])), token);
        }
    }

    #[test]
    fn every_form_of_a_date_is_read() {
        let forms = [
            "Sun, 06 Nov 1994 08:49:37 GMT",
            "Sunday, 06-Nov-94 08:49:37 GMT",
            "Sun Nov  6 08:49:37 1994",
            "Sun, 6 Nov 1994 17:49:37 +0900",
        ];
        for form in forms {
            assert_eq!(parse_http_date(form), "1994-11-06T08:49:37Z".parse().ok(), "{form}");
        }
        assert_eq!(parse_http_date("soon"), None);
    }
}
