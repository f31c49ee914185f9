//! The kernels for AVX2.
//!
//! `maddubs` wants one unsigned operand and saturates. Moving one side's sign to the other keeps both within ±127,
//! where it is exact.

#![allow(clippy::needless_range_loop, reason = "counted loops over registers are unrolled")]

mod codes;
mod lookup;
mod planes;
mod selection;
mod sketches;

use std::arch::x86_64::*;
use std::ops::Range;

use bytemuck::{cast, cast_slice};

pub(super) use lookup::look_up;
pub(super) use planes::estimate;
pub(super) use selection::{count_at_least, extremes, group_maxima};
pub(super) use sketches::{sketch_dots, sketch_tile};

use super::lanes::{self, PLACES};
pub(super) use super::short_codes::avx2::{estimate_run, estimate_short};
use super::{Buffer, CodeQuery, Columns, Line, PANEL, Pool, QuantizedVector, Row, RowPlane, TILE_ROWS, Tile, prefetch};

pub(super) fn detected() -> bool {
    is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi1") && is_x86_feature_detected!("popcnt")
}

lanes::compile_lanes!(#[target_feature(enable = "avx2,bmi1,popcnt")]);

#[inline]
#[target_feature(enable = "avx2")]
fn reaching(values: __m256, floor: f32) -> u8 {
    _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_GE_OQ>(values, _mm256_set1_ps(floor))) as u8
}

#[inline]
#[target_feature(enable = "avx2")]
fn at_least(values: &[f32; 16], floor: f32) -> u16 {
    let [low, high]: [__m256; 2] = cast(*values);
    u16::from_le_bytes([reaching(low, floor), reaching(high, floor)])
}

#[inline]
#[target_feature(enable = "avx2")]
fn in_range(values: &[u32; 64], start: u32, len: u32) -> u64 {
    // There is no unsigned comparison, so both sides have their top bit flipped.
    let (start, len) = (_mm256_set1_epi32(start as i32 ^ i32::MIN), _mm256_set1_epi32(len as i32 ^ i32::MIN));
    let eights: [__m256i; 8] = cast(*values);
    let inside = |at: usize| _mm256_cmpgt_epi32(len, _mm256_sub_epi32(eights[at], start));
    let half = |at: usize| {
        let (ab, cd) =
            (_mm256_packs_epi32(inside(at), inside(at + 1)), _mm256_packs_epi32(inside(at + 2), inside(at + 3)));
        let ordered = _mm256_permutevar8x32_epi32(_mm256_packs_epi16(ab, cd), cast([0, 4, 1, 5, 2, 6, 3, 7i32]));
        u64::from(_mm256_movemask_epi8(ordered) as u32)
    };
    half(0) | half(4) << 32
}

#[inline]
#[target_feature(enable = "avx2")]
fn places(byte: u8) -> __m256i {
    _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(cast(PLACES[usize::from(byte)])))
}

#[inline]
#[target_feature(enable = "avx2,popcnt")]
fn pack(values: [u32; 16], mask: u16, out: &mut [u32]) {
    let (halves, masks, out): ([__m256i; 2], _, _) = (cast(values), mask.to_le_bytes(), &mut out[..16]);
    let packed = |half: usize| -> [u32; 8] { cast(_mm256_permutevar8x32_epi32(halves[half], places(masks[half]))) };
    out[..8].copy_from_slice(&packed(0));
    out[masks[0].count_ones() as usize..][..8].copy_from_slice(&packed(1));
}

#[inline]
#[target_feature(enable = "avx2,bmi1,popcnt")]
fn word_bits(mut word: u64, first: u32, out: &mut [u32]) {
    let out = &mut out[..64];
    if word.count_ones() <= 6 {
        for slot in &mut out[..6] {
            *slot = first.wrapping_add(word.trailing_zeros());
            word &= word.wrapping_sub(1);
        }
        return;
    }
    let (mut firsts, mut kept) = (_mm256_set1_epi32(first as i32), 0);
    for byte in word.to_le_bytes() {
        out[kept..kept + 8].copy_from_slice(&cast::<_, [u32; 8]>(_mm256_add_epi32(places(byte), firsts)));
        (firsts, kept) = (_mm256_add_epi32(firsts, _mm256_set1_epi32(8)), kept + byte.count_ones() as usize);
    }
}

/// Calls that share `a` also share its magnitudes.
#[inline]
#[target_feature(enable = "avx2")]
fn add_products(sums: __m256i, a: __m256i, b: __m256i) -> __m256i {
    let pairs = _mm256_maddubs_epi16(_mm256_abs_epi8(a), _mm256_sign_epi8(b, a));
    _mm256_add_epi32(sums, _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)))
}

/// The sum of each of eight vectors.
#[inline]
#[target_feature(enable = "avx2")]
fn totals(sums: [__m256i; 8]) -> __m256i {
    let two = |a, b| _mm256_add_epi32(_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
    let four = |ab, cd| _mm256_add_epi32(_mm256_unpacklo_epi64(ab, cd), _mm256_unpackhi_epi64(ab, cd));
    let (low, high) =
        (four(two(sums[0], sums[1]), two(sums[2], sums[3])), four(two(sums[4], sums[5]), two(sums[6], sums[7])));
    _mm256_add_epi32(_mm256_permute2x128_si256::<0x21>(low, high), _mm256_blend_epi32::<0xf0>(low, high))
}

#[target_feature(enable = "avx2")]
pub(super) fn row_dots(plane: RowPlane<'_>, ids: &[u32], query: &QuantizedVector, out: &mut [f32]) {
    let lines = query.coarse.len();
    let (coarse, fine) = (&query.coarse[..lines], &query.fine[..lines]);
    lanes::rows_by_four(plane, ids, query, out, |rows, later| {
        let mut sums = [_mm256_setzero_si256(); 8];
        for line in 0..lines {
            let (coarse, fine): ([__m256i; 2], [__m256i; 2]) = (cast(coarse[line]), cast(fine[line]));
            for at in 0..4 {
                prefetch(&later[at][line]);
                let row: [__m256i; 2] = cast(rows[at][line]);
                for half in 0..2 {
                    sums[at] = add_products(sums[at], row[half], coarse[half]);
                    sums[4 + at] = add_products(sums[4 + at], row[half], fine[half]);
                }
            }
        }
        cast(totals(sums))
    });
}

/// The products of a row with some panels.
#[inline]
#[target_feature(enable = "avx2")]
fn row_panels<const PANELS: usize>(row: Row<'_>, lines: &[Line], depth: usize) -> [[__m256i; 2]; PANELS] {
    let (fours, mut panels) = (&cast_slice::<Line, i32>(row.lines)[..depth], [&[][..]; PANELS]);
    for (at, panel) in panels.iter_mut().enumerate() {
        *panel = &lines[at * depth..][..depth];
    }
    let mut sums = [[_mm256_setzero_si256(); 2]; PANELS];
    for step in 0..depth {
        let four = _mm256_set1_epi32(fours[step]);
        for at in 0..PANELS {
            let [low, high]: [__m256i; 2] = cast(panels[at][step]);
            sums[at] = [add_products(sums[at][0], four, low), add_products(sums[at][1], four, high)];
        }
    }
    sums
}

#[target_feature(enable = "avx2")]
pub(super) fn column_dots(row: Row<'_>, columns: Columns<'_>, out: &mut [f32]) {
    let (depth, out, mut done) = (columns.depth(), out.as_chunks_mut().0, 0);
    macro_rules! in_groups_of {
        ($($panels:literal)*) => {$(
            while out.len() - done >= $panels {
                for sums in row_panels::<$panels>(row, &columns.lines[done * depth..], depth) {
                    out[done] = lanes::panel_scores(cast(sums), row.scale, columns, done);
                    done += 1;
                }
            }
        )*};
    }
    in_groups_of!(4 2 1);
}

/// Half a panel meets all six rows at a time, which is what sixteen registers hold.
#[target_feature(enable = "avx2")]
pub(super) fn tile(rows: &[Row<'_>; TILE_ROWS], columns: Columns<'_>, floors: &[f32; TILE_ROWS], out: &mut Tile) {
    let (depth, mut fours) = (columns.lines.len() / 4, [&[][..]; TILE_ROWS]);
    for at in 0..TILE_ROWS {
        fours[at] = &cast_slice::<Line, i32>(rows[at].lines)[..depth];
    }
    let (scales, biases) = (&columns.scales.as_chunks::<8>().0[..8], &columns.biases.as_chunks::<8>().0[..8]);
    let mut reached = [[0; 8]; TILE_ROWS];
    for eighth in 0..8 {
        let panel = &cast_slice::<Line, [__m256i; 2]>(columns.lines)[eighth * 8 / PANEL * depth..][..depth];
        let mut sums = [_mm256_setzero_si256(); TILE_ROWS];
        for step in 0..depth {
            for at in 0..TILE_ROWS {
                sums[at] = add_products(sums[at], panel[step][eighth % 2], _mm256_set1_epi32(fours[at][step]));
            }
        }
        for at in 0..TILE_ROWS {
            let product = _mm256_mul_ps(_mm256_cvtepi32_ps(sums[at]), _mm256_set1_ps(rows[at].scale));
            let scores = _mm256_add_ps(_mm256_mul_ps(product, cast(scales[eighth])), cast(biases[eighth]));
            out.scores[at].as_chunks_mut::<8>().0[eighth] = cast(scores);
            reached[at][eighth] = reaching(scores, floors[at]);
        }
    }
    out.reached = cast(reached);
}
