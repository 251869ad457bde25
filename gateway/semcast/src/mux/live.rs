//! The live cues of an origin, as they are sent.

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use reqwest::Response;
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use semcast_io::fetch::{Fetcher, without_secrets};
use semcast_origin::{TOKEN_VARIABLE, given_token};
use serde::Deserialize;
use serde_json::value::RawValue;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use tracing::warn;
use url::Url;

const CONNECT: Duration = Duration::from_secs(10);
/// An origin sends an empty line more often than this.
const SILENCE: Duration = Duration::from_secs(60);
const REDIAL: Duration = Duration::from_secs(1);
const MAX_LINE: usize = 64 << 10;
const QUEUE: usize = 256;

#[derive(Deserialize)]
pub struct LiveCue {
    pub number: u64,
    pub private_data: Box<RawValue>,
    pub trigger: Option<String>,
}

struct Feed {
    url: Url,
    fetcher: Fetcher,
    headers: HeaderMap,
    after: Option<u64>,
}

/// Fails if the origin does not answer now. Later it is dialled again for ever, and no cue is missed meanwhile.
pub async fn follow(origin: &Url, fetcher: &Fetcher) -> anyhow::Result<mpsc::Receiver<LiveCue>> {
    let token = given_token()?.with_context(|| format!("--live needs the origin's token in {TOKEN_VARIABLE}"))?;
    let bearer =
        HeaderValue::try_from(format!("Bearer {token}")).context("the origin's token has a control character")?;
    let mut url = origin.clone();
    if !url.path().ends_with("/v1/cues") {
        url.set_path(&format!("{}/v1/cues", origin.path().trim_end_matches('/')));
    }
    let headers = HeaderMap::from_iter([(AUTHORIZATION, bearer)]);
    let mut feed = Feed { fetcher: fetcher.trusting(&url), url, headers, after: None };
    let first =
        feed.open().await.with_context(|| format!("cannot get live cues from {}", without_secrets(origin.as_str())))?;
    let (sender, cues) = mpsc::channel(QUEUE);
    tokio::spawn(async move {
        let mut answer = first;
        while let Err(error) = feed.read(answer, &sender).await {
            warn!("live cues are interrupted: {error:#}");
            answer = loop {
                sleep(REDIAL).await;
                if let Ok(answer) = feed.open().await {
                    break answer;
                }
            };
        }
    });
    Ok(cues)
}

impl Feed {
    async fn open(&mut self) -> anyhow::Result<Response> {
        let mut url = self.url.clone();
        url.query_pairs_mut().extend_pairs(self.after.map(|after| ("after", after.to_string())));
        let answer = timeout(CONNECT, self.fetcher.open(url, self.headers.clone())).await.context("no answer")??;
        let begins_after = answer.headers().get("semcast-after").and_then(|number| number.to_str().ok()?.parse().ok());
        self.after = Some(self.after.or(begins_after).context("it is no semcast origin")?);
        Ok(answer)
    }

    /// Ends well only when nobody takes cues any more.
    async fn read(&mut self, mut answer: Response, cues: &mpsc::Sender<LiveCue>) -> anyhow::Result<()> {
        let mut pending = Vec::new();
        while let Some(chunk) = timeout(SILENCE, answer.chunk())
            .await
            .context("the origin is silent")?
            .map_err(reqwest::Error::without_url)?
        {
            pending.extend_from_slice(&chunk);
            let whole = pending.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1);
            for cue in serde_json::Deserializer::from_slice(&pending[..whole]).into_iter::<LiveCue>() {
                let cue = cue?;
                self.after = Some(cue.number);
                if cues.send(cue).await.is_err() {
                    return Ok(());
                }
            }
            pending.drain(..whole);
            ensure!(pending.len() <= MAX_LINE, "a line is over the limit of {} KiB", MAX_LINE >> 10);
        }
        bail!("the origin closed the connection")
    }
}
