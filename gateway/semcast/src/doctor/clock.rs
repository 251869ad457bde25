//! Wall clocks. Events are timed by the stream, but certificates, expiry dates and an event's `time` go by these.

use jiff::{SignedDuration, Timestamp};
use semcast_sdk::data::Programme;

use super::{Level, Verdict};

/// The start of 2026. A clock that reads less was never set.
const EARLIEST: Timestamp = Timestamp::constant(1_767_225_600, 0);
/// More than a slow answer explains.
const SKEW: SignedDuration = SignedDuration::from_mins(1);
/// A programme that overruns, or a guide that lags, is not this far out.
const GUIDE_SKEW: SignedDuration = SignedDuration::from_hours(12);
const SET_IT: &str = "Turn on network time, as with `timedatectl set-ntp true`. With a wrong clock, certificates are \
    refused and definitions expire at the wrong time.";

/// `gateway` is what its clock read just now.
pub fn examine(gateway: Option<Timestamp>, here: Timestamp) -> Verdict {
    let unset = |whose: &str, time: Timestamp| {
        Level::Problem.says("clock", format!("{whose} clock reads {time:.0}, so it was never set.")).advise(SET_IT)
    };
    match gateway {
        Some(time) if time < EARLIEST => unset("The gateway's", time),
        _ if here < EARLIEST => unset("This machine's", here),
        Some(time) if time.duration_since(here).abs() > SKEW => {
            let what = format!("The gateway's clock reads {time:.0}, and this machine's {here:.0}. One is wrong.");
            Level::Problem.says("clock", what).advise(SET_IT)
        }
        time => Level::Ok.says("clock", format!("It reads {:.0}.", time.unwrap_or(here))),
    }
}

/// A live broadcast is a second opinion, and the only one where the gateway runs on this machine.
pub fn against_guide(programme: &Programme, now: Timestamp) -> Option<Verdict> {
    let start: Timestamp = programme.start.as_ref()?.parse().ok()?;
    let (into, length) = (now.duration_since(start), SignedDuration::from_secs(programme.duration?.into()));
    (into < -GUIDE_SKEW || into > length + GUIDE_SKEW).then(|| {
        let what = format!("The programme that is on began at {start:.0}, and the clock reads {now:.0}.");
        Level::Warning.says("clock", what).advise(format!("That is as expected of a recording. If not: {SET_IT}"))
    })
}
