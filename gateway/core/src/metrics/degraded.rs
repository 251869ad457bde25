//! What does not work as it should, told once in the log and for as long as it lasts in metrics and `/v1/health`.

use std::collections::BTreeMap;
use std::sync::Mutex;

use tokio::sync::Notify;
use tracing::{error, info};

use super::DEGRADED;
use semcast_io::locked;

static PROBLEMS: Mutex<BTreeMap<&str, String>> = Mutex::new(BTreeMap::new());
static RECOVERED: Notify = Notify::const_new();

/// `None` once the part works.
pub fn report(part: &'static str, problem: Option<String>) {
    let mut problems = locked(&PROBLEMS);
    DEGRADED.with_label_values(&[part]).set(problem.is_some().into());
    match problem {
        Some(problem) if problems.get(part) != Some(&problem) => {
            error!(part, ?problem, "degraded");
            problems.insert(part, problem);
        }
        None if problems.remove(part).is_some() => {
            info!(part, "working again");
            RECOVERED.notify_one();
        }
        _ => {}
    }
}

/// Resolves when a part works again. For one waiter.
pub async fn recovery() {
    RECOVERED.notified().await;
}

pub fn all() -> BTreeMap<&'static str, String> {
    locked(&PROBLEMS).clone()
}
