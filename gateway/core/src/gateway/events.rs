//! Events for the program itself, with no socket between.

use semcast_sdk::Event;

use crate::journal::Feed;

/// Gives events in order, each once, and a `tv.gap` for any that are no longer kept. One that is not read holds up
/// nothing and takes no memory.
pub struct Events(pub(super) Feed);

impl Events {
    /// `None` once the gateway has stopped. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Option<Event> {
        loop {
            if let Ok(event) = serde_json::from_str(&self.0.next().await?.json()) {
                return Some(event);
            }
        }
    }
}
