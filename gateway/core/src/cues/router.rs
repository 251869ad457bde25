//! Passes what a multiplex says about applications to the cue runner of its service.

use std::collections::BTreeMap;

use semcast_signal::MediaTime;

use super::command::Command;
use super::handle::CueHandle;
use crate::position::PositionTracker;

pub enum CueRouter {
    /// A gateway follows one service, and its runner keeps its own time.
    One(CueHandle),
    /// A scan has a runner for each service that needs one, on that service's clock.
    ByService {
        open: Box<dyn Fn() -> CueHandle + Send + Sync>,
        tracker: PositionTracker,
        runners: BTreeMap<Option<u16>, CueHandle>,
        programmes: BTreeMap<Option<u16>, Option<u16>>,
    },
}

impl CueRouter {
    pub fn by_service(tracker: PositionTracker, open: impl Fn() -> CueHandle + Send + Sync + 'static) -> Self {
        Self::ByService { open: Box::new(open), tracker, runners: BTreeMap::new(), programmes: BTreeMap::new() }
    }

    pub async fn send(&mut self, service: Option<u16>, now: Option<MediaTime>, command: Command) {
        let (open, runners, programmes) = match self {
            Self::One(runner) => return runner.send(command).await,
            Self::ByService { open, runners, programmes, .. } => (open, runners, programmes),
        };
        if !runners.contains_key(&service) {
            if let Command::Programme(event_id) = command {
                programmes.insert(service, event_id);
                return;
            }
            let runner = runners.entry(service).or_insert(open());
            if let Some(event_id) = programmes.remove(&service) {
                runner.send(Command::Programme(event_id)).await;
            }
        }
        let runner = runners[&service].clone();
        self.tick(service, now).await;
        runner.send(command).await;
        self.tick(service, now).await;
    }

    pub async fn tick(&self, service: Option<u16>, now: Option<MediaTime>) {
        let Self::ByService { tracker, runners, .. } = self else { return };
        tracker.clock(service, now);
        if let Some(runner) = runners.get(&service) {
            runner.ask(|done| Command::Tick(now, done)).await;
        }
    }

    pub async fn retune(&mut self) {
        let services = match self {
            Self::One(_) => vec![None],
            Self::ByService { runners, .. } => runners.keys().copied().collect(),
        };
        for service in services {
            self.send(service, None, Command::Retuned).await;
        }
    }
}
