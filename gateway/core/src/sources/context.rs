//! What a running source works with.

use std::fmt::Display;
use std::time::Duration;

use semcast_io::fetch::Fetcher;
use semcast_signal::atsc::Trigger;
use semcast_signal::{MediaTime, Message};
use semcast_timeline::interactive::Arrival;
use tokio_util::sync::CancellationToken;

use super::breaks::BreakTracker;
use super::lag::Lag;
use super::recent::RecentMessages;
use super::reports::Reports;
use crate::clock::Clock;
use crate::cues::{Command, ContentFollower, CueHandle, CueRouter};
use crate::events::Draft;
use crate::library::SourceLibrary;
use crate::pipeline::{Accepted, Lane, SourceHealth};
use crate::playback::PlayerHandle;
use crate::store::sign_ins::SignIns;

/// What a source keeps when its settings change. Clones share it all.
#[derive(Clone)]
pub struct SourceParts {
    pub lane: Lane,
    pub health: SourceHealth,
    pub clock: Clock,
    pub fetcher: Fetcher,
    pub cues: CueHandle,
    pub content: ContentFollower,
    pub player: PlayerHandle,
    pub library: SourceLibrary,
    /// A scan has none.
    pub sign_ins: Option<SignIns>,
    pub breaks: BreakTracker,
    pub recent: RecentMessages,
}

/// A source's lane, its health, the clock and a stop token.
pub struct SourceContext {
    pub(crate) parts: SourceParts,
    pub(super) router: CueRouter,
    pub(super) reports: Reports,
    stop: CancellationToken,
}

/// Something that waits in a schedule until it is on screen.
pub(super) enum Item {
    Message(Box<Accepted>),
    /// With the service that it came in.
    Trigger(Box<Trigger>, Arrival, Option<u16>),
    Event(Box<Draft>),
}

impl SourceParts {
    /// Also gives the task that follows its player.
    pub fn new(
        lane: Lane,
        health: SourceHealth,
        clock: &Clock,
        fetcher: &Fetcher,
        cues: CueHandle,
        library: SourceLibrary,
    ) -> (Self, impl Future<Output = ()> + use<>) {
        let (player, follower) = PlayerHandle::open(&lane, &health, &library, clock);
        let parts = Self {
            content: ContentFollower::new(&lane, &health, &cues, &library, clock),
            player,
            library,
            sign_ins: None,
            breaks: BreakTracker::new(lane.clone()),
            recent: RecentMessages::default(),
            clock: clock.clone(),
            fetcher: fetcher.clone(),
            lane,
            health,
            cues,
        };
        (parts, follower)
    }
}

impl SourceContext {
    pub(super) fn new(parts: SourceParts, reports: Reports, stop: CancellationToken) -> Self {
        Self { router: CueRouter::One(parts.cues.clone()), parts, reports, stop }
    }

    /// One that no player reports to, and that nothing stops.
    pub(crate) fn for_scan(parts: SourceParts, router: CueRouter) -> Self {
        Self { router, parts, reports: Reports::channel().1, stop: CancellationToken::new() }
    }

    /// The source's name.
    pub fn name(&self) -> &str {
        self.parts.lane.source()
    }

    /// Says that the source is connected. Call it only once that is so.
    pub async fn up(&self) {
        self.parts.health.up().await;
    }

    /// Passes on a message that is on screen now. It waits while the source's lane is full.
    pub async fn send(&self, message: Message) {
        self.parts.lane.fire(Accepted::deferred(message), Duration::ZERO).await;
    }

    /// Counts damage that costs a message and not the connection. `kind` is a stable name, such as `bad_line`.
    pub fn fault(&self, kind: &'static str, fault: impl Display) {
        self.parts.health.fault(kind, fault);
    }

    /// For a source that knows what is playing, and where.
    pub fn content(&self) -> &ContentFollower {
        &self.parts.content
    }

    /// It fetches only what the owner's rules allow.
    pub fn fetcher(&self) -> &Fetcher {
        &self.parts.fetcher
    }

    /// The clock to pace by.
    pub fn clock(&self) -> &Clock {
        &self.parts.clock
    }

    /// It is cancelled when the source is changed or removed. Give it to any task or thread that the source starts.
    pub fn stop_token(&self) -> &CancellationToken {
        &self.stop
    }

    /// Fires an item that is on screen `at` a media time. Follow all that is due with [`BreakTracker::settle`]. While
    /// `catching_up`, breaks that are over stay untold.
    pub(super) async fn present(&mut self, item: Item, at: Option<MediaTime>, lag: Lag, catching_up: bool) {
        let SourceParts { lane, breaks, recent, .. } = &self.parts;
        let late = lag.of(at);
        match item {
            Item::Message(accepted) => {
                let message = &accepted.message;
                breaks.apply(at, message, lag, catching_up).await;
                if !message.is_silent {
                    recent.note(message);
                    lane.tracker.reach(message.service, at);
                    lane.fire(*accepted, late).await;
                }
            }
            Item::Trigger(trigger, arrival, service) => {
                self.router.send(service, at, Command::LateTrigger(*trigger, arrival, late)).await;
            }
            Item::Event(event) => lane.announce_late(*event, late).await,
        }
    }
}
