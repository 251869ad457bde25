//! The programmes that can be recognised.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use jiff::SignedDuration;

use super::fingerprint::Fingerprint;
use super::programme::Programme;
use super::propose::propose;
use super::spectrum::HOP;
use super::verify::Query;
use super::{duration_of, samples_in};

const PROPOSALS: usize = 60;
/// The part of a search's threshold that is enough at a place that was expected.
const EXPECTED: f32 = 0.55;
const MAX_RADIUS: SignedDuration = SignedDuration::from_secs(5);

#[derive(Clone, Debug, Default)]
pub struct Index {
    programmes: BTreeMap<String, Programme>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Match {
    pub locator: String,
    /// Of the fingerprint's first sample; negative if that came before the programme began.
    pub position: SignedDuration,
    /// 1 is just enough for a search to answer. Scores of one fingerprint can be compared with each other.
    pub score: f32,
}

/// How a fingerprint fits one place, well or not.
#[derive(Clone, Debug, PartialEq)]
pub struct Comparison {
    pub found: Match,
    /// A correlation for each frame of the fingerprint: about 0 for unrelated sound, and up to 1. `None` where the
    /// programme is silent or has no such position.
    pub agreement: Vec<Option<f32>>,
}

impl Index {
    /// Gives back the programme that had this locator before.
    pub fn insert(&mut self, programme: Programme) -> Option<Programme> {
        self.programmes.insert(programme.locator.clone(), programme)
    }

    pub fn remove(&mut self, locator: &str) -> Option<Programme> {
        self.programmes.remove(locator)
    }

    pub fn get(&self, locator: &str) -> Option<&Programme> {
        self.programmes.get(locator)
    }

    pub fn get_mut(&mut self, locator: &str) -> Option<&mut Programme> {
        self.programmes.get_mut(locator)
    }

    /// In the order of their locators.
    pub fn programmes(&self) -> impl ExactSizeIterator<Item = &Programme> {
        self.programmes.values()
    }

    /// Every place that the fingerprint surely matches, best first. A repeated passage gives several.
    pub fn search(&self, fingerprint: &Fingerprint) -> Vec<Match> {
        if fingerprint.is_silent() || fingerprint.is_too_short() {
            return Vec::new();
        }
        let query = Query::new(fingerprint);
        let mut proposals = Vec::new();
        for programme in self.programmes() {
            proposals.extend(propose(&query, programme).into_iter().map(|(total, start)| (total, start, programme)));
        }
        proposals.sort_unstable_by_key(|(total, ..)| -*total);
        let verified = proposals.iter().take(PROPOSALS).filter_map(|(_, start, programme)| {
            best_of(&query, fingerprint, programme, start - 1..=start + 1).filter(|found| found.score >= 1.0)
        });
        let mut verified: Vec<_> = verified.collect();
        verified.sort_by(|a, b| b.score.total_cmp(&a.score));
        let mut matches: Vec<Match> = Vec::new();
        for found in verified {
            let is_near = |better: &Match| (better.position - found.position).abs().as_millis() < 250;
            if !matches.iter().any(|better| better.locator == found.locator && is_near(better)) {
                matches.push(found);
            }
        }
        matches
    }

    /// The best place within `radius` (5 s at most) of where the fingerprint is expected to start, if it fits.
    ///
    /// So few places are tried that a score below 1 is enough. The cost grows with the radius, not with the index.
    pub fn check(
        &self,
        fingerprint: &Fingerprint,
        locator: &str,
        position: SignedDuration,
        radius: SignedDuration,
    ) -> Option<Match> {
        let Comparison { found, .. } = self.compare(fingerprint, locator, position, radius)?;
        (found.score >= EXPECTED && !fingerprint.is_silent() && !fingerprint.is_too_short()).then_some(found)
    }

    /// As `check`, frame by frame and with no threshold: `None` only for a locator that is not here.
    pub fn compare(
        &self,
        fingerprint: &Fingerprint,
        locator: &str,
        position: SignedDuration,
        radius: SignedDuration,
    ) -> Option<Comparison> {
        let (programme, query) = (self.get(locator)?, Query::new(fingerprint));
        let start = samples_in(position) / HOP as i64;
        let reach = samples_in(radius.clamp(SignedDuration::ZERO, MAX_RADIUS)) / HOP as i64 + 1;
        let found = best_of(&query, fingerprint, programme, start - reach..=start + reach)?;
        Some(Comparison { agreement: query.agreement(programme, samples_in(found.position) / HOP as i64), found })
    }
}

fn best_of(query: &Query, print: &Fingerprint, programme: &Programme, starts: RangeInclusive<i64>) -> Option<Match> {
    let tried = starts.map(|start| (query.correlation(programme, start), start));
    let (correlation, start) = tried.max_by(|a, b| a.0.total_cmp(&b.0))?;
    let score = correlation * print.duration().as_secs_f32().sqrt() / 0.45;
    Some(Match { locator: programme.locator.clone(), position: duration_of(start * HOP as i64), score })
}
