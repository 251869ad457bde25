//! What a receiver and a recognition server say to each other.

use jiff::SignedDuration;
use semcast_acr::follow::Place;
use serde::{Deserialize, Serialize};

/// Seconds. No programme is a month long.
pub const MAX_POSITION: f64 = 3e6;

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Reply {
    /// The best fit at about the place that the receiver expected, however poor.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expected: Option<Candidate>,
    /// Every place that is sure, best first.
    #[serde(default)]
    pub found: Vec<Candidate>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Candidate {
    pub locator: String,
    /// Seconds: of the fingerprint's start, or of the picture.
    pub position: f64,
    /// Seconds from there to the frame that the triggers are for.
    #[serde(default)]
    pub length: f64,
    /// In hundredths, for each sixteenth of a second. Null where the programme is silent.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub agreement: Vec<Option<i8>>,
    #[serde(default)]
    pub triggers: Vec<String>,
}

impl Reply {
    pub fn entries(&mut self) -> impl Iterator<Item = &mut Candidate> {
        self.expected.iter_mut().chain(&mut self.found)
    }
}

impl Candidate {
    pub fn at(Place { locator, position }: Place) -> Self {
        Self { locator, position, ..Self::default() }
    }

    pub fn place(&self) -> Place {
        Place { locator: self.locator.clone(), position: self.position }
    }

    /// The position that its triggers are for, to the millisecond, as a trigger gives times.
    pub fn frame(&self) -> SignedDuration {
        SignedDuration::from_millis(((self.position + self.length) * 1000.0).round() as i64)
    }
}

/// Saturates, since some come from outside.
pub fn seconds(count: f64) -> SignedDuration {
    SignedDuration::try_from_secs_f64(count.clamp(-1e12, 1e12)).unwrap_or_default()
}
