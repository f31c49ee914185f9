//! The passes over a list that `kth_largest` makes. The compiler does not vectorise them well by itself.

use std::arch::x86_64::*;

use bytemuck::cast;

use crate::kernels::lanes::GROUPS;

/// Eight values from `first` on, with `filler` past the end.
#[inline]
#[target_feature(enable = "avx2")]
fn load_or(values: &[f32], first: usize, filler: f32) -> __m256 {
    let rest = &values[first.min(values.len())..];
    let is_held = _mm256_cmpgt_epi32(_mm256_set1_epi32(rest.len().min(8) as i32), cast([0, 1, 2, 3, 4, 5, 6, 7i32]));
    // SAFETY: only the lanes within `rest` are read.
    let loaded = unsafe { _mm256_maskload_ps(rest.as_ptr(), is_held) };
    _mm256_blendv_ps(_mm256_set1_ps(filler), loaded, _mm256_castsi256_ps(is_held))
}

/// Joins the lanes of a vector.
#[inline]
#[target_feature(enable = "avx2")]
fn join_lanes(lanes: __m256, join: impl Fn(__m128, __m128) -> __m128) -> f32 {
    let four = join(_mm256_castps256_ps128(lanes), _mm256_extractf128_ps::<1>(lanes));
    let two = join(four, _mm_movehl_ps(four, four));
    _mm_cvtss_f32(join(two, _mm_movehdup_ps(two)))
}

#[inline]
#[target_feature(enable = "avx2")]
pub(in crate::kernels) fn count_at_least(values: &[f32], floor: f32) -> usize {
    let floor = _mm256_set1_ps(floor);
    // A true comparison is −1.
    let add = |counts, eight| _mm256_sub_epi32(counts, _mm256_castps_si256(_mm256_cmp_ps::<_CMP_GE_OQ>(eight, floor)));
    let (eights, _) = values.as_chunks::<8>();
    let last = add(_mm256_setzero_si256(), load_or(values, 8 * eights.len(), f32::NAN));
    let counts = eights.iter().fold(last, |counts, &eight| add(counts, cast(eight)));
    let sum = |a, b| _mm_castsi128_ps(_mm_add_epi32(_mm_castps_si128(a), _mm_castps_si128(b)));
    join_lanes(_mm256_castsi256_ps(counts), sum).to_bits() as usize
}

#[inline]
#[target_feature(enable = "avx2")]
pub(in crate::kernels) fn extremes(values: &[f32], least: f32) -> [f32; 2] {
    let least = _mm256_set1_ps(least);
    let largest = _mm256_set1_ps(f32::MAX);
    let widen = |[low, high]: [__m256; 2], eight| {
        let reaching = _mm256_blendv_ps(largest, eight, _mm256_cmp_ps::<_CMP_GE_OQ>(eight, least));
        [_mm256_min_ps(reaching, low), _mm256_max_ps(eight, high)]
    };
    let (eights, _) = values.as_chunks::<8>();
    let last = widen([largest, _mm256_set1_ps(f32::MIN)], load_or(values, 8 * eights.len(), f32::NAN));
    let [low, high] = eights.iter().fold(last, |range, &eight| widen(range, cast(eight)));
    [join_lanes(low, |a, b| _mm_min_ps(a, b)), join_lanes(high, |a, b| _mm_max_ps(a, b))]
}

#[inline]
#[target_feature(enable = "avx2")]
pub(in crate::kernels) fn group_maxima(values: &[f32]) -> [f32; GROUPS] {
    let mut maxima = [_mm256_set1_ps(f32::NEG_INFINITY); GROUPS / 8];
    for &chunk in values.as_chunks::<GROUPS>().0 {
        let eights: [__m256; GROUPS / 8] = cast(chunk);
        for at in 0..GROUPS / 8 {
            maxima[at] = _mm256_max_ps(eights[at], maxima[at]);
        }
    }
    cast(maxima)
}
