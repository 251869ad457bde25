//! Which other gateways are there, by the heartbeats that each sends.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

pub(super) const HEARTBEAT_EVERY: Duration = Duration::from_secs(1);
/// Time counts in our own heartbeats that came back, so a gateway that is cut off takes nobody for dead.
const HEARTBEATS_MISSED: u32 = 5;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Heartbeat {
    pub run: String,
    pub gateway: String,
    /// Its sockets that take replies.
    pub receivers: usize,
}

pub(super) struct Peers {
    run: String,
    gateway: String,
    own_heartbeats: u32,
    last_own_heartbeat: Option<Instant>,
    /// By run, with the count of our own heartbeats at its last one.
    others: BTreeMap<String, (Heartbeat, u32)>,
}

impl Peers {
    pub fn new(run: &str, gateway: &str) -> Self {
        Self {
            run: run.into(),
            gateway: gateway.into(),
            own_heartbeats: 0,
            last_own_heartbeat: None,
            others: BTreeMap::new(),
        }
    }

    /// Tells whether it is from a gateway that was not known.
    pub fn hear(&mut self, beat: Heartbeat, now: Instant) -> bool {
        if beat.run != self.run {
            return self.others.insert(beat.run.clone(), (beat, self.own_heartbeats)).is_none();
        }
        // Beats that were held up come back together.
        if self.last_own_heartbeat.is_none_or(|last| now >= last + HEARTBEAT_EVERY / 2) {
            (self.own_heartbeats, self.last_own_heartbeat) = (self.own_heartbeats + 1, Some(now));
            self.others.retain(|_, (_, heard)| self.own_heartbeats - *heard <= HEARTBEATS_MISSED);
        }
        false
    }

    pub fn count(&self) -> usize {
        self.others.len()
    }

    pub fn receivers(&self) -> usize {
        self.others.values().map(|(beat, _)| beat.receivers).sum()
    }

    /// A device is dialled by the gateway that approved it, and while that is away by the one with the lowest id.
    pub fn dials_for(&self, home: &str) -> bool {
        let gives_way = |(beat, _): &(Heartbeat, u32)| beat.gateway == home || beat.gateway < self.gateway;
        home == self.gateway || (self.own_heartbeats > HEARTBEATS_MISSED && !self.others.values().any(gives_way))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn once_things_are_calm_exactly_one_living_gateway_dials(
            history in prop::collection::vec(prop::collection::btree_set("[a-d]", 1..4), 1..9),
            home in "[a-d]",
        ) {
            let (mut all, mut now) = (["a", "b", "c", "d"].map(|id| Peers::new(id, id)), Instant::now());
            let last = history.last().unwrap();
            for alive in history.iter().chain([last; HEARTBEATS_MISSED as usize + 1]) {
                now += HEARTBEAT_EVERY;
                for peers in all.iter_mut().filter(|peers| alive.contains(&peers.run)) {
                    for id in alive {
                        peers.hear(Heartbeat { run: id.clone(), gateway: id.clone(), receivers: 0 }, now);
                    }
                }
            }
            let diallers = all.iter().filter(|peers| last.contains(&peers.run) && peers.dials_for(&home));
            let diallers: Vec<_> = diallers.map(|peers| &peers.run).collect();
            prop_assert_eq!(diallers, [last.get(&home).or(last.first()).unwrap()]);
        }
    }
}
