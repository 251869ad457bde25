//! DASH and HLS: a loader keeps ahead of the picture, and a presenter fires what it finds when that is on screen.

mod dash;
mod hls;
mod loader;
mod manifest;
mod part;
mod presenter;
mod state;
mod track;

use std::sync::Mutex;

use loader::Loader;
use manifest::Manifest;
pub use manifest::Start;
use presenter::Presenter;
use semcast_io::input::{InputFetcher, Interruption};
use state::StreamState;
use tokio::sync::Notify;

use crate::sources::context::SourceContext;

/// Follows the stream for ever, on its own clock or the player's, and fails only at the start. A scan gives every
/// message that the manifest and its segments hold now, in order of time.
pub async fn play(
    start: Start,
    fetcher: &InputFetcher,
    waits_for_player: bool,
    context: &mut SourceContext,
) -> Result<(), Interruption> {
    let clock = context.clock().clone();
    let state = Mutex::new(StreamState::new(clock.clone()));
    let (for_presenter, for_loader) = (Notify::new(), Notify::new());
    let manifest = Manifest::open(start, fetcher).await?;
    let loader = Loader::new(manifest, fetcher, &state, &for_presenter, context.parts.health.clone());
    let mut presenter = Presenter::new(context, &state);
    if clock.is_real() {
        tokio::select! {
            () = loader.follow(&for_loader, waits_for_player) => {}
            () = presenter.follow(&for_presenter, &for_loader) => {}
        }
    } else {
        loader.scan(&mut presenter, &clock).await;
        presenter.finish().await;
    }
    Ok(())
}
