//! Estimates by products: each plane of a code is masked out and multiplied with its weights.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::codes::estimate_with;
use super::totals;
use crate::kernels::{Code, CodeQuery, Plane, Pool};

/// A plane's constants, in every lane.
#[derive(Clone, Copy)]
struct Lanes {
    weights: [__m256i; 2],
    shift: __m256i,
    mask: __m256i,
    gain: __m256i,
}

impl Lanes {
    #[inline]
    #[target_feature(enable = "avx2")]
    fn of(plane: &Plane) -> Self {
        Self {
            weights: cast(plane.weights),
            shift: _mm256_set1_epi32(plane.shift.into()),
            mask: _mm256_set1_epi8(plane.mask as i8),
            gain: _mm256_set1_epi16(plane.gain),
        }
    }

    /// The weighted levels of each half of a code, summed in pairs.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn pairs(&self, code: &Code, is_shifted: bool) -> [__m256i; 2] {
        let half = |at: usize| {
            let bytes = cast::<Code, [__m256i; 2]>(*code)[at];
            let bytes = if is_shifted { _mm256_srlv_epi32(bytes, self.shift) } else { bytes };
            _mm256_maddubs_epi16(_mm256_and_si256(bytes, self.mask), self.weights[at])
        };
        [half(0), half(1)]
    }
}

/// For a known number of planes, of which the first has no shift and none has over six bits.
#[inline]
#[target_feature(enable = "avx2,popcnt")]
fn estimate_usual<const PLANES: usize>(codes: &[Code], ids: &[u32], query: &CodeQuery, floor: f32, pool: &mut Pool) {
    let mut planes = [Lanes::of(&query.planes[0]); PLANES];
    for at in 1..PLANES {
        planes[at] = Lanes::of(&query.planes[at]);
    }
    estimate_with(codes, ids, query, floor, pool, |eight: &[&Code; 8], out| {
        let mut sums = [_mm256_setzero_si256(); 8];
        for at in 0..8 {
            for plane in 0..PLANES {
                // Four products of levels of up to six bits fit sixteen bits.
                let [low, high] = planes[plane].pairs(eight[at], plane > 0);
                sums[at] =
                    _mm256_add_epi32(sums[at], _mm256_madd_epi16(_mm256_add_epi16(low, high), planes[plane].gain));
            }
        }
        out[0] = totals(sums);
    });
}

#[target_feature(enable = "avx2,popcnt")]
pub(in crate::kernels) fn estimate(codes: &[Code], ids: &[u32], query: &CodeQuery, floor: f32, pool: &mut Pool) {
    let is_usual = query.planes[0].shift == 0 && query.planes.iter().all(|plane| plane.mask < 64);
    match query.planes.len() {
        2 if is_usual => estimate_usual::<2>(codes, ids, query, floor, pool),
        3 if is_usual => estimate_usual::<3>(codes, ids, query, floor, pool),
        4 if is_usual => estimate_usual::<4>(codes, ids, query, floor, pool),
        _ => estimate_with(codes, ids, query, floor, pool, |eight: &[&Code; 8], out| {
            let mut sums = [_mm256_setzero_si256(); 8];
            for plane in &query.planes {
                let plane = Lanes::of(plane);
                for at in 0..8 {
                    for pairs in plane.pairs(eight[at], true) {
                        sums[at] = _mm256_add_epi32(sums[at], _mm256_madd_epi16(pairs, plane.gain));
                    }
                }
            }
            out[0] = totals(sums);
        }),
    }
}
