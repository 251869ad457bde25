//! CloudEvents over HTTP, signed as Standard Webhooks.

use std::time::Duration;

use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD};
use hmac::{Hmac, Mac};
use jiff::Timestamp;
use reqwest::StatusCode;
use reqwest::header::{CONTENT_TYPE, RETRY_AFTER};
use semcast_io::fetch::{FetchError, Fetcher};
use semcast_io::http::parse_http_date;
use sha2::Sha256;
use url::Url;

use super::outlet::{Outlet, OutletContext};
use super::queue::Outgoing;
use crate::registry::{KeyError, Keys};

const TIMEOUT: Duration = Duration::from_secs(5);

pub struct Webhook {
    url: Url,
    key: Vec<u8>,
    /// It keeps its connections from one try to the next.
    fetcher: Option<Fetcher>,
}

impl Webhook {
    pub fn open(keys: &mut Keys<'_>) -> Result<Self, KeyError> {
        let secret = keys.secret("secret")?;
        let url = keys.outlet_url(["http", "https"])?;
        let encoded = secret.as_deref().map(|secret| secret.trim().trim_start_matches("whsec_").trim_end_matches('='));
        let key = encoded.and_then(|encoded| BASE64_STANDARD_NO_PAD.decode(encoded).ok());
        let advice = "a webhook needs a secret of 24 to 64 bytes; make one with: echo whsec_$(openssl rand -base64 32)";
        let key = key.filter(|key| (24..=64).contains(&key.len())).ok_or_else(|| KeyError::new("secret", advice))?;
        Ok(Self { url, key, fetcher: None })
    }
}

impl Outlet for Webhook {
    async fn run(&mut self, context: &mut OutletContext) -> anyhow::Result<()> {
        let fetcher = self.fetcher.get_or_insert_with(|| context.fetcher().trusting(&self.url));
        let queue = &mut context.queue;
        while let Some(event) = queue.next().await {
            let (status, wish) = post(&self.url, &self.key, fetcher, &event).await.inspect_err(|_| queue.retry())?;
            let is_away = matches!(status.as_u16(), 408 | 429 | 502..=504);
            match status.as_u16() {
                200..300 => queue.sent(),
                410 => {
                    queue
                        .give_up("the server answered 410 Gone, so nothing more is sent until a change or a restart")
                        .await;
                    break;
                }
                // It is this event that the server will not have, and the next should not wait for it.
                413 | 422 => queue.refused(FetchError::Status(status)),
                _ if !is_away && queue.is_holding_up() => queue.refused(FetchError::Status(status)),
                _ => {
                    queue.retry();
                    queue.rest_for(wish);
                    return Err(FetchError::Status(status).into());
                }
            }
        }
        Ok(())
    }

    fn stale_after(&self) -> Duration {
        Duration::from_mins(1)
    }
}

/// Gives the status, and the `Retry-After`.
async fn post(
    url: &Url,
    key: &[u8],
    fetcher: &Fetcher,
    event: &Outgoing,
) -> Result<(StatusCode, Duration), FetchError> {
    let (id, timestamp) = (event.event().map(|event| event.id).unwrap_or_default(), Timestamp::now().as_second());
    let mac = Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes a key of any length");
    let signature = mac.chain_update(format!("{id}.{timestamp}.{}", event.json)).finalize().into_bytes();
    let request = (fetcher.post(url)?.timeout(TIMEOUT))
        .header(CONTENT_TYPE, "application/cloudevents+json")
        .header("webhook-id", id)
        .header("webhook-timestamp", timestamp)
        .header("webhook-signature", format!("v1,{}", BASE64_STANDARD.encode(signature)));
    let answer = request.body(bytes::Bytes::from(event.json.clone())).send().await?;
    let wish = answer.headers().get(RETRY_AFTER).and_then(|value| retry_after(value.to_str().ok()?, Timestamp::now()));
    Ok((answer.status(), wish.unwrap_or_default()))
}

fn retry_after(written: &str, now: Timestamp) -> Option<Duration> {
    let until = || now.duration_until(parse_http_date(written)?).try_into().ok();
    Some(written.parse().ok().map(Duration::from_secs).or_else(until)?.min(Duration::from_hours(1)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_and_at_most_an_hour() {
        let read = |written| retry_after(written, Timestamp::UNIX_EPOCH).map(|wait| wait.as_secs());
        let written = ["7", "Thu, 01 Jan 1970 00:01:00 GMT", "18446744073709551615", "soon"];
        assert_eq!(written.map(read), [Some(7), Some(60), Some(3600), None]);
    }
}
