//! Short codes with AVX-512, sixteen at a time.
//!
//! Each lane of 32 bits holds four bytes of one code, so one permutation of bytes looks into four tables.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::blocks;
use crate::kernels::short_layout::{LEAST_SCALE_BITS, SCALE_SHIFT, ShortCode, ShortQuery};

/// From four vectors of four codes each, to one vector for each quarter of all sixteen.
#[inline]
#[target_feature(enable = "avx512f")]
fn quarters([a, b, c, d]: [__m512i; 4]) -> [__m512i; 4] {
    let first = _mm512_setr_epi32(0, 4, 8, 12, 16, 20, 24, 28, 1, 5, 9, 13, 17, 21, 25, 29);
    let last = _mm512_add_epi32(first, _mm512_set1_epi32(2));
    let (ab_first, ab_last) = (_mm512_permutex2var_epi32(a, first, b), _mm512_permutex2var_epi32(a, last, b));
    let (cd_first, cd_last) = (_mm512_permutex2var_epi32(c, first, d), _mm512_permutex2var_epi32(c, last, d));
    [
        _mm512_shuffle_i32x4::<0x44>(ab_first, cd_first),
        _mm512_shuffle_i32x4::<0xee>(ab_first, cd_first),
        _mm512_shuffle_i32x4::<0x44>(ab_last, cd_last),
        _mm512_shuffle_i32x4::<0xee>(ab_last, cd_last),
    ]
}

#[inline]
#[target_feature(enable = "avx512bw,avx512vbmi,avx512vnni")]
fn estimates(codes: [__m512i; 4], query: &ShortQuery) -> [f32; 16] {
    let quarters = quarters(codes);
    let tables: &[[__m512i; 4]; 2] = bytemuck::cast_ref(&query.tables);
    // An index has the entry in its low four bits, and the byte's place within its lane above them.
    let index = |bytes| _mm512_ternarylogic_epi32::<0xea>(bytes, _mm512_set1_epi8(15), _mm512_set1_epi32(0x3020_1000));
    let mut sums = _mm512_setzero_si512();
    for at in 0..4 {
        let low = _mm512_permutexvar_epi8(index(quarters[at]), tables[0][at]);
        let high = _mm512_permutexvar_epi8(index(_mm512_srli_epi16::<4>(quarters[at])), tables[1][at]);
        sums = _mm512_dpbusd_epi32(sums, _mm512_add_epi8(low, high), _mm512_set1_epi8(1));
    }
    let scale = _mm512_slli_epi32::<SCALE_SHIFT>(_mm512_srli_epi32::<24>(quarters[3]));
    let scale = _mm512_castsi512_ps(_mm512_add_epi32(scale, _mm512_set1_epi32(LEAST_SCALE_BITS as i32)));
    let steps = _mm512_and_si512(_mm512_srli_epi32::<16>(quarters[3]), _mm512_set1_epi32(255));
    let is_outlier = _mm512_cmpeq_epi32_mask(steps, _mm512_set1_epi32(ShortCode::OUTLIER.into()));
    let bias = _mm512_mul_ps(_mm512_cvtepi32_ps(steps), _mm512_set1_ps(query.bias_step));
    let sum = _mm512_add_ps(
        _mm512_mul_ps(_mm512_cvtepi32_ps(sums), _mm512_set1_ps(query.unit)),
        _mm512_set1_ps(query.offset),
    );
    let estimates = _mm512_add_ps(_mm512_mul_ps(sum, scale), bias);
    cast(_mm512_mask_blend_ps(is_outlier, estimates, _mm512_set1_ps(query.ceiling())))
}

#[target_feature(enable = "avx512bw,avx512vbmi,avx512vnni")]
pub(in crate::kernels) fn estimate_run(codes: &[ShortCode], query: &ShortQuery, out: &mut [f32]) {
    blocks::in_run::<16>(codes, out, |codes| estimates(cast(*codes), query));
}

#[target_feature(enable = "avx512bw,avx512vbmi,avx512vnni")]
pub(in crate::kernels) fn estimate_short(codes: &[ShortCode], ids: &[u32], query: &ShortQuery, out: &mut [f32]) {
    blocks::by_id::<16>(codes, ids, out, |picked| {
        let four = |first: usize| {
            let joined = _mm512_castsi128_si512(cast(*picked.get(first)));
            let joined = _mm512_inserti32x4::<1>(joined, cast(*picked.get(first + 1)));
            let joined = _mm512_inserti32x4::<2>(joined, cast(*picked.get(first + 2)));
            _mm512_inserti32x4::<3>(joined, cast(*picked.get(first + 3)))
        };
        estimates([four(0), four(4), four(8), four(12)], query)
    });
}
