//! Picks the one player of a server that a source follows.

use std::time::Duration;

use semcast_film::name::caseless;
use semcast_sdk::PlayerDevice;

use super::Link;
use super::address::Address;
use crate::registry::{KeyError, Keys};

/// A client that is playing and has not reported for this long has gone away. The slowest report each 30 s.
pub const CLIENT_TIMEOUT: Duration = Duration::from_secs(35);
/// Of one server's sessions, no more than this are looked at.
pub const MAX_SESSIONS: usize = 256;
/// Bytes of a name that are remembered.
const MAX_NAME: usize = 128;

#[derive(Clone, Debug, Default)]
pub struct Choice {
    device: Option<String>,
    user: Option<String>,
}

/// Who a session is. The first of each list is the name, and the others are ids.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Viewer {
    pub device: [String; 2],
    pub user: [String; 2],
}

impl Choice {
    pub fn read(address: &Address, keys: &mut Keys<'_>) -> Result<Self, KeyError> {
        let mut read = |key| Ok(address.shown_setting(key, keys)?.map(|name| caseless(&name)));
        Ok(Self { device: read("device")?, user: read("user")? })
    }

    pub fn fits(&self, viewer: &Viewer) -> bool {
        let fits = |wanted: &Option<String>, own: &[String]| {
            wanted.as_ref().is_none_or(|wanted| own.iter().any(|own| caseless(own.trim()) == *wanted))
        };
        fits(&self.device, &viewer.device) && fits(&self.user, &viewer.user)
    }

    /// So that the owner can see what there is to choose from.
    pub fn note(&self, viewer: &Viewer, link: &Link<'_>) {
        let short = |name: &str| name[..name.floor_char_boundary(MAX_NAME)].to_owned();
        let mut device = PlayerDevice::default();
        device.device = short(&viewer.device[0]);
        device.user = short(&viewer.user[0]);
        device.chosen = self.fits(viewer);
        link.context.parts.player.note_device(device);
    }
}
