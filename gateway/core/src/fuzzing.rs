//! The parsers that the targets in `tests/fuzz` call. They are no part of the library's interface.

use jiff::Timestamp;
use serde_json::Value;
use tokio::time::Instant;

use crate::config::Settings;
pub use crate::hybridcast::documents::{Document, device as device_document, service as service_document};
pub use crate::hybridcast::frames::{Frame, Offer};
pub use crate::message_body::parse as parse_message_body;
use crate::outlets::OutletKinds;
use crate::registry::Plan;
pub use crate::registry::is_name;
use crate::sources::SourceKinds;
pub use crate::sources::lines::Lines;
use crate::sources::players::{cast, framing, home_assistant, jellyfin, kodi, mpv, plex};

/// The names that the sources of these settings get. Their outlets are read too, and nothing is started.
pub fn source_names(settings: &Settings) -> Vec<String> {
    let _ = Plan::all(&OutletKinds::new(Vec::new(), None), &settings.outlets);
    let plans = Plan::all(&SourceKinds::new(Vec::new(), None), &settings.sources).unwrap_or_default();
    plans.into_iter().map(|plan| plan.name).collect()
}

/// The messages of Kodi's stream, when it comes in chunks of this size.
pub fn player_messages(bytes: &[u8], chunk: usize) -> Vec<Result<Value, String>> {
    let (mut splitter, mut found) = (framing::Splitter::default(), Vec::new());
    bytes.chunks(chunk).for_each(|chunk| splitter.push(chunk, &mut found));
    found
}

/// Gives each line to every reader of what players say.
pub fn read_player_messages(bytes: &[u8]) {
    let (mut mpv, mut jellyfin) = (mpv::Session::default(), jellyfin::sessions::Tracker::default());
    let (mut entity, mut cast, mut kodi) = (home_assistant::entity::Entity::default(), None, None);
    let _ = crate::nearby::datagrams::answer(bytes, [127, 0, 0, 1].into());
    for line in String::from_utf8_lossy(bytes).lines() {
        let _ = (plex::replies::Session::list(line), plex::replies::Notification::all(line.as_bytes()));
        let _ = plex::replies::add_metadata(&mut Default::default(), None, line);
        let sessions = jellyfin::sessions::Session::list(line.as_bytes()).unwrap_or_default();
        jellyfin.choose(&sessions.iter().collect::<Vec<_>>(), Some(Timestamp::now()), Instant::now());
        let Ok(message) = serde_json::from_str::<Value>(line) else { continue };
        jellyfin.set_segments(jellyfin::sessions::segments(&message));
        kodi = Some(kodi::item::read(&message, &message, &message, kodi.as_ref()));
        cast = cast::status::Media::of_receiver(&message, "media").or(cast);
        cast.iter_mut().for_each(|media| _ = media.take(&message, line.len().is_multiple_of(2)));
        entity.apply(&message, "tv");
        entity.report(Timestamp::now(), Instant::now());
        mpv.take(message);
    }
}

pub mod ssdp {
    pub use crate::hybridcast::ssdp::{DIAL, answer, location, search, sought};
}
