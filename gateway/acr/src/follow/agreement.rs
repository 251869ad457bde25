//! Finds the moments at which sound begins and ceases to agree with a programme.

use super::Place;

/// Seconds of sound that each value of [`Fit::agreement`] speaks for.
pub const SLICE: f64 = 0.0625;
/// What a slice in which the programme is silent counts for, beside 1 for one that agrees as usual.
const BENEFIT_OF_DOUBT: f64 = 0.25;

/// How a window of sound lies on a programme.
#[derive(Clone, Debug, PartialEq)]
pub struct Fit {
    /// Of the window's start.
    pub place: Place,
    /// A correlation for each slice: about 0 for unrelated sound. `None` where the programme is silent.
    pub agreement: Vec<Option<f32>>,
}

/// A run of slices, in seconds from the window's start.
#[derive(Clone, Copy, Debug)]
pub(super) struct Run {
    pub start: f64,
    pub end: f64,
    /// The weight of what follows it, as seconds of unrelated sound.
    pub doubt: f64,
}

impl Fit {
    /// `None` if the programme is silent throughout.
    pub(super) fn mean(&self, start: f64, end: f64) -> Option<f64> {
        let known = self.agreement.iter().take(slices(end)).skip(slices(start)).flatten();
        let (sum, count) = known.fold((0.0, 0.0), |(sum, count), &one| (sum + f64::from(one), count + 1.0));
        (count > 0.0).then(|| sum / count)
    }

    /// For how many of these seconds the programme is not silent.
    pub(super) fn sounding(&self, start: f64, end: f64) -> f64 {
        self.agreement.iter().take(slices(end)).skip(slices(start)).flatten().count() as f64 * SLICE
    }

    /// The likeliest end of a run that is known to reach `start`.
    pub(super) fn run_from(&self, start: f64, usual: f64) -> Run {
        let (mut sum, mut best, mut end) = (0.0, 0.0, start);
        for (index, gain) in self.gains(usual).enumerate().skip(slices(start)) {
            sum += gain;
            if sum >= best {
                (best, end) = (sum, (index + 1) as f64 * SLICE);
            }
        }
        Run { start, end, doubt: best - sum }
    }

    /// The run that agrees best, and how well it agrees.
    pub(super) fn best_run(&self) -> Option<(Run, f64)> {
        let rough = self.run_at(self.mean(0.0, f64::MAX).filter(|&mean| mean > 0.0)?);
        let usual = self.mean(rough.start, rough.end).filter(|&mean| mean > 0.0)?;
        Some((self.run_at(usual), usual))
    }

    fn run_at(&self, usual: f64) -> Run {
        let (mut sum, mut start, mut best) = (0.0, 0, (0.0, 0));
        for (index, gain) in self.gains(usual).enumerate() {
            if sum <= 0.0 {
                (sum, start) = (0.0, index);
            }
            sum += gain;
            if sum > best.0 {
                best = (sum, start);
            }
        }
        self.run_from(best.1 as f64 * SLICE, usual)
    }

    /// Each slice's evidence in seconds: positive above half the usual agreement, and negative below.
    fn gains(&self, usual: f64) -> impl Iterator<Item = f64> {
        let gain = move |one: f32| (2.0 * f64::from(one) / usual - 1.0).clamp(-2.0, 2.0);
        self.agreement.iter().map(move |one| one.map_or(BENEFIT_OF_DOUBT, gain) * SLICE)
    }
}

fn slices(seconds: f64) -> usize {
    (seconds / SLICE).round() as usize
}
