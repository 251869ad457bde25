//! A receiver's requests to a recognition server.

use std::time::Duration;

use anyhow::{Context, ensure};
use reqwest::StatusCode;
use reqwest::header::{ACCEPT, CONTENT_TYPE};
use semcast_acr::audio::Fingerprint;
use semcast_acr::follow::Place;
use semcast_io::fetch::{FetchError, Fetcher, read_body, within, without_secrets};
use semcast_signal::atsc::Trigger;
use url::Url;

use super::Code;
use super::wire::{Candidate, MAX_POSITION, Reply};

const TIMEOUT: Duration = Duration::from_secs(3);
const MAX_REPLY: usize = 1 << 20;

pub struct Server {
    url: Url,
    /// The owner chose the server, so its host is open.
    pub fetcher: Fetcher,
}

impl Server {
    pub fn new(url: &Url, fetcher: &Fetcher) -> Self {
        Self { url: url.clone(), fetcher: fetcher.trusting(url) }
    }

    pub async fn hear(&self, heard: &Fingerprint, expected: Option<Place>, search: bool) -> anyhow::Result<Reply> {
        let mut terms = vec![("search", search.to_string())];
        if let Some(Place { locator, position }) = expected {
            terms.extend([("locator", locator), ("position", format!("{position:.3}"))]);
        }
        self.ask(&terms, heard.encode()).await
    }

    pub async fn resolve(&self, code: &Code) -> anyhow::Result<Option<Candidate>> {
        let name = match code {
            Code::Content { id, .. } => ("content_id", id.clone()),
            Code::Vp1 { server, .. } => ("vp1_server", server.to_string()),
        };
        let reply = self.ask(&[name, ("time", format!("{:.3}", code.time()))], Vec::new()).await?;
        Ok(reply.found.into_iter().next())
    }

    async fn ask(&self, terms: &[(&str, String)], body: Vec<u8>) -> anyhow::Result<Reply> {
        let mut url = self.url.clone();
        url.set_path(&format!("{}/v1/recognise", url.path().trim_end_matches('/').trim_end_matches("/v1/recognise")));
        url.query_pairs_mut().extend_pairs(terms);
        let ask = async {
            let request = self.fetcher.post(&url)?.header(ACCEPT, "application/json");
            let request = request.header(CONTENT_TYPE, "application/octet-stream").body(body);
            let answer = request.send().await.map_err(FetchError::from)?;
            let mut reply: Reply = match answer.status() {
                StatusCode::NO_CONTENT => Reply::default(),
                StatusCode::OK => serde_json::from_slice(&read_body(answer, MAX_REPLY).await?).context("its answer")?,
                status => return Err(FetchError::Status(status).into()),
            };
            for entry in reply.entries() {
                let is_locator = entry.locator.parse::<Trigger>().is_ok_and(|parsed| parsed.locator == entry.locator);
                let is_time = |time: f64| time.abs() < MAX_POSITION;
                ensure!(
                    is_locator && is_time(entry.position) && is_time(entry.length),
                    "its answer names no real place"
                );
            }
            Ok(reply)
        };
        let asked = within(TIMEOUT, ask).await;
        asked.with_context(|| format!("the recognition server {}", without_secrets(self.url.as_str())))
    }
}
