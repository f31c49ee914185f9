//! From an edition's integer products to scores.

use super::larger;
use crate::kernels::{Code, CodeQuery, Columns, FINE_STEPS, Line, PANEL, Pool, Split, TILE_COLUMNS, prefetch};

/// Codes asked for ahead of the one being read: enough to cover the latency of memory.
pub const CODES_AHEAD: usize = 48;

/// Joins a row's products with the two planes of a query.
#[inline(always)]
pub fn join_planes(coarse: i32, fine: i32) -> f32 {
    coarse as f32 + fine as f32 * (1.0 / FINE_STEPS)
}

/// `row_dots` from a product of one row with both planes.
#[inline(always)]
pub fn row_dots(plane: &[Line], ids: &[u32], query: &Split, out: &mut [f32], dots: impl Fn(&[Line]) -> [i32; 2]) {
    let row = |id: u32| &plane[id as usize * query.coarse.len()..][..query.coarse.len()];
    for (at, (&id, out)) in ids.iter().zip(out).enumerate() {
        if let Some(&ahead) = ids.get(at + 4) {
            row(ahead).iter().take(8).for_each(prefetch);
        }
        let [coarse, fine] = dots(row(id));
        *out = join_planes(coarse, fine);
    }
}

/// Turns the integer products with one panel into scores.
#[inline(always)]
pub fn panel_scores(dots: [i32; PANEL], scale: f32, columns: Columns<'_>, panel: usize) -> [f32; PANEL] {
    let (scales, biases) =
        (&columns.scales.as_chunks::<PANEL>().0[panel], &columns.biases.as_chunks::<PANEL>().0[panel]);
    let mut scores = [0.0; PANEL];
    for at in 0..PANEL {
        scores[at] = dots[at] as f32 * scale * scales[at] + biases[at];
    }
    scores
}

/// One row of a tile, from its integer products with each panel.
#[inline(always)]
pub fn tile_row(
    dots: [[i32; PANEL]; 4],
    scale: f32,
    columns: Columns<'_>,
    scores: &mut [f32; TILE_COLUMNS],
    reaching: impl Fn(&[f32; 16]) -> u16,
) -> u64 {
    let mut reached = 0;
    for (panel, scores) in scores.as_chunks_mut::<PANEL>().0.iter_mut().enumerate() {
        *scores = panel_scores(dots[panel], scale, columns, panel);
        reached |= u64::from(reaching(scores)) << (PANEL * panel);
    }
    reached
}

/// `estimate` from the weighted sum of one code.
#[inline(always)]
pub fn estimate(
    codes: &[Code],
    ids: &[u32],
    query: &CodeQuery,
    floor: f32,
    pool: &mut Pool,
    weighted_sum: impl Fn(&Code) -> i32,
) {
    let ((kept_ids, keys, bounds), mut kept) = (pool.spare(ids.len()), 0);
    for (at, &id) in ids.iter().enumerate() {
        if let Some(&ahead) = ids.get(at + CODES_AHEAD) {
            prefetch(&codes[ahead as usize]);
        }
        let code = &codes[id as usize];
        let base = query.bases[usize::from(code.cluster).min(query.bases.len() - 1)];
        let sum = query.unit * weighted_sum(code) as f32 + query.offset;
        let key = sum * Code::widen(code.scale) + Code::widen(code.bias) + base;
        let bound = key + Code::widen(code.error) * larger(0.0, query.slope * base + query.level).sqrt();
        (kept_ids[kept], keys[kept], bounds[kept]) = (id, key, bound);
        kept += usize::from(bound >= floor);
    }
    pool.advance(kept);
}
