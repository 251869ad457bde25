//! Gives `tv.break` for the messages that start and end advertising breaks, and sees to it that each break ends.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::SignedDuration;
use semcast_io::locked;
use semcast_signal::{Carrier, MediaTime, Message};
use semcast_timeline::{Breaks, Change};
use tokio::sync::Notify;
use tokio::time::Instant;

use super::lag::Lag;
use crate::clock::sleep_for;
use crate::events;
use crate::pipeline::{Lane, SourceHealth};

/// How far a live signal's clock may fall behind ours before a break is ended without it.
const SLACK: Duration = Duration::from_secs(2);

/// Clones share their state.
#[derive(Clone)]
pub struct BreakTracker {
    lane: Lane,
    state: Arc<Mutex<State>>,
    changed: Arc<Notify>,
}

#[derive(Default)]
struct State {
    services: BTreeMap<Option<u16>, Service>,
    /// The picture runs on whether or not its signal reaches us.
    is_live: bool,
}

struct Service {
    breaks: Breaks,
    /// Of the last message that bore on a break: its carrier, its time, and how far its own clock is from that.
    carrier: Carrier,
    at: MediaTime,
    skew: SignedDuration,
    /// The latest media time, and when it was first heard.
    heard: (MediaTime, Instant),
}

impl BreakTracker {
    pub fn new(lane: Lane) -> Self {
        Self { lane, state: Arc::default(), changed: Arc::default() }
    }

    pub fn set_live(&self, is_live: bool) {
        locked(&self.state).is_live = is_live;
        self.changed.notify_one();
    }

    /// Takes a message that is on screen. While `catching_up`, breaks that are over stay untold.
    pub async fn apply(&self, at: Option<MediaTime>, message: &Message, lag: Lag, catching_up: bool) {
        let id = message.service;
        if !catching_up && self.with(id, |service| at.is_some_and(|at| service.at < at)) == Some(true) {
            self.settle(id, at, lag).await;
        }
        if message.spans.is_empty() {
            return;
        }
        let mut state = locked(&self.state);
        let service = state.services.entry(id).or_insert_with(|| Service {
            breaks: Breaks::default(),
            carrier: message.carrier,
            at: MediaTime::default(),
            skew: SignedDuration::ZERO,
            heard: (MediaTime::default(), Instant::now()),
        });
        service.at = at.unwrap_or(service.at);
        service.carrier = message.carrier;
        service.skew = message.media_time.unwrap_or(service.at) - service.at;
        service.heard = (service.at, Instant::now());
        service.breaks.apply(service.at, &message.spans);
        self.changed.notify_one();
    }

    /// Tells what has become of a service's break by `now`, or else by its last message.
    pub async fn settle(&self, id: Option<u16>, now: Option<MediaTime>, lag: Lag) {
        self.tell(id, lag, |service| {
            if let Some(now) = now.filter(|&now| now > service.heard.0) {
                service.heard = (now, Instant::now());
            }
            // A break may start and run out between two looks.
            let times = [Some(service.at).filter(|_| !service.breaks.is_settled()), now];
            times.into_iter().flatten().filter_map(|time| service.breaks.poll(time)).collect()
        })
        .await;
    }

    /// After catching up: tells only whether a break is on now.
    pub async fn settle_at_once(&self, id: Option<u16>, now: MediaTime) {
        self.tell(id, Lag::default(), |service| {
            service.heard = (now, Instant::now());
            service.breaks.poll(now).into_iter().collect()
        })
        .await;
    }

    pub fn deadline(&self, id: Option<u16>) -> Option<MediaTime> {
        self.with(id, |service| service.breaks.deadline())?
    }

    /// The service's clock restarted `by` this far from where it was.
    pub fn shift(&self, id: Option<u16>, by: SignedDuration) {
        self.with(id, |service| {
            service.breaks.shift(by);
            service.at = service.at + by;
            service.heard.0 = service.heard.0 + by;
        });
    }

    /// The viewer has jumped.
    pub fn forget(&self) {
        locked(&self.state).services.values_mut().for_each(|service| service.breaks.forget());
    }

    /// The input is over: breaks whose end is known end.
    pub async fn finish(&self) {
        for id in self.ids() {
            self.settle(id, None, Lag::default()).await;
            self.tell(id, Lag::default(), |service| service.breaks.finish().into_iter().collect()).await;
        }
    }

    /// Nothing more will come that could end a break.
    pub async fn close_all(&self) {
        self.close(|_| true).await;
        locked(&self.state).services.clear();
    }

    /// Ends the breaks that only a signal could end.
    pub async fn close_open_ended(&self) {
        self.close(Breaks::is_open_ended).await;
    }

    /// Ends a break at its announced time by our own clock, where the signal's has stopped coming.
    pub async fn end_overdue(&self, health: &SourceHealth) -> Infallible {
        let mut changes = health.changes();
        loop {
            let next = self.next_overdue(health.is_down());
            tokio::select! {
                () = self.changed.notified() => {}
                _ = changes.changed() => {
                    let mut state = locked(&self.state);
                    // It may have stood in a pause until now.
                    if !state.is_live {
                        state.services.values_mut().for_each(|service| service.heard.1 = Instant::now());
                    }
                }
                () = sleep_for(next.map(|(at, ..)| at - Instant::now())) => {
                    if let Some((_, id, end)) = self.next_overdue(health.is_down()).filter(|(at, ..)| *at <= Instant::now()) {
                        self.settle_at_once(id, end).await;
                    }
                }
            }
        }
    }

    /// When the first break will be overdue, its service, and its end in media time.
    fn next_overdue(&self, is_down: bool) -> Option<(Instant, Option<u16>, MediaTime)> {
        let state = locked(&self.state);
        let overdue = |(&id, service): (&Option<u16>, &Service)| {
            let end = service.breaks.deadline()?;
            let left = Duration::try_from(end - service.heard.0).unwrap_or_default();
            Some((service.heard.1.checked_add(left + SLACK)?, id, end))
        };
        state.services.iter().filter(|_| state.is_live || is_down).filter_map(overdue).min()
    }

    async fn close(&self, is_chosen: fn(&Breaks) -> bool) {
        for id in self.ids() {
            self.tell(id, Lag::default(), |service| {
                if is_chosen(&service.breaks) {
                    service.breaks.forget();
                    return service.breaks.poll(service.at).into_iter().collect();
                }
                Vec::new()
            })
            .await;
        }
    }

    async fn tell(&self, id: Option<u16>, lag: Lag, poll: impl FnOnce(&mut Service) -> Vec<Change>) {
        let Some((changes, carrier, skew)) = self.with(id, |service| (poll(service), service.carrier, service.skew))
        else {
            return;
        };
        for change in changes {
            self.lane.tracker.reach(id, Some(change.at));
            let event =
                events::advertising_break(self.lane.source(), Change { at: change.at + skew, ..change }, carrier, id);
            self.lane.announce_late(event, lag.of(Some(change.at))).await;
        }
    }

    fn ids(&self) -> Vec<Option<u16>> {
        locked(&self.state).services.keys().copied().collect()
    }

    fn with<T>(&self, id: Option<u16>, work: impl FnOnce(&mut Service) -> T) -> Option<T> {
        locked(&self.state).services.get_mut(&id).map(work)
    }
}
