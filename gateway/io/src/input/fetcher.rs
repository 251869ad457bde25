//! Gets what a source's manifests name.

use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use reqwest::StatusCode;
use reqwest::header::{DATE, HeaderMap, HeaderValue, RANGE};
use semcast_signal::dash::UtcTiming;
use semcast_signal::manifest::{MAX_MANIFEST, Resource, parse_date};
use semcast_signal::xml;
use tokio::time::timeout;
use url::Url;

use super::Input;
use crate::fetch::{FetchError, Fetcher, read_body, within, without_secrets};
use crate::http::parse_http_date;

const MANIFEST_TIMEOUT: Duration = Duration::from_secs(10);
const SEGMENT_TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Clone)]
pub struct InputFetcher {
    /// The owner chose the source's host, so it is open for that source's media.
    pub fetcher: Fetcher,
    input: Input,
    headers: HeaderMap,
}

#[derive(Debug, thiserror::Error)]
#[error("{name}: {cause}")]
pub struct MissingResource {
    name: String,
    pub cause: FetchError,
}

impl InputFetcher {
    pub fn of(input: &Input, headers: HeaderMap, fetcher: &Fetcher) -> Self {
        let fetcher = if let Input::Http(url) = input { fetcher.trusting(url) } else { fetcher.clone() };
        Self { fetcher, input: input.clone(), headers }
    }

    /// The owner's headers may hold a key, so they go to the source's own host alone.
    pub fn headers_for(&self, url: &Url) -> HeaderMap {
        let is_own = matches!(&self.input, Input::Http(own) if own.origin() == url.origin());
        if is_own { self.headers.clone() } else { HeaderMap::new() }
    }

    /// The URL by which the source itself is loaded.
    pub fn url(&self) -> Option<Url> {
        match &self.input {
            Input::Http(url) => Some(url.clone()),
            Input::File(path) => Url::from_file_path(std::path::absolute(path).ok()?).ok(),
            _ => None,
        }
    }

    /// The text, and the URL that gave it after redirects.
    pub async fn manifest(&self, url: &Url) -> Result<(String, Url), MissingResource> {
        let (bytes, from) =
            self.get(&Resource { url: url.clone(), range: None }, MAX_MANIFEST, MANIFEST_TIMEOUT).await?;
        Ok((xml::decode(&bytes).into_owned(), from))
    }

    pub async fn media(&self, resource: &Resource) -> Result<Vec<u8>, MissingResource> {
        Ok(self.get(resource, semcast_signal::segment::MAX_SEGMENT, SEGMENT_TIMEOUT).await?.0)
    }

    /// How far the broadcaster's clock is ahead of ours.
    pub async fn clock_offset(&self, timing: &UtcTiming) -> Option<SignedDuration> {
        let asked = Timestamp::now();
        let ask = async {
            match timing {
                UtcTiming::Direct(time) => Some(*time),
                UtcTiming::Body(url) => parse_date(&self.manifest(url).await.ok()?.0),
                UtcTiming::DateHeader(url) => {
                    let answer = self.fetcher.open(url.clone(), self.headers_for(url)).await.ok()?;
                    let second = parse_http_date(answer.headers().get(DATE)?.to_str().ok()?)?;
                    // It has whole seconds, so it corrects only a clock that is further off than that.
                    let is_ours_good = (-500..1500).contains(&second.duration_until(asked).as_millis());
                    Some(if is_ours_good { asked + asked.duration_until(Timestamp::now()) / 2 } else { second })
                }
            }
        };
        let told = timeout(Duration::from_secs(3), ask).await.ok()??;
        Some(told.duration_since(asked) - asked.duration_until(Timestamp::now()) / 2)
    }

    async fn get(
        &self,
        resource: &Resource,
        limit: usize,
        time_limit: Duration,
    ) -> Result<(Vec<u8>, Url), MissingResource> {
        let got = async {
            if resource.range.as_ref().is_some_and(|range| range.is_empty() || range.end - range.start > limit as u64) {
                return Err(FetchError::Failed(format!(
                    "its byte range is empty, or over the limit of {} MiB",
                    limit >> 20
                )));
            }
            match (&self.input, resource.url.to_file_path()) {
                (Input::File(manifest), Ok(path)) if resource.url.scheme() == "file" => {
                    let (manifest, range) = (manifest.clone(), resource.range.clone());
                    let read = tokio::task::spawn_blocking(move || read_beside(&manifest, path, range, limit)).await;
                    Ok((read.map_err(|error| FetchError::Failed(error.to_string()))??, resource.url.clone()))
                }
                _ => self.download(resource, limit).await,
            }
        };
        within(time_limit, got)
            .await
            .map_err(|cause| MissingResource { name: without_secrets(resource.url.as_str()), cause })
    }

    async fn download(&self, Resource { url, range }: &Resource, limit: usize) -> Result<(Vec<u8>, Url), FetchError> {
        let mut headers = self.headers_for(url);
        let wanted = range
            .as_ref()
            .and_then(|range| HeaderValue::try_from(format!("bytes={}-{}", range.start, range.end - 1)).ok());
        headers.extend(wanted.map(|wanted| (RANGE, wanted)));
        let answer = self.fetcher.open(url.clone(), headers).await?;
        let (from, is_whole) = (answer.url().clone(), answer.status() != StatusCode::PARTIAL_CONTENT);
        let mut bytes = read_body(answer, limit).await?;
        // A plain web server answers a range with the whole file.
        if let Some(range) = range.as_ref().filter(|_| is_whole) {
            bytes.truncate(range.end.try_into().unwrap_or(usize::MAX));
            bytes.drain(..bytes.len().min(range.start.try_into().unwrap_or(usize::MAX)));
        }
        Ok((bytes, from))
    }
}

fn read_beside(
    manifest: &Path,
    path: PathBuf,
    range: Option<std::ops::Range<u64>>,
    limit: usize,
) -> Result<Vec<u8>, FetchError> {
    let read = || {
        let (folder, path) =
            (std::path::absolute(manifest)?.parent().unwrap_or(manifest).canonicalize()?, path.canonicalize()?);
        if !(path.starts_with(folder) || path == manifest.canonicalize()?) || !path.is_file() {
            return Err(std::io::Error::other("it is not a file in the manifest's folder"));
        }
        let (mut file, range, mut bytes) =
            (std::fs::File::open(path)?, range.unwrap_or(0..limit as u64 + 1), Vec::new());
        file.seek(SeekFrom::Start(range.start))?;
        file.take(range.end - range.start).read_to_end(&mut bytes).map(|_| bytes)
    };
    let bytes = read().map_err(|error| FetchError::Failed(error.to_string()))?;
    if bytes.len() > limit { Err(FetchError::TooLarge(limit)) } else { Ok(bytes) }
}
