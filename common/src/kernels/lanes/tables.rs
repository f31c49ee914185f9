//! The tables in which `look_up` finds the worth of each half byte of a code.

use super::arrays::larger;
use super::reals::{ROUNDER, integer, peak};
use crate::kernels::{CODE_COLUMNS, CodeQuery, Tables};

/// The entry of a half byte that is worth nothing. Entries lie within 63 of it.
const MIDDLE: i16 = 64;
/// Entries are summed with this many bits below their last, and rounded once.
const FRACTION: u32 = 8;

/// For each bit of a half byte, +1 in the entries that have it and −1 in the others.
const SIGNS: [[i16; 16]; 4] = {
    let mut signs = [[0; 16]; 4];
    let mut at = 0;
    while at < 64 {
        signs[at / 16][at % 16] = ((at % 16) >> (at / 16) & 1) as i16 * 2 - 1;
        at += 1;
    }
    signs
};

#[inline(always)]
pub fn tabulate(worths: &[[f32; CODE_COLUMNS]], widths: &[u8], query: &mut CodeQuery) {
    // A level counts from the middle of its range, so each bit adds or takes away half its worth.
    let mut halves = [[0.0; CODE_COLUMNS]; 8];
    let mut bit = 0;
    for (worths, &width) in worths.iter().zip(widths) {
        for place in 0..width {
            for column in 0..CODE_COLUMNS {
                halves[bit][column] = worths[column] * (0.5 * f32::from(1u8 << place));
            }
            bit += 1;
        }
    }
    let mut extremes = [[0.0; CODE_COLUMNS]; 2];
    for bit in 0..8 {
        for column in 0..CODE_COLUMNS {
            extremes[bit / 4][column] += halves[bit][column].abs();
        }
    }
    query.unit = larger(peak(extremes.as_flattened()) / f32::from(MIDDLE - 1), f32::MIN_POSITIVE * 1024.0);
    query.offset = -query.unit * f32::from(MIDDLE) * (2 * CODE_COLUMNS) as f32;

    let per_unit = (1 << FRACTION) as f32 / query.unit;
    let mut steps = [[0i16; CODE_COLUMNS]; 8];
    for (step, half) in steps.as_flattened_mut().iter_mut().zip(halves.as_flattened()) {
        *step = integer(half * per_unit + ROUNDER) as i16;
    }
    for column in 0..CODE_COLUMNS {
        let (row, lane) = Tables::place(column);
        for nibble in 0..2 {
            let mut sums = [(MIDDLE << FRACTION) + (1 << (FRACTION - 1)); 16];
            for bit in 0..4 {
                for at in 0..16 {
                    sums[at] = sums[at].wrapping_add(steps[4 * nibble + bit][column].wrapping_mul(SIGNS[bit][at]));
                }
            }
            for at in 0..16 {
                query.tables.0[row][nibble][lane][at] = (sums[at] >> FRACTION) as u8 & 0x7f;
            }
        }
    }
}
