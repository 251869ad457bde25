//! CloudEvents over HTTP, signed as Standard Webhooks.

use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hmac::{Hmac, Mac};
use jiff::Timestamp;
use reqwest::StatusCode;
use reqwest::header::{CONTENT_TYPE, RETRY_AFTER};
use sha2::Sha256;
use tokio::time::Instant;
use url::Url;

use super::Queue;
use crate::journal::Entry;
use semcast_io::fetch::{FetchError, Fetcher};

const TIMEOUT: Duration = Duration::from_secs(5);

pub async fn run(url: Url, key: Vec<u8>, fetcher: Fetcher, mut queue: Queue) {
    // A server's wish for rest outlasts the event that it answered.
    let mut rest_until = Instant::now();
    while let Some((entry, stale_at)) = queue.next().await {
        let is_sent = loop {
            if rest_until >= stale_at {
                break false;
            }
            if rest_until > Instant::now() && queue.pause(rest_until - Instant::now()).await.is_none() {
                return;
            }
            let (status, wish) = match post(&url, &key, &fetcher, &entry).await {
                Ok(answer) => answer,
                Err(error) => {
                    rest_until = Instant::now() + queue.failed(error);
                    continue;
                }
            };
            match status.as_u16() {
                200..300 => {
                    queue.worked();
                    break true;
                }
                410 => {
                    queue.failed("the server answered 410 Gone, so nothing more is sent until a restart");
                    queue.health.count(false);
                    while queue.next().await.is_some() {
                        queue.health.count(false);
                    }
                    return;
                }
                // It is this event that the server will not have, and the next should not wait for it.
                413 | 422 => {
                    queue.failed(FetchError::Status(status));
                    break false;
                }
                _ => rest_until = Instant::now() + queue.failed(FetchError::Status(status)).max(wish),
            }
        };
        queue.health.count(is_sent);
    }
}

/// Gives the status, and the `Retry-After`.
async fn post(url: &Url, key: &[u8], fetcher: &Fetcher, entry: &Entry) -> Result<(StatusCode, Duration), FetchError> {
    let (id, timestamp) = (entry.parse().map(|event| event.id).unwrap_or_default(), Timestamp::now().as_second());
    let mac = Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes a key of any length");
    let signature = mac.chain_update(format!("{id}.{timestamp}.{}", entry.json)).finalize().into_bytes();
    let request = (fetcher.post(url)?.timeout(TIMEOUT))
        .header(CONTENT_TYPE, "application/cloudevents+json")
        .header("webhook-id", id)
        .header("webhook-timestamp", timestamp)
        .header("webhook-signature", format!("v1,{}", BASE64_STANDARD.encode(signature)));
    let answer = request.body(bytes::Bytes::from(entry.json.clone())).send().await?;
    let wish = answer.headers().get(RETRY_AFTER).and_then(|value| retry_after(value.to_str().ok()?, Timestamp::now()));
    Ok((answer.status(), wish.unwrap_or_default()))
}

fn retry_after(written: &str, now: Timestamp) -> Option<Duration> {
    let until = || now.duration_until(jiff::fmt::rfc2822::parse(written).ok()?.timestamp()).try_into().ok();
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
