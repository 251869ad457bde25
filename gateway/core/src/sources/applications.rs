//! Passes what a multiplex says about applications to the director of its service.

use std::collections::BTreeMap;

use semcast_signal::atsc::{Trigger, TriggerError};
use semcast_signal::{MediaTime, Message};
use semcast_timeline::interactive::Arrival;

use crate::cues::{Command, CueHandle, Settings};
use crate::pipeline::Lane;
use semcast_io::fetch::Fetcher;

pub enum Applications {
    /// The gateway follows one service, on the real clock.
    Real(CueHandle),
    /// A scan has a director for each service that needs one, on that service's clock.
    Scanned {
        lane: Lane,
        fetcher: Fetcher,
        desks: BTreeMap<Option<u16>, CueHandle>,
        programmes: BTreeMap<Option<u16>, Option<u16>>,
    },
}

impl Applications {
    pub fn scanned(lane: Lane, fetcher: Fetcher) -> Self {
        Self::Scanned { lane, fetcher, desks: BTreeMap::new(), programmes: BTreeMap::new() }
    }

    pub async fn send(&mut self, service: Option<u16>, now: Option<MediaTime>, command: Command) {
        let (lane, fetcher, desks, programmes) = match self {
            Self::Real(desk) => return desk.send(command).await,
            Self::Scanned { lane, fetcher, desks, programmes } => (lane, fetcher, desks, programmes),
        };
        if !desks.contains_key(&service) {
            if let Command::Programme(event_id) = command {
                programmes.insert(service, event_id);
                return;
            }
            let desk =
                desks.entry(service).or_insert(CueHandle::open(lane.clone(), fetcher, &Settings::default(), false));
            if let Some(event_id) = programmes.remove(&service) {
                desk.send(Command::Programme(event_id)).await;
            }
        }
        let desk = desks[&service].clone();
        self.tick(service, now).await;
        desk.send(command).await;
        self.tick(service, now).await;
    }

    pub async fn trigger(&mut self, message: &Message, now: Option<MediaTime>) -> Result<(), TriggerError> {
        let trigger: Trigger = String::from_utf8_lossy(&message.bytes).parse()?;
        let arrival = if message.labels.is_empty() { Arrival::OnAir } else { Arrival::Direct };
        self.send(message.service, now, Command::Trigger(trigger, arrival)).await;
        Ok(())
    }

    pub async fn tick(&self, service: Option<u16>, now: Option<MediaTime>) {
        if let Self::Scanned { lane, .. } = self {
            lane.tracker.clock(service, now);
        }
        if let Self::Scanned { desks, .. } = self
            && let Some(desk) = desks.get(&service)
        {
            desk.ask(|done| Command::Tick(now, done)).await;
        }
    }

    pub async fn retune(&mut self) {
        let services =
            if let Self::Scanned { desks, .. } = self { desks.keys().copied().collect() } else { vec![None] };
        for service in services {
            self.send(service, None, Command::Retuned).await;
        }
    }
}
