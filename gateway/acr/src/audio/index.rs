//! The programmes that can be recognised.

use std::collections::BTreeMap;

use jiff::SignedDuration;

use super::fingerprint::Fingerprint;
use super::propose::propose;
use super::reference::Reference;
use super::samples_in;
use super::spectrum::HOP;
use super::verify::Fit;

/// How many places a search verifies.
const PROPOSALS: usize = 128;
/// Fits this many frames apart or fewer are one place.
const SAME_PLACE: u64 = 12;
/// The evidence for a score of 1.
const SURE: f32 = 21.0;
/// The place of this rank shows what evidence chance gives among sounds of the fingerprint's kind.
const CROWD: usize = 12;
const MAX_RADIUS: SignedDuration = SignedDuration::from_secs(5);

#[derive(Clone, Debug, Default)]
pub struct Index {
    programmes: BTreeMap<String, Reference>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Match {
    pub locator: String,
    /// Of the fingerprint's first sample; negative if that came before the programme began.
    pub position: SignedDuration,
    /// A search answers with no less than 1. Scores of one fingerprint can be compared with each other.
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
    pub fn insert(&mut self, programme: Reference) -> Option<Reference> {
        self.programmes.insert(programme.locator.clone(), programme)
    }

    pub fn remove(&mut self, locator: &str) -> Option<Reference> {
        self.programmes.remove(locator)
    }

    pub fn get(&self, locator: &str) -> Option<&Reference> {
        self.programmes.get(locator)
    }

    pub fn get_mut(&mut self, locator: &str) -> Option<&mut Reference> {
        self.programmes.get_mut(locator)
    }

    /// In the order of their locators.
    pub fn programmes(&self) -> impl ExactSizeIterator<Item = &Reference> {
        self.programmes.values()
    }

    /// Every place that the fingerprint surely matches, best first. A repeated passage gives several.
    pub fn search(&self, fingerprint: &Fingerprint) -> Vec<Match> {
        if fingerprint.is_silent() || fingerprint.is_too_short() {
            return Vec::new();
        }
        let fits = self.fits(fingerprint);
        let crowd = fits.get(CROWD).map_or(0.0, |fit| fit.evidence);
        // Where the best place is in doubt, a worse one is no answer either.
        fits.iter().take_while(|fit| is_sure(fit, crowd)).map(Match::of).collect()
    }

    /// The best place within `radius` (5 s at most) of where the fingerprint is expected to start, however poor.
    ///
    /// `None` only for a locator that is not here. The cost grows with the radius, not with the index.
    pub fn compare(
        &self,
        fingerprint: &Fingerprint,
        locator: &str,
        position: SignedDuration,
        radius: SignedDuration,
    ) -> Option<Comparison> {
        let start = samples_in(position).div_euclid(HOP as i64);
        let reach = samples_in(radius.clamp(SignedDuration::ZERO, MAX_RADIUS)) / HOP as i64;
        let fit = Fit::best(&fingerprint.rows, self.get(locator)?, start - reach..=start + reach + 1);
        Some(Comparison { found: Match::of(&fit), agreement: fit.agreement() })
    }

    /// The likeliest places, best first.
    fn fits<'a>(&'a self, fingerprint: &'a Fingerprint) -> Vec<Fit<'a>> {
        let (heard, programmes) = (&fingerprint.rows, self.programmes().collect::<Vec<_>>());
        let places = propose(heard, &programmes, PROPOSALS).into_iter();
        let mut fits: Vec<_> =
            places.map(|(n, start)| Fit::best(heard, programmes[n], start - 2..=start + 1)).collect();
        fits.sort_by(|a, b| {
            let place = |fit: &Fit<'a>| (&fit.programme.locator, fit.start);
            b.evidence.total_cmp(&a.evidence).then_with(|| place(a).cmp(&place(b)))
        });
        let mut apart: Vec<Fit> = Vec::new();
        for fit in fits {
            let is_same = |better: &Fit| {
                std::ptr::eq(better.programme, fit.programme) && better.start.abs_diff(fit.start) <= SAME_PLACE
            };
            if !apart.iter().any(is_same) {
                apart.push(fit);
            }
        }
        apart
    }
}

/// Evidence shows that two sounds are related. One of three further tests must show that they are the same, and not
/// two tunes on one instrument. The limits lie just above the most that unknown music, speech and tunes reached.
fn is_sure(fit: &Fit, crowd: f32) -> bool {
    if fit.evidence < SURE {
        return false;
    }
    let (breadth, lesser_half) = (fit.breadth(), fit.lesser_half());
    let fits_throughout = breadth >= 8.0 && breadth + lesser_half >= 22.0;
    let stands_alone = breadth >= 5.0 && fit.evidence >= (3.3 * crowd).max(25.0) && lesser_half >= 0.45 * fit.evidence;
    fits_throughout || stands_alone || breadth >= 4.0 && fit.likeness() >= 0.68
}

impl Match {
    fn of(fit: &Fit) -> Self {
        Self { locator: fit.programme.locator.clone(), position: fit.position(), score: fit.evidence / SURE }
    }
}
