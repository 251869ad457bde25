//! What does not work as it should, told once in the log and for as long as it lasts in metrics and `/v1/health`.

use std::collections::BTreeMap;
use std::sync::Mutex;

use prometheus::IntGaugeVec;
use semcast_io::locked;
use tokio::sync::Notify;
use tracing::{error, info};

pub struct Degraded {
    problems: Mutex<BTreeMap<&'static str, String>>,
    recovered: Notify,
    gauges: IntGaugeVec,
}

impl Degraded {
    pub(super) fn new(gauges: IntGaugeVec) -> Self {
        Self { problems: Mutex::default(), recovered: Notify::new(), gauges }
    }

    /// `None` once the part works.
    pub fn report(&self, part: &'static str, problem: Option<String>) {
        let mut problems = locked(&self.problems);
        self.gauges.with_label_values(&[part]).set(problem.is_some().into());
        match problem {
            Some(problem) if problems.get(part) != Some(&problem) => {
                error!(part, ?problem, "degraded");
                problems.insert(part, problem);
            }
            None if problems.remove(part).is_some() => {
                info!(part, "working again");
                self.recovered.notify_one();
            }
            _ => {}
        }
    }

    /// Resolves when a part works again. For one waiter.
    pub async fn recovery(&self) {
        self.recovered.notified().await;
    }

    pub fn all(&self) -> BTreeMap<&'static str, String> {
        locked(&self.problems).clone()
    }
}
