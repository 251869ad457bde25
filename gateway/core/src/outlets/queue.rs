//! The events that wait for one outlet.

use std::collections::VecDeque;
use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use anyhow::ensure;
use semcast_sdk::{Backoff, Event, Filter, Sequence};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tokio_tungstenite::tungstenite::Utf8Bytes;
use tokio_util::sync::CancellationToken;

use super::health::OutletHealth;
use super::owed::OwedEnds;
use crate::journal::{Audience, Delivery, Entry, Feed, Journal, Start};
use crate::store::StoreError;

/// A late goal is worse than none.
pub const STALE_AFTER: Duration = Duration::from_secs(10);
const MAX_STALE_AFTER: Duration = Duration::from_hours(1);
const RETRY: Backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(8));

/// Gives an outlet its events in order, leaves out those that have gone stale, and keeps its health.
///
/// Events wait in the journal, so its limits and staleness bound the queue. The latest change of a state, such
/// as a break's end, never goes stale, and is given again until it is [sent](Self::sent).
pub struct Queue {
    health: Arc<OutletHealth>,
    feed: Feed,
    journal: Journal,
    audience: watch::Receiver<Audience>,
    stale_after: Duration,
    backoff: Backoff,
    /// The least that the peer has asked to be left alone for.
    rest: Duration,
    /// Cancelled when the outlet is changed or removed.
    ending: CancellationToken,
    /// Taken from the feed and not yet given: present states, and at most two others.
    held: VecDeque<Arc<Entry>>,
    /// Given, and not yet accounted for.
    in_flight: Option<Arc<Entry>>,
    /// Only for an outlet of the registry.
    owed: Option<OwedEnds>,
}

/// An event that is to be sent.
pub struct Outgoing {
    pub(crate) entry: Arc<Entry>,
    pub(crate) json: Utf8Bytes,
}

impl Outgoing {
    /// One line of JSON. It says so if the event has been held up.
    pub fn json(&self) -> &str {
        &self.json
    }

    /// The same, parsed.
    pub fn event(&self) -> Option<Event> {
        serde_json::from_str(&self.json).ok()
    }
}

impl Queue {
    pub(crate) async fn open(
        start: Start,
        audience: watch::Receiver<Audience>,
        stale_after: Duration,
        health: Arc<OutletHealth>,
        journal: &Journal,
    ) -> Result<Self, StoreError> {
        Ok(Self {
            feed: journal.feed(Filter::default(), start, Some(audience.clone())).await?,
            health,
            journal: journal.clone(),
            audience,
            stale_after,
            backoff: RETRY,
            rest: Duration::ZERO,
            ending: CancellationToken::new(),
            held: VecDeque::new(),
            in_flight: None,
            owed: None,
        })
    }

    /// The next event that is due. `None` when the outlet is to stop. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Option<Outgoing> {
        self.give_back();
        loop {
            if self.ending.is_cancelled() {
                return None;
            }
            self.drop_stale();
            if let Some(entry) = self.held.pop_front() {
                let json = self.journal.json_if_late(&entry, self.delay_of(&entry));
                let json = json.unwrap_or_else(|| entry.json.clone());
                self.owed.iter_mut().for_each(|owed| owed.given(&entry));
                self.in_flight = Some(entry.clone());
                return Some(Outgoing { entry, json });
            }
            if self.take_one().await.is_none() && !self.take_last_ends().await {
                return None;
            }
        }
    }

    /// The peer has answered, so the outlet is up.
    pub fn connected(&mut self) {
        self.health.report(None);
        self.backoff.reset();
    }

    /// The peer has the last event that was given.
    pub fn sent(&mut self) {
        self.settle(true);
        self.connected();
    }

    /// The last event that was given has not reached the peer, and is to be given again unless it goes stale. Without
    /// this, an event that is not [sent](Self::sent) is dropped, since the peer may have it.
    pub fn retry(&mut self) {
        self.in_flight.take().into_iter().for_each(|entry| self.held.push_front(entry));
    }

    /// The peer will not have this event, and may well take the next.
    pub fn refused(&mut self, problem: impl Display) {
        self.health.report(Some(format!("{problem:#}")));
        self.settle(false);
    }

    /// The wait after the next failure is at least this long.
    pub fn rest_for(&mut self, rest: Duration) {
        self.rest = rest;
    }

    /// The event is not for this peer after all, and counts as neither sent nor dropped.
    pub(crate) fn pass_over(&mut self) {
        self.in_flight = None;
    }

    /// Whether the last event that was given is stale, and keeps a newer one waiting.
    pub(super) fn is_holding_up(&self) -> bool {
        self.in_flight.as_ref().is_some_and(|entry| self.time_left(entry).is_zero()) && !self.held.is_empty()
    }

    /// Drops all events until the outlet is changed.
    pub(super) async fn give_up(&mut self, problem: &str) {
        self.refused(problem);
        while self.next().await.is_some() {
            self.refused(problem);
        }
    }

    /// The last event of each type and source that was due for this outlet.
    #[cfg(feature = "mqtt")]
    pub(super) async fn latest(&self) -> Result<Vec<Arc<Entry>>, StoreError> {
        let audience = self.audience.borrow().clone();
        let (_, mut latest) = self.journal.latest_due(&audience).await?;
        latest.retain(|entry| entry.passes(&audience.filter));
        Ok(latest)
    }

    /// For a run with new settings. It goes on from where the last one stopped.
    pub(super) fn start_run(&mut self, stale_after: Duration, ending: CancellationToken) {
        self.give_back();
        let filter = self.audience.borrow().filter.clone();
        self.held.retain(|entry| entry.passes(&filter));
        self.stale_after = stale_after;
        self.ending = ending;
        self.backoff.reset();
        self.rest = Duration::ZERO;
    }

    /// Reports a failure and waits, and counts what goes stale meanwhile. `None` if the outlet is to stop.
    pub(super) async fn back_off(&mut self, problem: impl Display) -> Option<()> {
        self.give_back();
        self.health.report(Some(format!("{problem:#}")));
        let wait = self.backoff.next_wait().max(std::mem::take(&mut self.rest));
        let ending = self.ending.clone();
        let discard = async {
            loop {
                self.drop_stale();
                match self.held.iter().map(|entry| self.time_left(entry)).find(|left| !left.is_zero()) {
                    Some(left) => sleep(left).await,
                    None => self.take_one().await?,
                }
            }
        };
        ending.run_until_cancelled(timeout(wait, discard)).await?.unwrap_or(Some(()))
    }

    /// Begins with the ends that an earlier run of this outlet has left unsent. It does so only once.
    pub(super) async fn take_over(&mut self, mut owed: OwedEnds) {
        if self.owed.is_some() {
            return;
        }
        if owed.load().await.is_ok() {
            let ends = owed.find(&self.journal, self.feed.cursor()).await.unwrap_or_default();
            let (wanted, unwanted): (Vec<_>, Vec<_>) = ends.into_iter().partition(|end| self.wants(end));
            unwanted.iter().for_each(|end| owed.settled(end));
            self.held.extend(wanted);
        }
        self.owed = Some(owed);
    }

    /// The gateway is stopping, so an end does not wait out the outlet's delay. Says whether there is any to send.
    async fn take_last_ends(&mut self) -> bool {
        let Some(owed) = self.owed.as_mut().filter(|_| !self.ending.is_cancelled()) else { return false };
        let mut ends = owed.find(&self.journal, Sequence(u64::MAX)).await.unwrap_or_default();
        ends.retain(|end| self.wants(end));
        self.held.extend(ends);
        !self.held.is_empty()
    }

    fn wants(&self, entry: &Entry) -> bool {
        entry.passes(&self.audience.borrow().filter)
    }

    fn settle(&mut self, is_sent: bool) {
        if let Some(entry) = self.in_flight.take() {
            self.health.count(is_sent);
            self.owed.iter_mut().for_each(|owed| owed.settled(&entry));
        }
    }

    /// What is left of an event that was neither sent nor refused.
    fn give_back(&mut self) {
        match &self.in_flight {
            Some(entry) if self.journal.is_present_state(entry, self.delay()) => self.retry(),
            Some(_) => self.health.count(false),
            None => {}
        }
        self.in_flight = None;
    }

    async fn take_one(&mut self) -> Option<()> {
        match self.ending.run_until_cancelled(self.feed.next()).await?? {
            Delivery::Live(entry) | Delivery::Late(entry, _) => self.held.push_back(entry),
            Delivery::Replayed(_) | Delivery::Gap(_) => self.health.count(false),
        }
        tokio::task::coop::consume_budget().await;
        Some(())
    }

    fn drop_stale(&mut self) {
        let mut held = std::mem::take(&mut self.held);
        held.retain(|entry| {
            let is_kept = !self.time_left(entry).is_zero() || self.journal.is_present_state(entry, self.delay());
            if !is_kept {
                self.health.count(false);
            }
            is_kept
        });
        self.held = held;
    }

    /// Staleness counts from the event's own moment, however late it reached the journal.
    fn time_left(&self, entry: &Entry) -> Duration {
        (self.delay_of(entry) + self.stale_after).saturating_sub(entry.late + entry.stored_at.elapsed())
    }

    fn delay_of(&self, entry: &Entry) -> Duration {
        self.feed.time_held(entry, self.delay())
    }

    fn delay(&self) -> Duration {
        self.audience.borrow().delay
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        self.in_flight.iter().for_each(|_| self.health.count(false));
    }
}

pub fn checked_stale_after(stale_after: Duration) -> anyhow::Result<Duration> {
    ensure!(!stale_after.is_zero() && stale_after <= MAX_STALE_AFTER, "stale_after is above 0, and its limit is 1h");
    Ok(stale_after)
}
