//! Short codes with AVX2, 32 at a time.
//!
//! A look-up serves one table in each half of a vector, so each half must hold the same byte of sixteen codes.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::blocks;
use crate::kernels::short_layout::{LEAST_SCALE_BITS, SCALE_SHIFT, ShortCode, ShortQuery};

/// From eight vectors whose halves hold eight bytes of two codes in turn, to one vector for each of those bytes.
#[inline]
#[target_feature(enable = "avx2")]
fn by_byte(pairs: [__m256i; 8]) -> [__m256i; 8] {
    let (mut fours, mut eights, mut bytes) = (pairs, pairs, pairs);
    for at in 0..4 {
        fours[at] = _mm256_unpacklo_epi16(pairs[2 * at], pairs[2 * at + 1]);
        fours[4 + at] = _mm256_unpackhi_epi16(pairs[2 * at], pairs[2 * at + 1]);
    }
    for at in [0, 1, 4, 5] {
        let from = at / 4 * 4 + at % 4 * 2;
        eights[at] = _mm256_unpacklo_epi32(fours[from], fours[from + 1]);
        eights[at + 2] = _mm256_unpackhi_epi32(fours[from], fours[from + 1]);
    }
    for at in [0, 2, 4, 6] {
        bytes[at] = _mm256_unpacklo_epi64(eights[at], eights[at + 1]);
        bytes[at + 1] = _mm256_unpackhi_epi64(eights[at], eights[at + 1]);
    }
    bytes
}

/// The place in a block of the code that stands at `place` in the low half of a vector. The high half has the code four
/// after it. Widening to 32 bits then leaves the estimates in order.
const fn code_at(place: usize) -> usize {
    place % 4 * 8 + place / 4
}

#[inline]
#[target_feature(enable = "avx2")]
fn estimates(code: impl Fn(usize) -> ShortCode, query: &ShortQuery) -> [f32; 32] {
    let both = |place: usize| _mm256_set_m128i(cast(code(code_at(place) + 4)), cast(code(code_at(place))));
    let zeros = _mm256_setzero_si256();
    let (mut first, mut last) = ([zeros; 8], [zeros; 8]);
    for at in 0..8 {
        let (even, odd) = (both(2 * at), both(2 * at + 1));
        (first[at], last[at]) = (_mm256_unpacklo_epi8(even, odd), _mm256_unpackhi_epi8(even, odd));
    }
    // `mixed` sums whole pairs of bytes, and `odd` their high bytes alone, from which those of the low bytes follow.
    let (mut mixed, mut odd) = (zeros, zeros);
    let mut add = |at: usize, bytes: __m256i| {
        let look_up = |half: usize, entries| {
            let table = _mm256_broadcastsi128_si256(cast(query.tables[half][at]));
            _mm256_shuffle_epi8(table, _mm256_and_si256(entries, _mm256_set1_epi8(15)))
        };
        let values = _mm256_add_epi8(look_up(0, bytes), look_up(1, _mm256_srli_epi16::<4>(bytes)));
        (mixed, odd) = (_mm256_add_epi16(mixed, values), _mm256_add_epi16(odd, _mm256_srli_epi16::<8>(values)));
    };
    let first = by_byte(first);
    (0..8).for_each(|at| add(at, first[at]));
    let last = by_byte(last);
    (0..6).for_each(|at| add(8 + at, last[at]));
    let even = _mm256_sub_epi16(mixed, _mm256_slli_epi16::<8>(odd));

    let low_half = |pairs| _mm256_and_si256(pairs, _mm256_set1_epi32(0xffff));
    let sums = [low_half(even), low_half(odd), _mm256_srli_epi32::<16>(even), _mm256_srli_epi32::<16>(odd)];
    let mut out = [_mm256_setzero_ps(); 4];
    for at in 0..4 {
        let byte = |bytes| {
            _mm256_and_si256(_mm256_srlv_epi32(bytes, _mm256_set1_epi32(8 * at as i32)), _mm256_set1_epi32(255))
        };
        let scale = _mm256_slli_epi32::<{ SCALE_SHIFT as i32 }>(byte(last[7]));
        let scale = _mm256_castsi256_ps(_mm256_add_epi32(scale, _mm256_set1_epi32(LEAST_SCALE_BITS as i32)));
        let bias = _mm256_mul_ps(_mm256_cvtepi32_ps(byte(last[6])), _mm256_set1_ps(query.bias_step));
        let sum = _mm256_mul_ps(_mm256_cvtepi32_ps(sums[at]), _mm256_set1_ps(query.unit));
        let estimates = _mm256_add_ps(_mm256_mul_ps(_mm256_add_ps(sum, _mm256_set1_ps(query.offset)), scale), bias);
        let is_outlier = _mm256_cmpeq_epi32(byte(last[6]), _mm256_set1_epi32(ShortCode::OUTLIER.into()));
        out[at] = _mm256_blendv_ps(estimates, _mm256_set1_ps(query.ceiling()), _mm256_castsi256_ps(is_outlier));
    }
    cast(out)
}

#[target_feature(enable = "avx2")]
pub(in crate::kernels) fn estimate_run(codes: &[ShortCode], query: &ShortQuery, out: &mut [f32]) {
    blocks::in_run::<32>(codes, out, |codes| estimates(|at| codes[at], query));
}

#[target_feature(enable = "avx2")]
pub(in crate::kernels) fn estimate_short(codes: &[ShortCode], ids: &[u32], query: &ShortQuery, out: &mut [f32]) {
    blocks::by_id::<32>(codes, ids, out, |picked| estimates(|at| *picked.get(at), query));
}
