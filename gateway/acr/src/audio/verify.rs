//! The second stage of a search: how alike a fingerprint and a place in a programme are.

use super::fingerprint::Fingerprint;
use super::programme::{Programme, STRIDE};
use super::spectrum::BANDS;
use super::whiten::unpack;

pub struct Query {
    pub rows: Vec<[i16; BANDS]>,
    energy: f32,
}

impl Query {
    pub fn new(fingerprint: &Fingerprint) -> Self {
        let rows: Vec<_> = fingerprint.rows.iter().map(unpack).collect();
        Self { energy: rows.iter().map(|row| dot(row, row)).sum::<f32>() / STRIDE as f32, rows }
    }

    pub fn agreement(&self, programme: &Programme, start: i64) -> Vec<Option<f32>> {
        let of_frame = |(frame, heard): (i64, _)| {
            let row = usize::try_from(frame.div_euclid(STRIDE as i64) - programme.first).ok()?;
            let known = Some(unpack(programme.rows.get(row)?)).filter(|known| dot(known, known) > 0.0)?;
            Some(dot(heard, &known) / (dot(heard, heard) * dot(&known, &known)).sqrt().max(1.0))
        };
        (start..).zip(&self.rows).map(of_frame).collect()
    }

    pub fn correlation(&self, programme: &Programme, start: i64) -> f32 {
        let (mut product, mut energy) = (0.0, 0.0);
        for (frame, heard) in (start..).zip(&self.rows).filter(|(frame, _)| frame % STRIDE as i64 == 0) {
            let row = usize::try_from(frame / STRIDE as i64 - programme.first).ok();
            let Some(known) = row.and_then(|row| programme.rows.get(row)).map(unpack) else { continue };
            product += dot(heard, &known);
            energy += dot(&known, &known);
        }
        product / (energy * self.energy).sqrt().max(1.0)
    }
}

fn dot(a: &[i16; BANDS], b: &[i16; BANDS]) -> f32 {
    a.iter().zip(b).fold(0i16, |sum, (a, b)| sum.wrapping_add(a.wrapping_mul(*b))).into()
}
