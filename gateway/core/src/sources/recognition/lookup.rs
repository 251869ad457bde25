//! Asks the folder or the server what a fingerprint or a code is.

use std::path::PathBuf;

use semcast_acr::audio::Fingerprint;
use semcast_acr::follow::Place;
use semcast_io::fetch::Fetcher;
use semcast_io::input::Interruption;
use tokio::task::spawn_blocking;

use super::server::Server;
use super::wire::{Candidate, Reply};
use super::{Catalogue, Code, Library, Settings};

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

    /// The folder that has the cue sheets, and whether it knows only one programme.
    pub fn sheets(&self) -> Option<(PathBuf, bool)> {
        let Self::Folder(library) = self else { return None };
        Some((library.folder.clone(), library.contents().locators().len() == 1))
    }
}
