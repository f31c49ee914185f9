//! Products of sketches, in half the instructions that whole bytes need.
//!
//! `maddubs` wants one unsigned operand, so 64 is added to one side, and 64 times the other's sum is taken off again.
//! The sums stay in sixteen bits. They wrap around on the way, which does no harm since the result fits.

use std::arch::x86_64::*;

use bytemuck::{cast, cast_slice};

use super::{reaching, totals};
use crate::kernels::{Columns, Line, PANEL, Row, TILE_COLUMNS, TILE_ROWS, Tile, prefetch};

/// What makes every coordinate of a sketch positive.
const LIFT: i8 = 64;
/// The rows that `sketch_dots` reads side by side.
const ROWS_AT_ONCE: usize = 8;

#[inline]
#[target_feature(enable = "avx2")]
fn lifted(bytes: __m256i) -> __m256i {
    _mm256_add_epi8(bytes, _mm256_set1_epi8(LIFT))
}

#[inline]
#[target_feature(enable = "avx2")]
fn add_products(sums: __m256i, lifted: __m256i, signed: __m256i) -> __m256i {
    _mm256_add_epi16(sums, _mm256_maddubs_epi16(lifted, signed))
}

/// Adds each two neighbouring sums of sixteen bits.
#[inline]
#[target_feature(enable = "avx2")]
fn in_pairs(sums: __m256i) -> __m256i {
    _mm256_madd_epi16(sums, _mm256_set1_epi16(1))
}

/// The true products, from sums that include the lift and are right only in their lowest sixteen bits.
#[inline]
#[target_feature(enable = "avx2")]
fn unwrapped(sums: __m256i, signed: Row<'_>) -> __m256i {
    let products = _mm256_sub_epi32(sums, _mm256_set1_epi32(i32::from(LIFT) * signed.sum));
    _mm256_srai_epi32::<16>(_mm256_slli_epi32::<16>(products))
}

/// The sums of some rows with one panel. Each row is given as its groups of four coordinates.
#[inline]
#[target_feature(enable = "avx2")]
fn panel_sums(panel: &[[__m256i; 2]], fours: &[&[i32]; TILE_ROWS]) -> [[__m256i; 2]; TILE_ROWS] {
    let mut rows = [&[][..]; TILE_ROWS];
    for at in 0..TILE_ROWS {
        rows[at] = &fours[at][..panel.len()];
    }
    let mut sums = [[_mm256_setzero_si256(); 2]; TILE_ROWS];
    for step in 0..panel.len() {
        let low = lifted(panel[step][0]);
        let high = lifted(panel[step][1]);
        for at in 0..TILE_ROWS {
            let four = _mm256_set1_epi32(rows[at][step]);
            sums[at] = [add_products(sums[at][0], low, four), add_products(sums[at][1], high, four)];
        }
    }
    sums
}

#[target_feature(enable = "avx2")]
pub(in crate::kernels) fn sketch_tile(
    rows: &[Row<'_>; TILE_ROWS],
    columns: Columns<'_>,
    floors: &[f32; TILE_ROWS],
    out: &mut Tile,
) {
    const PANELS: usize = TILE_COLUMNS / PANEL;
    let depth = columns.lines.len() / PANELS;
    let mut fours = [&[][..]; TILE_ROWS];
    for at in 0..TILE_ROWS {
        fours[at] = cast_slice::<Line, i32>(rows[at].lines);
    }
    let scales = &columns.scales.as_chunks::<8>().0[..2 * PANELS];
    let biases = &columns.biases.as_chunks::<8>().0[..2 * PANELS];
    let mut reached = [[0u8; 2 * PANELS]; TILE_ROWS];
    for panel in 0..PANELS {
        if biases[2 * panel][0] == f32::NEG_INFINITY {
            break;
        }
        let sums = panel_sums(&cast_slice::<Line, [__m256i; 2]>(columns.lines)[panel * depth..][..depth], &fours);
        for at in 0..TILE_ROWS {
            for half in 0..2 {
                let eighth = 2 * panel + half;
                let products = _mm256_cvtepi32_ps(unwrapped(in_pairs(sums[at][half]), rows[at]));
                let scaled = _mm256_mul_ps(products, _mm256_set1_ps(rows[at].scale));
                let scores = _mm256_add_ps(_mm256_mul_ps(scaled, cast(scales[eighth])), cast(biases[eighth]));
                out.scores[at].as_chunks_mut::<8>().0[eighth] = cast(scores);
                reached[at][eighth] = reaching(scores, floors[at]);
            }
        }
    }
    out.reached = cast(reached);
}

#[target_feature(enable = "avx2")]
pub(in crate::kernels) fn sketch_dots(plane: &[Line], ids: &[u32], row: Row<'_>, out: &mut [i32]) {
    let lines = row.lines.len();
    let other = |at: usize| &plane[ids[at.min(ids.len() - 1)] as usize * lines..][..lines];
    for (group, out) in out[..ids.len()].chunks_mut(ROWS_AT_ONCE).enumerate() {
        let mut others = [row.lines; ROWS_AT_ONCE];
        let mut later = [row.lines; ROWS_AT_ONCE];
        for at in 0..ROWS_AT_ONCE {
            others[at] = other(ROWS_AT_ONCE * group + at);
            later[at] = other(ROWS_AT_ONCE * (group + 1) + at);
        }
        let mut sums = [_mm256_setzero_si256(); ROWS_AT_ONCE];
        for line in 0..lines {
            let own: [__m256i; 2] = cast(row.lines[line]);
            for at in 0..ROWS_AT_ONCE {
                prefetch(&later[at][line]);
                let halves: [__m256i; 2] = cast(others[at][line]);
                for half in 0..2 {
                    sums[at] = add_products(sums[at], lifted(halves[half]), own[half]);
                }
            }
        }
        for sum in &mut sums {
            *sum = in_pairs(*sum);
        }
        let products: [i32; ROWS_AT_ONCE] = cast(unwrapped(totals(sums), row));
        out.copy_from_slice(&products[..out.len()]);
    }
}
