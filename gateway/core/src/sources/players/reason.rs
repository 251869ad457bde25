//! Why a player cannot be followed, and when it is tried again.

use std::time::Duration;

pub const OFF: &str = "off";
pub const REMOTE_CONTROL_OFF: &str = "remote_control_off";
pub const BAD_TOKEN: &str = "bad_token";
pub const SIGN_IN: &str = "sign_in";
pub const NO_SUCH_PLAYER: &str = "no_such_player";
pub const UNRECOGNISED: &str = "unrecognised";
/// A name that does not resolve, or a certificate that is not trusted.
pub const UNREACHABLE: &str = "unreachable";

pub fn wait_after(reason: &str) -> Duration {
    Duration::from_secs(match reason {
        // Servers ban an address that keeps trying.
        BAD_TOKEN => 60,
        UNRECOGNISED => 10,
        _ => 2,
    })
}
