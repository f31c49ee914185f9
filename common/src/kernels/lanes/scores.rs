//! From a backend's integer products to scores.

use crate::kernels::{Columns, FINE_STEPS, Line, PANEL, QuantizedVector, RowPlane, prefetch};

/// Codes asked for ahead of the one being read: enough to cover the latency of memory.
pub const CODES_AHEAD: usize = 48;

/// The same for the lines of rows.
const LINES_AHEAD: usize = 96;

/// Joins a row's products with the two planes of a query.
#[inline(always)]
pub fn join_planes(coarse: i32, fine: i32) -> f32 {
    coarse as f32 + fine as f32 * (1.0 / FINE_STEPS)
}

/// `row_dots` from the products of four rows with both planes. The four stream side by side, and `dots` is also given
/// four later ones, whose lines it may ask for.
#[inline(always)]
pub fn rows_by_four(
    plane: RowPlane<'_>,
    ids: &[u32],
    query: &QuantizedVector,
    out: &mut [f32],
    dots: impl Fn([&[Line]; 4], [&[Line]; 4]) -> [[i32; 4]; 2],
) {
    let lines = query.coarse.len();
    let row = |at: usize| plane.row(ids[at.min(ids.len() - 1)], lines);
    let ahead = 4 * (LINES_AHEAD / (4 * lines)).max(1);
    for &id in ids.iter().take(ahead) {
        plane.row(id, lines).iter().take(12).for_each(prefetch);
    }
    for (group, out) in out[..ids.len()].chunks_mut(4).enumerate() {
        let (mut rows, mut later) = ([&query.coarse[..]; 4], [&query.coarse[..]; 4]);
        for at in 0..4 {
            (rows[at], later[at]) = (row(4 * group + at), row(4 * group + at + ahead));
        }
        let [coarse, fine] = dots(rows, later);
        for (at, out) in out.iter_mut().enumerate() {
            *out = join_planes(coarse[at], fine[at]);
        }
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
