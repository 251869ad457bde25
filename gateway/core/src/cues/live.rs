//! Takes triggers from a live trigger server, by short poll, long poll or streaming.

use std::time::Duration;

use reqwest::header::HeaderMap;
use semcast_io::fetch::{FetchError, Fetcher, without_secrets};
use semcast_sdk::Backoff;
use semcast_signal::atsc::{LiveTriggers, Trigger};
use semcast_timeline::interactive::Arrival;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tracing::warn;

use super::command::Command;

/// A server that is silent this long is asked again.
const HOLD: Duration = Duration::from_mins(5);
const MIN_PERIOD: Duration = Duration::from_millis(100);
/// For a server that should hold the request, and answers at once with nothing.
const IDLE_PERIOD: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(30);
const MAX_WORD: usize = 4096;

/// `clock` is a reading of the media clock, and when it was taken.
pub async fn follow(
    server: LiveTriggers,
    clock: watch::Receiver<(Duration, Instant)>,
    fetcher: Fetcher,
    commands: mpsc::Sender<Command>,
) {
    let mut period = server.poll_period.map(|period| period.unsigned_abs());
    let mut backoff = Backoff::new(MIN_PERIOD * 2, LAST_RETRY);
    // The number of the last cue, for a server that numbers them.
    let mut after: Option<u64> = None;
    loop {
        let (mut url, (reading, at), asked) = (server.url.clone(), *clock.borrow(), Instant::now());
        url.query_pairs_mut().append_pair("mt", &format!("{:x}", (reading + at.elapsed()).as_millis()));
        url.query_pairs_mut().append_pair("after", &after.map_or("new".into(), |number| number.to_string()));
        let mut was_idle = true;
        let ask = async {
            let Ok(answer) = timeout(HOLD, fetcher.open(url, HeaderMap::new())).await else { return Ok(()) };
            let (mut answer, mut word) = (answer?, Vec::new());
            if let Some(number) =
                answer.headers().get("semcast-after").and_then(|text| text.to_str().ok()?.parse().ok())
            {
                was_idle = after.replace(number) == Some(number);
            }
            if let Some(mode) = answer.headers().get("atsc-delivery-mode").and_then(|mode| mode.to_str().ok()) {
                let seconds = mode
                    .split_whitespace()
                    .nth(1)
                    .and_then(|seconds| seconds.parse::<u16>().ok())
                    .map(|seconds| Duration::from_secs(seconds.into()));
                period = seconds
                    .or(period)
                    .or(Some(Duration::from_secs(1)))
                    .filter(|_| mode.to_ascii_lowercase().starts_with("short"));
            }
            while let Ok(chunk) = timeout(HOLD, answer.chunk()).await {
                let chunk = chunk?;
                for &byte in chunk.as_deref().unwrap_or(b" ") {
                    if !byte.is_ascii_whitespace() {
                        word.extend((word.len() < MAX_WORD).then_some(byte));
                    } else if let Ok(trigger) = String::from_utf8_lossy(&std::mem::take(&mut word)).parse::<Trigger>() {
                        (was_idle, after) = (false, trigger.number.or(after));
                        let _ = commands.send(Command::Trigger(trigger, Arrival::OnAir)).await;
                    }
                }
                if chunk.is_none() {
                    break;
                }
            }
            Ok::<_, FetchError>(())
        };
        if let Err(error) = ask.await {
            if !backoff.has_failed() {
                warn!(server = without_secrets(server.url.as_str()), %error, "live triggers cannot be had");
            }
            sleep(backoff.next_wait()).await;
        } else {
            backoff.reset();
        }
        sleep_until(asked + period.or(was_idle.then_some(IDLE_PERIOD)).unwrap_or_default().max(MIN_PERIOD)).await;
    }
}
