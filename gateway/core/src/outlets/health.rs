//! How an outlet is doing.

use std::sync::{Arc, Mutex};

use semcast_io::locked;
use semcast_sdk::OutletInfo;
use semcast_sdk::data::SourceState;
use tracing::{info, warn};

use crate::metrics::Metrics;

const RESULTS: [&str; 2] = ["sent", "dropped"];

pub struct OutletHealth {
    /// Only its name, state and counts.
    info: Mutex<OutletInfo>,
    metrics: Arc<Metrics>,
}

impl OutletHealth {
    pub fn new(name: &str, metrics: &Arc<Metrics>) -> Arc<Self> {
        let info = OutletInfo { name: name.into(), ..OutletInfo::default() };
        Arc::new(Self { info: Mutex::new(info), metrics: metrics.clone() })
    }

    pub fn describe(&self) -> OutletInfo {
        locked(&self.info).clone()
    }

    pub fn count(&self, is_sent: bool) {
        let info = &mut *locked(&self.info);
        let (count, result) = if is_sent { (&mut info.sent, RESULTS[0]) } else { (&mut info.dropped, RESULTS[1]) };
        *count += 1;
        self.metrics.outlet_events.with_label_values(&[&info.name, result]).inc();
    }

    /// `None` when it is up.
    pub fn report(&self, problem: Option<String>) {
        let info = &mut *locked(&self.info);
        let outlet = &info.name;
        let state = if problem.is_none() { SourceState::Up } else { SourceState::Down };
        match &problem {
            _ if info.state == Some(state) && info.problem == problem => return,
            None => info!(outlet, "the outlet is up"),
            Some(problem) => warn!(outlet, ?problem, "the outlet is down"),
        }
        self.metrics.outlets_up.with_label_values(&[outlet]).set(problem.is_none().into());
        info.state = Some(state);
        info.problem = problem;
    }

    /// It has new settings, which have yet to be tried.
    pub fn start_over(&self) {
        let info = &mut *locked(&self.info);
        info.state = None;
        info.problem = None;
        let _ = self.metrics.outlets_up.remove_label_values(&[&info.name]);
    }

    /// For an outlet that is no more.
    pub fn remove_metrics(&self) {
        self.start_over();
        let name = &locked(&self.info).name;
        RESULTS.iter().for_each(|result| _ = self.metrics.outlet_events.remove_label_values(&[name.as_str(), result]));
    }
}
