//! Asks the folder or the server what a fingerprint or a code is.

use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use reqwest::StatusCode;
use reqwest::header::{ACCEPT, CONTENT_TYPE};
use semcast_acr::audio::Fingerprint;
use semcast_acr::follow::Place;
use semcast_signal::atsc::{Tables, Trigger};
use tokio::task::spawn_blocking;
use tokio::time::timeout;
use url::Url;

use super::wire::{Entry, MAX_POSITION, Reply};
use super::{Catalogue, Code, Library, Settings, sheets};
use crate::fetch::{FetchError, Fetcher, read_body, without_secrets};
use crate::input::Interruption;

const PATIENCE: Duration = Duration::from_secs(3);
const MAX_REPLY: usize = 1 << 20;

pub enum Lookup {
    /// A watermark's events need none.
    None,
    Folder(Library),
    Server(Server),
}

pub struct Server {
    url: Url,
    /// The owner chose the server, so its host is open.
    pub fetcher: Fetcher,
}

impl Lookup {
    pub async fn open(settings: &Settings, fetcher: &Fetcher) -> Result<Self, Interruption> {
        let unreadable = |why: String| Interruption::new("unreadable", why);
        match &settings.catalogue {
            None => Ok(Self::None),
            Some(Catalogue::Server(url)) => {
                Ok(Self::Server(Server { url: url.clone(), fetcher: fetcher.trusting(url) }))
            }
            Some(Catalogue::Folder(folder)) => {
                let library = Library::open(folder).await.map_err(|error| unreadable(format!("{error:#}")))?;
                if library.shelf().indexes.is_empty() && !settings.watermark {
                    return Err(unreadable(format!(
                        "{} holds no index; `semcast acr add` makes one",
                        folder.display()
                    )));
                }
                Ok(Self::Folder(library))
            }
        }
    }

    pub async fn hear(&self, heard: Fingerprint, expected: Option<Place>, search: bool) -> anyhow::Result<Reply> {
        match self {
            Self::None => Ok(Reply::default()),
            Self::Folder(library) => {
                let (shelf, mut reply) = (library.shelf(), Reply::default());
                let consult = move || {
                    shelf
                        .indexes
                        .iter()
                        .for_each(|index| reply.consult(index, &heard, expected.as_ref(), search, false));
                    reply
                };
                Ok(spawn_blocking(consult).await?)
            }
            Self::Server(server) => {
                let mut terms = vec![("search", search.to_string())];
                if let Some(Place { locator, position }) = expected {
                    terms.extend([("locator", locator), ("position", format!("{position:.3}"))]);
                }
                server.ask(&terms, heard.encode()).await
            }
        }
    }

    pub async fn resolve(&self, code: &Code) -> anyhow::Result<Option<Entry>> {
        match self {
            Self::None => Ok(None),
            Self::Folder(library) => Ok(library.shelf().codes.resolve(code).map(Entry::at)),
            Self::Server(server) => {
                let name = match code {
                    Code::Content { id, .. } => ("content_id", id.clone()),
                    Code::Vp1 { server, .. } => ("vp1_server", server.to_string()),
                };
                Ok(server
                    .ask(&[name, ("time", format!("{:.3}", code.time()))], Vec::new())
                    .await?
                    .found
                    .into_iter()
                    .next())
            }
        }
    }

    /// `None` where they are to be fetched. A programme whose file is absent or bad gets empty ones, with a fault.
    pub async fn tables(&self, locator: &str) -> Option<Tables> {
        let Self::Folder(library) = self else { return None };
        let (folder, own, is_only) =
            (library.folder.clone(), locator.to_owned(), library.shelf().locators().len() == 1);
        let read = spawn_blocking(move || sheets::read(&folder, &own, is_only))
            .await
            .unwrap_or_else(|error| Err(error.into()));
        Some(match read {
            Ok(Some(tables)) => tables,
            Ok(None) => {
                tracing::warn!(locator, "the folder has no cue sheet or tables of this name, so nothing will fire");
                sheets::empty(locator)
            }
            Err(error) => Tables { faults: vec![format!("{error:#}")], ..sheets::empty(locator) },
        })
    }
}

impl Server {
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
        let asked = timeout(PATIENCE, ask).await.unwrap_or_else(|_| Err(anyhow!(FetchError::TimedOut(PATIENCE))));
        asked.with_context(|| format!("the recognition server {}", without_secrets(self.url.as_str())))
    }
}
