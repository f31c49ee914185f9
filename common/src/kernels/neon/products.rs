//! Products of rows of bytes with a query, with each other and with panels of columns.

use std::arch::aarch64::*;

use bytemuck::{cast, cast_ref, cast_slice};

use super::masks::at_least;
use super::multiply::Multiply;
use crate::kernels::lanes::{panel_scores, rows_by_four};
use crate::kernels::{Columns, Line, PANEL, QuantizedVector, Row, RowPlane, TILE_COLUMNS, TILE_ROWS, Tile, prefetch};

/// The sum of each of four vectors.
#[inline]
#[target_feature(enable = "neon")]
pub fn totals([a, b, c, d]: [int32x4_t; 4]) -> int32x4_t {
    vpaddq_s32(vpaddq_s32(a, b), vpaddq_s32(c, d))
}

#[inline(always)]
fn quarters(line: &Line) -> &[int8x16_t; 4] {
    cast_ref(line)
}

/// The products of four rows with each of some others. The `later` rows are asked for meanwhile.
#[inline]
#[target_feature(enable = "neon")]
fn four_rows<const OTHERS: usize>(
    multiply: impl Multiply,
    rows: [&[Line]; 4],
    later: [&[Line]; 4],
    others: [&[Line]; OTHERS],
) -> [[i32; 4]; OTHERS] {
    let mut sums = [[vdupq_n_s32(0); 4]; OTHERS];
    for line in 0..others[0].len() {
        for at in 0..4 {
            prefetch(&later[at][line]);
            for other in 0..OTHERS {
                let (a, b) = (quarters(&rows[at][line]), quarters(&others[other][line]));
                for quarter in 0..4 {
                    sums[other][at] = multiply.add_products(sums[other][at], a[quarter], b[quarter]);
                }
            }
        }
    }
    let mut products = [[0; 4]; OTHERS];
    for other in 0..OTHERS {
        products[other] = cast(totals(sums[other]));
    }
    products
}

#[inline]
#[target_feature(enable = "neon")]
pub fn row_dots(multiply: impl Multiply, plane: RowPlane<'_>, ids: &[u32], query: &QuantizedVector, out: &mut [f32]) {
    let planes = [&query.coarse[..], &query.fine[..query.coarse.len()]];
    rows_by_four(plane, ids, query, out, |rows, later| four_rows(multiply, rows, later, planes));
}

#[inline]
#[target_feature(enable = "neon")]
pub fn sketch_dots(multiply: impl Multiply, plane: &[Line], ids: &[u32], row: Row<'_>, out: &mut [i32]) {
    let lines = row.lines.len();
    let other = |at: usize| &plane[ids[at.min(ids.len() - 1)] as usize * lines..][..lines];
    let four = |first: usize| [other(first), other(first + 1), other(first + 2), other(first + 3)];
    for (group, out) in out[..ids.len()].chunks_mut(4).enumerate() {
        let [products] = four_rows(multiply, four(4 * group), four(4 * group + 4), [row.lines]);
        out.iter_mut().zip(products).for_each(|(out, product)| *out = product);
    }
}

/// The products of some rows with one panel. The sums of a tile's six rows take 24 of the 32 registers.
#[inline]
#[target_feature(enable = "neon")]
fn panel_dots<const ROWS: usize>(
    multiply: impl Multiply,
    rows: &[Row<'_>; ROWS],
    panel: &[Line],
) -> [[int32x4_t; 4]; ROWS] {
    let mut fours = [&[][..]; ROWS];
    for at in 0..ROWS {
        fours[at] = &cast_slice::<Line, i32>(rows[at].lines)[..panel.len()];
    }
    let mut sums = [[vdupq_n_s32(0); 4]; ROWS];
    for step in 0..panel.len() {
        let columns = quarters(&panel[step]);
        for at in 0..ROWS {
            let four = vreinterpretq_s8_s32(vdupq_n_s32(fours[at][step]));
            for quarter in 0..4 {
                sums[at][quarter] = multiply.add_products(sums[at][quarter], columns[quarter], four);
            }
        }
    }
    sums
}

#[inline]
#[target_feature(enable = "neon")]
pub fn column_dots(multiply: impl Multiply, row: Row<'_>, columns: Columns<'_>, out: &mut [f32]) {
    let depth = columns.depth();
    for (panel, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
        let [dots] = panel_dots(multiply, &[row], &columns.lines[panel * depth..][..depth]);
        *out = panel_scores(cast(dots), row.scale, columns, panel);
    }
}

#[inline]
#[target_feature(enable = "neon")]
pub fn tile(
    multiply: impl Multiply,
    rows: &[Row<'_>; TILE_ROWS],
    columns: Columns<'_>,
    floors: &[f32; TILE_ROWS],
    out: &mut Tile,
) {
    const PANELS: usize = TILE_COLUMNS / PANEL;
    let depth = columns.lines.len() / PANELS;
    let mut reached = [[0u16; PANELS]; TILE_ROWS];
    for panel in 0..PANELS {
        let dots = panel_dots(multiply, rows, &columns.lines[panel * depth..][..depth]);
        for at in 0..TILE_ROWS {
            let scores = panel_scores(cast(dots[at]), rows[at].scale, columns, panel);
            out.scores[at].as_chunks_mut().0[panel] = scores;
            reached[at][panel] = at_least(&scores, floors[at]);
        }
    }
    out.reached = cast(reached);
}
