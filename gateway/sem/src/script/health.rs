//! Which definitions have been running away, and which are known to be quick.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use crate::{Failure, Reason};

const RUNAWAYS_IN_A_ROW: u32 = 3;
const SET_ASIDE_FOR: Duration = Duration::from_secs(30);
const MAX_REMEMBERED: usize = 1024;

#[derive(Debug, Default)]
pub(super) struct Health(HashMap<u128, Record>);

#[derive(Clone, Copy, Debug)]
struct Record {
    /// Since the last call that ended by itself.
    runaways: u32,
    at: Instant,
}

impl Health {
    pub fn admit(&self, id: u128, now: Instant) -> Result<(), Failure> {
        match self.0.get(&id) {
            Some(record) if record.runaways >= RUNAWAYS_IN_A_ROW && now < record.at + SET_ASIDE_FOR => {
                Err(Reason::SetAside.because(format!(
                    "the definition ran away {} times in a row, and is set aside for {} s",
                    record.runaways,
                    SET_ASIDE_FOR.as_secs()
                )))
            }
            _ => Ok(()),
        }
    }

    pub fn is_proven(&self, id: u128) -> bool {
        self.0.get(&id).is_some_and(|record| record.runaways == 0)
    }

    pub fn record(&mut self, id: u128, failure: Option<&Failure>, now: Instant) {
        if self.0.len() >= MAX_REMEMBERED && !self.0.contains_key(&id) {
            let oldest = self.0.iter().min_by_key(|(_, record)| record.at).map(|(&id, _)| id);
            self.0.retain(|&id, _| Some(id) != oldest);
        }
        let before = self.0.get(&id).map_or(0, |record| record.runaways);
        let runaways = if failure.is_some_and(is_runaway) { before.saturating_add(1) } else { 0 };
        self.0.insert(id, Record { runaways, at: now });
    }
}

/// Other failures are quick, and starve nobody.
pub(super) fn is_runaway(failure: &Failure) -> bool {
    matches!(failure.reason, Reason::ScriptTimeout | Reason::ScriptMemory | Reason::WorkerFailed)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn only_a_run_of_runaways_sets_aside_and_only_for_a_while(ran_away in prop::collection::vec(any::<bool>(), 1..12)) {
            let (mut health, now) = (Health::default(), Instant::now());
            let (slow, wrong) = (Reason::ScriptTimeout.because(""), Reason::ScriptError.because(""));
            for &ran_away in &ran_away {
                health.record(1, Some(if ran_away { &slow } else { &wrong }), now);
            }
            prop_assert_eq!(health.admit(1, now).is_err(), ran_away.ends_with(&[true; 3]));
            prop_assert_eq!(health.is_proven(1), ran_away.ends_with(&[false]));
            prop_assert!(health.admit(1, now + SET_ASIDE_FOR).is_ok() && health.admit(2, now).is_ok());
        }
    }
}
