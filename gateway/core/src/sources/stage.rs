//! Fires messages that are on screen, and beside them the advertising breaks that they start and end.

use std::collections::BTreeMap;

use jiff::SignedDuration;
use semcast_signal::{Carrier, MediaTime};
use semcast_timeline::{Breaks, Change};

use crate::events;
use crate::pipeline::{Accepted, Lane};

pub struct Stage {
    pub lane: Lane,
    services: BTreeMap<Option<u16>, Service>,
}

struct Service {
    breaks: Breaks,
    /// Of the last message that bore on a break: its carrier, its time, and how far its own clock is from that.
    carrier: Carrier,
    at: MediaTime,
    skew: SignedDuration,
}

impl Stage {
    pub fn new(lane: Lane) -> Self {
        Self { lane, services: BTreeMap::new() }
    }

    /// Follow all that is due with [`settle`](Self::settle). While `catching_up`, breaks that are over stay untold.
    pub async fn fire(&mut self, at: Option<MediaTime>, accepted: Accepted, catching_up: bool) {
        let message = &accepted.message;
        let (id, carrier) = (message.service, message.carrier);
        if at.zip(self.services.get(&id)).is_some_and(|(at, service)| service.at < at && !catching_up) {
            self.settle(id, at).await;
        }
        if !message.spans.is_empty() {
            let zero = MediaTime::default();
            let service = self.services.entry(id).or_insert(Service {
                breaks: Breaks::default(),
                carrier,
                at: zero,
                skew: SignedDuration::ZERO,
            });
            service.at = at.unwrap_or(service.at);
            (service.carrier, service.skew) = (carrier, message.media_time.unwrap_or(service.at) - service.at);
            service.breaks.apply(service.at, &message.spans);
        }
        if !message.is_silent {
            self.lane.tracker.reach(id, at);
            self.lane.fire(accepted).await;
        }
    }

    /// Tells what has become of a service's break by `now`, or else by its last message.
    pub async fn settle(&mut self, id: Option<u16>, now: impl Into<Option<MediaTime>>) {
        let Some(service) = self.services.get_mut(&id) else { return };
        // A break may start and run out between two looks.
        let was_polled = service.breaks.is_settled();
        let times = [Some(service.at).filter(|_| !was_polled), now.into()];
        for change in times.into_iter().flatten().filter_map(|time| service.breaks.poll(time)).collect::<Vec<_>>() {
            self.tell(id, change).await;
        }
    }

    /// After catching up: tells only whether a break is on now.
    pub async fn settle_at_once(&mut self, id: Option<u16>, now: MediaTime) {
        if let Some(change) = self.services.get_mut(&id).and_then(|service| service.breaks.poll(now)) {
            self.tell(id, change).await;
        }
    }

    pub fn deadline(&self, id: Option<u16>) -> Option<MediaTime> {
        self.services.get(&id)?.breaks.deadline()
    }

    /// Nothing more will come that could end a break.
    pub async fn close_all(&mut self) {
        self.forget();
        for (id, at) in self.services.iter().map(|(id, service)| (*id, service.at)).collect::<Vec<_>>() {
            self.settle_at_once(id, at).await;
        }
        self.services.clear();
    }

    /// The viewer has jumped.
    pub fn forget(&mut self) {
        self.services.values_mut().for_each(|service| service.breaks.forget());
    }

    /// The input is over: breaks whose end is known end.
    pub async fn finish(&mut self) {
        for id in self.services.keys().copied().collect::<Vec<_>>() {
            self.settle(id, None).await;
            if let Some(change) = self.services.get_mut(&id).and_then(|service| service.breaks.finish()) {
                self.tell(id, change).await;
            }
        }
    }

    async fn tell(&self, id: Option<u16>, change: Change) {
        let Some(service) = self.services.get(&id) else { return };
        self.lane.tracker.reach(id, Some(change.at));
        let change = Change { at: change.at + service.skew, ..change };
        self.lane.announce(events::advertising_break(self.lane.source(), change, service.carrier, id)).await;
    }
}
