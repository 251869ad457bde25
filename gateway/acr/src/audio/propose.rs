//! The first stage of a search: the places where a programme's peaks fall on a fingerprint's.

use super::programme::{Programme, STRIDE};
use super::spectrum::BANDS;
use super::verify::Query;

/// For each stretch of the programme, its best total and the frame at which the fingerprint would start.
pub fn propose(query: &Query, programme: &Programme) -> Vec<(i16, i64)> {
    let rows: Vec<_> = query.rows.iter().step_by(STRIDE).rev().collect();
    let tracks: Vec<Vec<i16>> = (0..BANDS).map(|band| rows.iter().map(|row| row[band]).collect()).collect();
    let mut totals = vec![0i16; programme.peaks.len() + rows.len()];
    for (row, peak) in programme.peaks.iter().enumerate() {
        for (total, value) in totals[row..].iter_mut().zip(tracks.get(usize::from(*peak)).map_or(&[][..], |t| t)) {
            *total = total.wrapping_add(*value);
        }
    }
    let best = totals.chunks(16).enumerate().filter_map(|(n, totals)| {
        let (at, total) = totals.iter().enumerate().max_by_key(|(_, total)| **total)?;
        Some((*total, (programme.first + (16 * n + at) as i64 + 1 - rows.len() as i64) * STRIDE as i64))
    });
    best.collect()
}
