//! Sources that carry no signalling: their sound or picture says what is on, and where.

mod decoder_input;
mod lookup;
mod picture;
mod presenter;
mod resolver;
mod scheduler;
mod server;
mod sound;

use std::path::PathBuf;

use decoder_input::DecoderInput;
use lookup::Lookup;
pub use picture::{has_watermark, may_be_video};
use semcast_io::catalogue::{Code, Library, wire};
use semcast_io::http::is_http_url;
use semcast_io::input::{Input, InputFetcher, Interruption};
use url::Url;

use crate::cues::Command;
use crate::registry::{KeyError, Keys};
use crate::sources::context::SourceContext;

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
    pub fn read(keys: &mut Keys<'_>) -> Result<Self, KeyError> {
        let refuse = |why| Err(KeyError::new("acr_server", why));
        let catalogue = match (keys.path("acr_folder")?, keys.url("acr_server")?) {
            (Some(_), Some(_)) => return refuse("a source is recognised from a folder or by a server, not both"),
            (None, Some(url)) if !is_http_url(&url) => {
                return refuse("the recognition server's address is not an http or https URL");
            }
            (folder, server) => folder.map(Catalogue::Folder).or(server.map(Catalogue::Server)),
        };
        Ok(Self { catalogue, watermark: keys.get("watermark")?.unwrap_or_default() })
    }

    pub fn check(&self) -> anyhow::Result<()> {
        if let Some(Catalogue::Folder(folder)) = &self.catalogue {
            anyhow::ensure!(folder.is_dir(), "{} is not a folder; name the one that holds the index", folder.display());
        }
        Ok(())
    }

    pub fn is_on(&self) -> bool {
        self.watermark || self.catalogue.is_some()
    }
}

/// Decodes an input to its end, and fires what belongs to what it shows. Says whether it is over for good.
pub async fn play(
    input: &Input,
    fetcher: &InputFetcher,
    settings: &Settings,
    context: &SourceContext,
) -> Result<bool, Interruption> {
    let parts = &context.parts;
    let lookup = Lookup::open(settings, &parts.fetcher).await?;
    if let Lookup::Server(server) = &lookup {
        parts.cues.send(Command::ServedBy(Some(server.fetcher.clone()))).await;
    }
    let DecoderInput { source, is_recorded, has_end, pump } = DecoderInput::open(input, fetcher).await?;
    let (mut scheduler, showing) = scheduler::open(parts, is_recorded, &lookup);
    let lookup = &lookup;
    let reading = async move {
        let read = if settings.watermark {
            picture::follow(source, lookup, &mut scheduler).await
        } else {
            sound::follow(source, lookup, &mut scheduler).await
        };
        scheduler.finish().await;
        read
    };
    let (read, ()) = tokio::join!(reading, showing);
    // A broken connection is the cause of whatever the decoder then says.
    pump.outcome().await.and(read).map(|()| has_end)
}
