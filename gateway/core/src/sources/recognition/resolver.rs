//! Asks what a watermark's code stands for, but not about every picture.

use semcast_acr::follow::Place;

use super::wire::Candidate;
use super::{Code, Lookup};

/// Seconds between two questions about a code that runs on: one that is known, and one that is not.
const ASK_EVERY: f64 = 1.0;
const ASK_AGAIN_AFTER: f64 = 4.0;
/// Seconds by which a code's time may be off and still run on.
const JITTER: f64 = 0.1;

#[derive(Default)]
pub struct Resolver {
    last: Option<Asked>,
}

struct Asked {
    code: Code,
    at: f64,
    place: Option<Place>,
}

impl Resolver {
    /// The input time of the last question, if that had an answer.
    pub fn resolved_at(&self) -> Option<f64> {
        self.last.as_ref().filter(|asked| asked.place.is_some()).map(|asked| asked.at)
    }

    /// Between two questions, the last answer is moved on, and has no triggers.
    pub async fn resolve(&mut self, lookup: &Lookup, code: Code, now: f64) -> anyhow::Result<Option<Candidate>> {
        if let Some(asked) = self.last.as_ref().filter(|asked| asked.holds_for(&code, now)) {
            let moved = |place: Place| Place { position: place.position + code.time() - asked.code.time(), ..place };
            return Ok(asked.place.clone().map(moved).map(Candidate::at));
        }
        let answer = lookup.resolve(&code).await;
        let place = answer.as_ref().ok().and_then(Option::as_ref).map(Candidate::place);
        self.last = Some(Asked { code, at: now, place });
        answer
    }
}

impl Asked {
    fn holds_for(&self, code: &Code, now: f64) -> bool {
        let runs_on = (code.time() - self.code.time() - (now - self.at)).abs() < JITTER;
        let time_limit = if self.place.is_some() { ASK_EVERY } else { ASK_AGAIN_AFTER };
        self.code.is_like(code) && runs_on && now - self.at < time_limit
    }
}
