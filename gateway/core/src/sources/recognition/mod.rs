//! Sources that carry no signalling: their sound or picture says what is on, and where.

mod feed;
mod lookup;
mod picture;
mod presenter;
mod resolver;
mod server;
mod sheets;
mod sound;
mod stage;

use std::path::PathBuf;

use feed::Feed;
use lookup::Lookup;
pub use picture::has_watermark;
pub use presenter::Parts;
use semcast_io::catalogue::{Code, Library, wire};
use url::Url;

use crate::cues::Command;
use semcast_io::input::{Input, InputFetcher, Interruption};

/// How one source is recognised. The default is not at all.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    pub catalogue: Option<Catalogue>,
    /// By the picture's watermark, and not by the sound.
    pub watermark: bool,
}

/// What knows the content.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Catalogue {
    Folder(PathBuf),
    Server(Url),
}

impl Settings {
    pub fn new(folder: Option<PathBuf>, server: Option<Url>, watermark: bool) -> Result<Self, String> {
        let catalogue = match (folder, server) {
            (Some(_), Some(_)) => return Err("a source is recognised from a folder or by a server, not both".into()),
            (Some(folder), None) if !folder.is_dir() => {
                return Err(format!("{} is not a folder; name the one that holds the index", folder.display()));
            }
            (None, Some(url)) if !matches!(url.scheme(), "http" | "https") => {
                return Err("the recognition server's address is not an http or https URL".into());
            }
            (folder, server) => folder.map(Catalogue::Folder).or(server.map(Catalogue::Server)),
        };
        Ok(Self { catalogue, watermark })
    }

    pub fn is_on(&self) -> bool {
        self.watermark || self.catalogue.is_some()
    }
}

/// Decodes an input to its end, and fires what belongs to what it shows.
pub async fn play(
    input: &Input,
    origin: &InputFetcher,
    settings: &Settings,
    parts: Parts<'_>,
) -> Result<(), Interruption> {
    let lookup = Lookup::open(settings, parts.fetcher).await?;
    if let Lookup::Server(server) = &lookup {
        parts.desk.send(Command::ServedBy(server.fetcher.clone())).await;
    }
    let Feed { source, is_recorded, pump } = Feed::open(input, origin).await?;
    let (mut stage, showing) = stage::open(parts, is_recorded, &lookup);
    let lookup = &lookup;
    let reading = async move {
        let read = if settings.watermark {
            picture::follow(source, lookup, &mut stage).await
        } else {
            sound::follow(source, lookup, &mut stage).await
        };
        stage.finish().await;
        read
    };
    let (read, ()) = tokio::join!(reading, showing);
    // A broken connection is the cause of whatever the decoder then says.
    pump.outcome().await.and(read)
}
