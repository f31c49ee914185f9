//! The kernels for AVX2.
//!
//! `maddubs` wants one unsigned operand and saturates. Moving one side's sign to the other keeps both within ±127,
//! where it is exact.

use std::arch::x86_64::*;
use std::ops::Range;

use bytemuck::{cast, cast_slice};

use super::lanes::{self, pack_singly as pack, word_bits_singly as word_bits};
use super::{Buffer, Code, CodeQuery, Columns, Line, PANEL, Pool, Row, Split, TILE_ROWS, Tile};

pub(super) fn detected() -> bool {
    is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi1") && is_x86_feature_detected!("popcnt")
}

lanes::compile_lanes!(#[target_feature(enable = "avx2,bmi1,popcnt")]);

#[inline]
#[target_feature(enable = "avx2")]
fn at_least(values: &[f32; 16], floor: f32) -> u16 {
    let [low, high]: [__m256; 2] = cast(*values);
    let mask = |half| _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_GE_OQ>(half, _mm256_set1_ps(floor))) as u16;
    mask(low) | mask(high) << 8
}

#[inline]
#[target_feature(enable = "avx2")]
fn in_range(values: &[u32; 64], start: u32, len: u32) -> u64 {
    // There is no unsigned comparison, so both sides have their top bit flipped.
    let (start, len) = (_mm256_set1_epi32(start as i32 ^ i32::MIN), _mm256_set1_epi32(len as i32 ^ i32::MIN));
    let mut word = 0;
    for (at, eight) in values.as_chunks::<8>().0.iter().enumerate() {
        let inside = _mm256_cmpgt_epi32(len, _mm256_sub_epi32(cast(*eight), start));
        word |= (_mm256_movemask_ps(_mm256_castsi256_ps(inside)) as u64) << (8 * at);
    }
    word
}

#[inline]
#[target_feature(enable = "avx2")]
fn add_products(sums: __m256i, a: __m256i, b: __m256i) -> __m256i {
    let pairs = _mm256_maddubs_epi16(_mm256_abs_epi8(a), _mm256_sign_epi8(b, a));
    _mm256_add_epi32(sums, _mm256_madd_epi16(pairs, _mm256_set1_epi16(1)))
}

#[inline]
#[target_feature(enable = "avx2")]
fn total(sums: __m256i) -> i32 {
    let four = _mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256::<1>(sums));
    let two = _mm_add_epi32(four, _mm_shuffle_epi32::<0b1110>(four));
    _mm_cvtsi128_si32(_mm_add_epi32(two, _mm_shuffle_epi32::<1>(two)))
}

#[target_feature(enable = "avx2")]
pub(super) fn row_dots(plane: &[Line], ids: &[u32], query: &Split, out: &mut [f32]) {
    lanes::row_dots(plane, ids, query, out, |row| {
        let mut sums = [_mm256_setzero_si256(); 2];
        let planes = cast_slice::<Line, __m256i>(&query.coarse).iter().zip(cast_slice::<Line, __m256i>(&query.fine));
        for (&half, (&coarse, &fine)) in cast_slice::<Line, __m256i>(row).iter().zip(planes) {
            sums = [add_products(sums[0], half, coarse), add_products(sums[1], half, fine)];
        }
        [total(sums[0]), total(sums[1])]
    });
}

#[inline]
#[target_feature(enable = "avx2")]
fn panel_dots<const ROWS: usize>(rows: &[Row<'_>; ROWS], columns: Columns<'_>, panel: usize) -> [[i32; PANEL]; ROWS] {
    let depth = columns.depth();
    let mut fours = [&[][..]; ROWS];
    for (fours, row) in fours.iter_mut().zip(rows) {
        *fours = &cast_slice::<Line, i32>(row.lines)[..depth];
    }
    let mut sums = [[_mm256_setzero_si256(); 2]; ROWS];
    for (step, &line) in columns.lines[panel * depth..][..depth].iter().enumerate() {
        let [low, high]: [__m256i; 2] = cast(line);
        for (sums, row) in sums.iter_mut().zip(&fours) {
            let four = _mm256_set1_epi32(row[step]);
            *sums = [add_products(sums[0], low, four), add_products(sums[1], high, four)];
        }
    }
    sums.map(cast)
}

#[target_feature(enable = "avx2")]
pub(super) fn column_dots(row: Row<'_>, columns: Columns<'_>, out: &mut [f32]) {
    for (panel, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
        *out = lanes::panel_scores(panel_dots(&[row], columns, panel)[0], row.scale, columns, panel);
    }
}

#[target_feature(enable = "avx2")]
pub(super) fn tile(rows: &[Row<'_>; TILE_ROWS], columns: Columns<'_>, floors: &[f32; TILE_ROWS], out: &mut Tile) {
    for (group, three) in rows.as_chunks::<3>().0.iter().enumerate() {
        let dots = [0, 1, 2, 3].map(|panel| panel_dots(three, columns, panel));
        for (member, row) in three.iter().enumerate() {
            let at = 3 * group + member;
            let (dots, reaching) = (dots.map(|panel| panel[member]), |scores: &[f32; 16]| at_least(scores, floors[at]));
            out.reached[at] = lanes::tile_row(dots, row.scale, columns, &mut out.scores[at], reaching);
        }
    }
}

#[target_feature(enable = "avx2")]
pub(super) fn estimate(codes: &[Code], ids: &[u32], query: &CodeQuery, floor: f32, pool: &mut Pool) {
    let planes: smallvec::SmallVec<[_; super::MAX_PLANES]> = (query.planes.iter())
        .map(|plane| {
            let (shift, mask) = (_mm256_set1_epi32(plane.shift.into()), _mm256_set1_epi8(plane.mask as i8));
            (cast::<Line, [__m256i; 2]>(plane.weights), shift, mask, _mm256_set1_epi16(plane.gain))
        })
        .collect();
    lanes::estimate(codes, ids, query, floor, pool, |code| {
        let (halves, mut sums) = (cast::<Code, [__m256i; 2]>(*code), _mm256_setzero_si256());
        for (weights, shift, mask, gain) in &planes {
            for half in 0..2 {
                let levels = _mm256_and_si256(_mm256_srlv_epi32(halves[half], *shift), *mask);
                sums = _mm256_add_epi32(sums, _mm256_madd_epi16(_mm256_maddubs_epi16(levels, weights[half]), *gain));
            }
        }
        total(sums)
    });
}
