//! Counts how often peers meet each limit.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::Instant;
use tracing::warn;

use crate::locked;

const ONE_LINE_IN: Duration = Duration::from_secs(10);

/// One server's counts. Clones share them.
#[derive(Clone, Default)]
pub struct LimitCounts(Arc<Mutex<BTreeMap<&'static str, Count>>>);

#[derive(Default)]
struct Count {
    so_far: u64,
    logged_at: Option<Instant>,
}

impl LimitCounts {
    /// Counts a peer's meeting with a limit, and logs it without letting a flood fill the log.
    pub fn met(&self, limit: &'static str, detail: &str) {
        let mut counts = locked(&self.0);
        let count = counts.entry(limit).or_default();
        count.so_far += 1;
        if count.logged_at.is_none_or(|at| at.elapsed() >= ONE_LINE_IN) {
            count.logged_at = Some(Instant::now());
            warn!(limit, so_far = count.so_far, ?detail, "a peer met a limit");
        }
    }

    /// The counts stand still until it returns.
    pub fn for_each(&self, mut visit: impl FnMut(&'static str, u64)) {
        locked(&self.0).iter().for_each(|(limit, count)| visit(limit, count.so_far));
    }
}
