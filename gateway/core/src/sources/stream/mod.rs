//! DASH and HLS: a loader keeps ahead of the picture, and a presenter fires what it finds when that is on screen.

mod dash;
mod hls;
mod loader;
mod manifest;
mod presenter;
mod report;
mod track;

use std::sync::Mutex;

use indicatif::ProgressBar;
use loader::Loader;
use manifest::Manifest;
use presenter::{Presenter, Shared};
pub use report::{Report, Reports};
use tokio::sync::Notify;
use url::Url;

use super::{Echoes, Stage};
use crate::pipeline::{Faults, Status};
use semcast_io::input::{InputFetcher, Interruption};

/// What a stream starts from.
pub enum Start {
    Dash { text: String, url: Url },
    Hls { text: String, url: Url },
    Segment(Vec<u8>),
}

/// The parts of a source that a stream uses.
pub struct Parts<'a> {
    pub stage: &'a mut Stage,
    pub status: &'a mut Status,
    pub faults: &'a mut Faults,
}

/// Gives every message that the manifest and its segments hold now, in order of time.
pub async fn scan(
    start: Start,
    origin: &InputFetcher,
    parts: Parts<'_>,
    progress: &ProgressBar,
) -> Result<(), Interruption> {
    let (shared, news) = (Mutex::new(Shared::default()), Notify::new());
    let mut presenter = Presenter::new(parts.stage, &shared);
    let manifest = Manifest::open(start, origin).await?;
    Loader::new(manifest, origin, &shared, &news, parts.status, parts.faults).scan(&mut presenter, progress).await;
    presenter.finish().await;
    Ok(())
}

/// Follows the stream for ever, on its own clock or the player's. It fails only at the start.
pub async fn follow(
    start: Start,
    origin: &InputFetcher,
    parts: Parts<'_>,
    reports: &mut Reports,
    echoes: &mut Echoes,
) -> Result<(), Interruption> {
    let (shared, for_presenter, for_loader) = (Mutex::new(Shared::default()), Notify::new(), Notify::new());
    let manifest = Manifest::open(start, origin).await?;
    let loader = Loader::new(manifest, origin, &shared, &for_presenter, parts.status, parts.faults);
    let starts_paused = reports.waits_for_player;
    tokio::select! {
        () = loader.follow(&for_loader, starts_paused) => {}
        () = Presenter::new(parts.stage, &shared).follow(reports, echoes, &for_presenter, &for_loader) => {}
    }
    Ok(())
}
