//! The tables of a query against short codes.

use super::arrays::larger;
use crate::kernels::short_layout::{SHORT_AXES, SHORT_TABLES, ShortCode, ShortCodebook, ShortQuery};

/// The value in a table that stands for zero, and the farthest that any lies from it.
const MIDDLE: f32 = 64.0;
const REACH: f32 = 63.0;
/// Adding this to a small real leaves the nearest integer in its lowest bits.
const ROUNDER: f32 = 12_582_912.0;

#[inline(always)]
pub fn tabulate_short(axes: &[f32; SHORT_AXES], codebook: &ShortCodebook, query: &mut ShortQuery) {
    let mut products = [[0.0f32; 16]; SHORT_TABLES];
    let mut largest = [0.0f32; 16];
    for table in 0..SHORT_TABLES {
        let [a, b, c, d] = ShortCode::axes_of(table);
        let [of_a, of_b, of_c, of_d] = &codebook[table];
        for at in 0..16 {
            let product = (axes[a] * of_a[at] + axes[b] * of_b[at]) + (axes[c] * of_c[at] + axes[d] * of_d[at]);
            products[table][at] = product;
            largest[at] = larger(largest[at], product.abs());
        }
    }
    query.unit = larger(largest.into_iter().fold(0.0, larger) / REACH, f32::MIN_POSITIVE);
    query.offset = -MIDDLE * SHORT_TABLES as f32 * query.unit;
    let per_unit = query.unit.recip();
    for table in 0..SHORT_TABLES {
        for at in 0..16 {
            let rounded = products[table][at] * per_unit + (ROUNDER + MIDDLE);
            query.tables[table % 2][table / 2][at] = rounded.to_bits() as u8 & 127;
        }
    }
}
