//! The players that a home has. Each kind only turns its protocol into reports; `playback` does the rest.

mod address;
pub mod cast;
mod choice;
pub mod framing;
pub mod home_assistant;
pub mod jellyfin;
mod json;
pub mod kodi;
pub mod mpv;
pub mod plex;
mod reason;
mod server;
mod source;

use source::{Link, Player, PlayerSource};

use super::room::{self, Room};
use super::source::SourceKind;

/// One line for each.
pub fn kinds() -> Vec<SourceKind> {
    vec![
        SourceKind::new("cast", PlayerSource::<cast::Cast>::open),
        SourceKind::new("homeassistant", PlayerSource::<home_assistant::HomeAssistant>::open),
        SourceKind::new("jellyfin", PlayerSource::<jellyfin::Jellyfin>::open),
        SourceKind::new("kodi", PlayerSource::<kodi::Kodi>::open),
        SourceKind::new("mpv", PlayerSource::<mpv::Mpv>::open),
        SourceKind::new("plex", PlayerSource::<plex::Plex>::open),
        SourceKind::new(room::SCHEME, Room::open),
    ]
}

/// `None` for an input that is no player.
pub fn scheme_of(input: &str) -> Option<&'static str> {
    let (scheme, _) = input.trim().split_once(':')?;
    kinds().into_iter().map(|kind| kind.scheme).find(|known| known.eq_ignore_ascii_case(scheme))
}

/// Whether a source's `input` names a player, such as `kodi://lounge`, and not a signal.
pub fn is_player_input(input: &str) -> bool {
    scheme_of(input).is_some()
}
