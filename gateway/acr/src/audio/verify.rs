//! The second stage of a search: how well a fingerprint fits one place in a programme.

use std::ops::RangeInclusive;

use jiff::SignedDuration;

use super::duration_of;
use super::reference::{Reference, STRIDE};
use super::row::{Row, Tally};
use super::spectrum::{BANDS, HOP};

/// A patch is eight bands by so many rows: about a note or a syllable.
const PATCH_ROWS: usize = 8;

/// A fingerprint laid on a programme.
#[derive(Clone, Copy)]
pub struct Fit<'a> {
    heard: &'a [Row],
    pub programme: &'a Reference,
    /// The programme's frame under the fingerprint's first.
    pub start: i64,
    pub evidence: f32,
}

impl<'a> Fit<'a> {
    pub fn best(heard: &'a [Row], programme: &'a Reference, starts: RangeInclusive<i64>) -> Self {
        let first = Self::at(heard, programme, *starts.start());
        let others = starts.skip(1).map(|start| Self::at(heard, programme, start));
        others.fold(first, |best, fit| if fit.evidence > best.evidence { fit } else { best })
    }

    /// Of the fingerprint's first sample, placed between frames by how well the neighbours fit.
    pub fn position(&self) -> SignedDuration {
        let [before, after] = [-1, 1].map(|step| Self::at(self.heard, self.programme, self.start + step).evidence);
        let bend = 2.0 * self.evidence - before - after;
        let shift = if bend > 0.0 { ((after - before) / (2.0 * bend)).clamp(-1.0, 1.0) } else { 0.0 };
        duration_of(self.start * HOP as i64 + (shift * HOP as f32) as i64)
    }

    /// As `evidence`, with a coin for each patch. It stays low when a few shared notes make all the lead.
    pub fn breadth(&self) -> f32 {
        let pairs: Vec<_> = self.pairs().collect();
        let (mut sum, mut squares) = (0, 0);
        for rows in pairs.chunks(PATCH_ROWS) {
            let mut patches = [0; BANDS / 8];
            for (heard, known) in rows {
                patches.iter_mut().zip(heard.leads(known)).for_each(|(patch, lead)| *patch += lead);
            }
            sum += patches.iter().sum::<i32>();
            squares += patches.iter().map(|lead| lead * lead).sum::<i32>();
        }
        sum as f32 / (squares.max(1) as f32).sqrt()
    }

    /// The evidence of the half that fits worst. Two tunes on one instrument agree well at times, but not throughout.
    pub fn lesser_half(&self) -> f32 {
        let tallies: Vec<_> = self.pairs().map(|(heard, known)| heard.tally(known)).collect();
        let sum = |rows: &[Tally]| rows.iter().copied().fold(Tally::default(), Tally::and);
        let mut moments: Vec<_> = tallies.chunks(PATCH_ROWS).map(sum).filter(|moment| moment.common > 0).collect();
        moments.sort_by_key(|moment| 1024 * moment.lead() / moment.common as i32);
        let (whole, mut half) = (sum(&moments), Tally::default());
        for moment in moments {
            if 2 * half.common < whole.common {
                half = half.and(moment);
            }
        }
        half.evidence()
    }

    /// The correlation of the whole: near 1 only for the same sound, undisturbed.
    pub fn likeness(&self) -> f32 {
        let heard = self.heard.iter().map(Row::marks).sum::<u32>() / STRIDE as u32;
        correlation(self.tally(), heard, self.pairs().map(|(_, known)| known.marks()).sum())
    }

    /// The correlation of each frame.
    pub fn agreement(&self) -> Vec<Option<f32>> {
        let of_frame = |(frame, heard): (i64, &Row)| {
            let row = usize::try_from(frame.div_euclid(STRIDE as i64) - self.programme.first).ok()?;
            let known = self.programme.rows.get(row).filter(|known| known.marks() > 0)?;
            Some(correlation(heard.tally(known), heard.marks(), known.marks()))
        };
        (self.start..).zip(self.heard).map(of_frame).collect()
    }

    fn at(heard: &'a [Row], programme: &'a Reference, start: i64) -> Self {
        let fit = Self { heard, programme, start, evidence: 0.0 };
        Self { evidence: fit.tally().evidence(), ..fit }
    }

    fn tally(&self) -> Tally {
        self.pairs().fold(Tally::default(), |sum, (heard, known)| sum.and(heard.tally(known)))
    }

    /// Each row of the programme that the fingerprint covers, with the frame that lies on it.
    fn pairs(&self) -> impl Iterator<Item = (&'a Row, &'a Row)> {
        const STEP: i64 = STRIDE as i64;
        let row = (self.start + STEP - 1).div_euclid(STEP).max(self.programme.first);
        fn from(rows: &[Row], first: i64) -> &[Row] {
            usize::try_from(first).ok().and_then(|first| rows.get(first..)).unwrap_or_default()
        }
        let heard = from(self.heard, row * STEP - self.start);
        heard.iter().step_by(STRIDE).zip(from(&self.programme.rows, row - self.programme.first))
    }
}

fn correlation(tally: Tally, heard: u32, known: u32) -> f32 {
    tally.lead() as f32 / (heard as f32 * known as f32).sqrt().max(1.0)
}
