//! Asks the folder or the server what a fingerprint or a code is.

use semcast_acr::audio::Fingerprint;
use semcast_acr::follow::Place;
use semcast_signal::atsc::Tables;
use tokio::task::spawn_blocking;

use super::server::Server;
use super::wire::{Candidate, Reply};
use super::{Catalogue, Code, Library, Settings, sheets};
use semcast_io::fetch::Fetcher;
use semcast_io::input::Interruption;

pub enum Lookup {
    /// A watermark's events need none.
    None,
    Folder(Library),
    Server(Server),
}

impl Lookup {
    pub async fn open(settings: &Settings, fetcher: &Fetcher) -> Result<Self, Interruption> {
        let unreadable = |why: String| Interruption::new("unreadable", why);
        match &settings.catalogue {
            None => Ok(Self::None),
            Some(Catalogue::Server(url)) => Ok(Self::Server(Server::new(url, fetcher))),
            Some(Catalogue::Folder(folder)) => {
                let library = Library::open(folder).await.map_err(|error| unreadable(format!("{error:#}")))?;
                if library.contents().indexes.is_empty() && !settings.watermark {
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
                let (contents, mut reply) = (library.contents(), Reply::default());
                let consult = move || {
                    contents
                        .indexes
                        .iter()
                        .for_each(|index| reply.consult(index, &heard, expected.as_ref(), search, false));
                    reply
                };
                Ok(spawn_blocking(consult).await?)
            }
            Self::Server(server) => server.hear(&heard, expected, search).await,
        }
    }

    pub async fn resolve(&self, code: &Code) -> anyhow::Result<Option<Candidate>> {
        match self {
            Self::None => Ok(None),
            Self::Folder(library) => Ok(library.contents().codes.resolve(code).map(Candidate::at)),
            Self::Server(server) => server.resolve(code).await,
        }
    }

    /// `None` where they are to be fetched. A programme whose file is absent or bad gets empty ones, with a fault.
    pub async fn tables(&self, locator: &str) -> Option<Tables> {
        let Self::Folder(library) = self else { return None };
        let (folder, own, is_only) =
            (library.folder.clone(), locator.to_owned(), library.contents().locators().len() == 1);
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
