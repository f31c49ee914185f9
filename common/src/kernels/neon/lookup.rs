//! Estimates by table look-up: sixteen codes are transposed in registers, and each half byte indexes a table.

use std::arch::aarch64::*;

use bytemuck::{cast, cast_ref};

use super::codes::estimate_with;
use crate::kernels::{CODE_COLUMNS, Code, CodeQuery, Pool, Tables};

/// Interleaves the first eight vectors with the last eight. Four such rounds turn rows of bytes into columns.
#[inline]
#[target_feature(enable = "neon")]
fn interleave(rows: [uint8x16_t; 16]) -> [uint8x16_t; 16] {
    let mut mixed = rows;
    for at in 0..8 {
        mixed[2 * at] = vzip1q_u8(rows[at], rows[at + 8]);
        mixed[2 * at + 1] = vzip2q_u8(rows[at], rows[at + 8]);
    }
    mixed
}

/// Adds the table entries of one quarter of sixteen codes to their sums.
#[inline]
#[target_feature(enable = "neon")]
fn add_quarter<const QUARTER: usize>(sums: &mut [uint16x8_t; 2], codes: &[&Code; 16], tables: &Tables) {
    let mut rows = [vdupq_n_u8(0); 16];
    for at in 0..16 {
        rows[at] = cast_ref::<Code, [uint8x16_t; 4]>(codes[at])[QUARTER];
    }
    let columns = interleave(interleave(interleave(interleave(rows))));
    for at in 0..(CODE_COLUMNS - 16 * QUARTER).min(16) {
        let (row, lane) = Tables::place(16 * QUARTER + at);
        let low = vqtbl1q_u8(cast(tables.0[row][0][lane]), vandq_u8(columns[at], vdupq_n_u8(0x0f)));
        let high = vqtbl1q_u8(cast(tables.0[row][1][lane]), vshrq_n_u8::<4>(columns[at]));
        // An entry has seven bits, so two fit a byte.
        let both = vaddq_u8(low, high);
        *sums = [vaddw_u8(sums[0], vget_low_u8(both)), vaddw_high_u8(sums[1], both)];
    }
}

#[target_feature(enable = "neon")]
pub fn look_up(codes: &[Code], ids: &[u32], query: &CodeQuery, floor: f32, pool: &mut Pool) {
    estimate_with(codes, ids, query, floor, pool, |sixteen| {
        let mut sums = [vdupq_n_u16(0); 2];
        add_quarter::<0>(&mut sums, sixteen, &query.tables);
        add_quarter::<1>(&mut sums, sixteen, &query.tables);
        add_quarter::<2>(&mut sums, sixteen, &query.tables);
        add_quarter::<3>(&mut sums, sixteen, &query.tables);
        let widened = |eight| [vmovl_u16(vget_low_u16(eight)), vmovl_high_u16(eight)];
        cast([widened(sums[0]), widened(sums[1])])
    });
}
