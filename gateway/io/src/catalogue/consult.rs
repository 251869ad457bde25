//! How an index answers a fingerprint, in a folder and at a server alike.

use jiff::SignedDuration;
use semcast_acr::audio::{Fingerprint, Frame, Index};
use semcast_acr::follow::{Place, SLICE};

use super::wire::{Candidate, Reply, seconds};

/// How far from the expected position the sound is looked for.
const SLACK: SignedDuration = SignedDuration::from_millis(48);
const MAX_FOUND: usize = 8;

impl Reply {
    /// Adds what one index knows. One that `is_growing` may not have reached what was heard.
    pub fn consult(
        &mut self,
        index: &Index,
        heard: &Fingerprint,
        expected: Option<&Place>,
        search: bool,
        is_growing: bool,
    ) {
        let entry = |locator: &str, position, slack| {
            let (compared, end) = (index.compare(heard, locator, position, slack)?, index.get(locator)?.end());
            let start = compared.found.position;
            let frames = compared.agreement.iter().zip(0..).map(|(&agreement, number)| {
                let middle = Frame::STEP * number + Frame::SPAN / 2;
                let is_outside = (start + middle).is_negative() || (start + middle > end && !is_growing);
                (middle.as_secs_f64(), agreement.or(is_outside.then_some(0.0)))
            });
            let (position, length) = (start.as_secs_f64(), heard.duration().as_secs_f64());
            Some(Candidate {
                locator: locator.into(),
                position,
                length,
                agreement: slices(frames),
                triggers: Vec::new(),
            })
        };
        if let Some(Place { locator, position }) = expected.filter(|_| self.expected.is_none()) {
            self.expected = entry(locator, seconds(*position), SLACK);
        }
        let found = if search { index.search(heard) } else { Vec::new() };
        let found = found.iter().take(MAX_FOUND);
        self.found.extend(found.filter_map(|found| entry(&found.locator, found.position, SignedDuration::ZERO)));
        self.found.sort_by_key(|entry| -entry.agreement.iter().flatten().map(|&one| i32::from(one)).sum::<i32>());
    }
}

/// The mean of the frames whose middle lies in each slice. The first slice has none, and takes after the second.
fn slices(frames: impl Iterator<Item = (f64, Option<f32>)>) -> Vec<Option<i8>> {
    let mut sums: Vec<(f32, f32)> = Vec::new();
    for (middle, agreement) in frames {
        let index = (middle / SLICE) as usize;
        sums.resize(index + 1, (0.0, 0.0));
        sums[index] = agreement.map_or(sums[index], |one| (sums[index].0 + one, sums[index].1 + 1.0));
    }
    if let [first @ (_, 0.0), second, ..] = &mut sums[..] {
        *first = *second;
    }
    sums.iter().map(|&(sum, count)| (count > 0.0).then(|| (100.0 * sum / count).round() as i8)).collect()
}
