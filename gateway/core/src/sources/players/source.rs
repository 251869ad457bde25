//! What all kinds of player share: being a source, coming and going, and saying so without a flood.

use std::fmt::Display;
use std::time::Duration;

use semcast_io::input::Interruption;
use semcast_sdk::ReportedState;
use semcast_sdk::data::SourceState;
use tokio::time::{Instant, sleep_until};

use super::reason;
use crate::playback::{Report, Traits};
use crate::registry::{KeyError, Keys};
use crate::sources::reports::Steering;
use crate::sources::{Retry, Source, SourceContext};

/// A connection that breaks is made again, with no word, but no sooner than this after it was made.
const SHORTEST_CONNECTION: Duration = Duration::from_millis(500);
/// After this many in a row that broke within `STEADY`, the source counts as down.
const MAX_QUIET_BREAKS: u32 = 5;
const STEADY: Duration = Duration::from_secs(3);

pub trait Player: Sized + Send + 'static {
    const TRAITS: Traits;

    fn open(input: &str, keys: &mut Keys<'_>) -> Result<Self, KeyError>;

    /// Connects, calls [`Link::up`], and reports until the connection is lost.
    fn follow(
        &mut self,
        link: &mut Link<'_>,
    ) -> impl Future<Output = Result<std::convert::Infallible, Interruption>> + Send;
}

pub struct PlayerSource<P> {
    player: P,
    traits: Traits,
    wait: Duration,
}

/// What one connection to a player works with.
pub struct Link<'a> {
    pub context: &'a SourceContext,
    traits: Traits,
    is_up: bool,
    /// When the player was last known to be there, if that was before the connection failed.
    pub silent_since: Option<Instant>,
}

impl<P: Player> PlayerSource<P> {
    pub fn open(input: &str, keys: &mut Keys<'_>) -> Result<Self, KeyError> {
        let min_duration = keys.parsed("min_duration")?.unwrap_or(P::TRAITS.min_duration);
        Ok(Self { player: P::open(input, keys)?, traits: Traits { min_duration, ..P::TRAITS }, wait: Duration::ZERO })
    }
}

impl<P: Player> Source for PlayerSource<P> {
    async fn play(&mut self, context: &mut SourceContext) -> Result<(), Interruption> {
        context.reports.set_steering(Steering::Refused("the source has a player of its own"));
        let mut breaks = 0;
        loop {
            let (mut link, started) =
                (Link { context, traits: self.traits, is_up: false, silent_since: None }, Instant::now());
            let Err(why) = Box::pin(self.player.follow(&mut link)).await;
            if link.is_up {
                link.report(Report {
                    at: link.silent_since.unwrap_or_else(Instant::now),
                    ..Report::of(ReportedState::Stopped)
                })
                .await;
            }
            breaks = if started.elapsed() < STEADY { breaks + 1 } else { 1 };
            // One bad reply, or a server's restart, may have cost only the connection.
            if link.is_up && why.reason == reason::OFF && breaks < MAX_QUIET_BREAKS {
                sleep_until(started + SHORTEST_CONNECTION).await;
                continue;
            }
            self.wait = reason::wait_after(if link.is_up && why.reason == reason::OFF {
                reason::UNRECOGNISED
            } else {
                why.reason
            });
            context.parts.health.down_as(Interruption::new(why.reason, &why.detail)).await;
            return Err(why);
        }
    }

    fn retry(&self) -> Retry {
        Retry::After(self.wait)
    }
}

impl Link<'_> {
    /// Call it once the player has answered as a player, and has taken the token.
    pub async fn up(&mut self) {
        let health = &self.context.parts.health;
        self.is_up = true;
        if health.changes().borrow().as_ref().is_none_or(|now| now.state == SourceState::Down) {
            health.up().await;
        }
    }

    pub async fn report(&self, report: Report) {
        self.context.parts.player.report(report, self.traits).await;
    }

    /// For a reply that costs only itself.
    pub fn bad_reply(&self, fault: impl Display) {
        self.context.fault("bad_reply", format_args!("a reply of the player is skipped: {fault}"));
    }
}
