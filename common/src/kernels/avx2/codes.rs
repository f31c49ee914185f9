//! What both ways of estimating share: fetching the codes, and turning their sums into keys and bounds.

use std::arch::x86_64::*;

use bytemuck::{cast, cast_slice, cast_slice_mut};

use super::{places, reaching};
use crate::kernels::lanes::CODES_AHEAD;
use crate::kernels::{Code, CodeQuery, Pool};

/// Codes that are summed before any is finished. One loop for both would wait on each group's long chain.
const BLOCK: usize = 128;

/// What is known of each code of a block, eight to a vector.
struct Block {
    sums: [__m256i; BLOCK / 8],
    errors_and_biases: [__m256i; BLOCK / 8],
    clusters_and_scales: [__m256i; BLOCK / 8],
    /// First each code's cluster, and then that cluster's base.
    bases: [__m256i; BLOCK / 8],
}

impl Block {
    /// Copies the last eight bytes of eight codes.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn set_terms(&mut self, at: usize, codes: &[&Code; 8], last_cluster: __m256i) {
        let last = |at: usize| cast::<Code, [__m128i; 4]>(*codes[at])[3];
        let pair = |at: usize| _mm256_set_m128i(last(at + 4), last(at));
        let first_two = _mm256_unpackhi_epi32(pair(0), pair(1));
        let last_two = _mm256_unpackhi_epi32(pair(2), pair(3));
        self.errors_and_biases[at] = _mm256_unpacklo_epi64(first_two, last_two);
        self.clusters_and_scales[at] = _mm256_unpackhi_epi64(first_two, last_two);
        let clusters = _mm256_and_si256(self.clusters_and_scales[at], _mm256_set1_epi32(0xffff));
        self.bases[at] = _mm256_min_epu32(clusters, last_cluster);
    }

    /// The keys and bounds of eight codes.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn keys_and_bounds(&self, at: usize, query: &CodeQuery) -> [__m256; 2] {
        let upper_half = |pairs| _mm256_castsi256_ps(_mm256_and_si256(pairs, _mm256_set1_epi32(!0xffff)));
        let linear = |x, slope, level| _mm256_add_ps(_mm256_mul_ps(x, _mm256_set1_ps(slope)), _mm256_set1_ps(level));
        let sum = linear(_mm256_cvtepi32_ps(self.sums[at]), query.unit, query.offset);
        let base = _mm256_castsi256_ps(self.bases[at]);
        let bias = _mm256_mul_ps(upper_half(self.errors_and_biases[at]), _mm256_set1_ps(query.bias_gain));
        let scaled = _mm256_mul_ps(sum, upper_half(self.clusters_and_scales[at]));
        let key = _mm256_add_ps(_mm256_add_ps(scaled, bias), base);
        let widening = _mm256_sqrt_ps(_mm256_max_ps(linear(base, query.slope, query.level), _mm256_setzero_ps()));
        let error = _mm256_castsi256_ps(_mm256_slli_epi32::<16>(self.errors_and_biases[at]));
        [key, _mm256_add_ps(key, _mm256_mul_ps(error, widening))]
    }
}

/// `estimate`, given a way to write the sums of a group of codes, eight to a vector.
#[inline]
#[target_feature(enable = "avx2,popcnt")]
pub(super) fn estimate_with<const GROUP: usize>(
    codes: &[Code],
    ids: &[u32],
    query: &CodeQuery,
    floor: f32,
    pool: &mut Pool,
    sum: impl Fn(&[&Code; GROUP], &mut [__m256i]),
) {
    if ids.is_empty() {
        return;
    }
    // A prefetch may be given any address.
    let ask_for = |&id: &u32| _mm_prefetch::<_MM_HINT_T0>(codes.as_ptr().wrapping_add(id as usize).cast());
    ids.iter().take(CODES_AHEAD).for_each(ask_for);
    assert!(!query.bases.is_empty());
    let last_cluster = _mm256_set1_epi32((query.bases.len() - 1).min(0xffff) as i32);

    let (kept_ids, keys, bounds) = pool.spare(ids.len());
    let mut kept = 0;
    let zeros = [_mm256_setzero_si256(); BLOCK / 8];
    let mut block = Block { sums: zeros, errors_and_biases: zeros, clusters_and_scales: zeros, bases: zeros };
    let mut last_ids = [ids[0]; BLOCK];
    for (first, given) in (0..).step_by(BLOCK).zip(ids.chunks(BLOCK)) {
        // The last group is filled up with an id that is then ignored.
        let filled = if given.len().is_multiple_of(GROUP) {
            given
        } else {
            last_ids[..given.len()].copy_from_slice(given);
            &last_ids[..given.len().next_multiple_of(GROUP)]
        };
        // One test for the block spares one for each code.
        assert!((filled.iter().fold(0, |largest, &id| id.max(largest)) as usize) < codes.len());

        for (at, group) in (0..BLOCK).step_by(GROUP).zip(filled.as_chunks::<GROUP>().0) {
            let later = ids.get(first + at + CODES_AHEAD..).unwrap_or_default();
            match later.first_chunk::<GROUP>() {
                Some(later) => later.iter().for_each(ask_for),
                None => later.iter().for_each(ask_for),
            }
            let mut fetched = [&codes[0]; GROUP];
            for at in 0..GROUP {
                // SAFETY: every id of the block was tested above.
                fetched[at] = unsafe { codes.get_unchecked(group[at] as usize) };
            }
            sum(&fetched, &mut block.sums[at / 8..]);
            for (eighth, eight) in fetched.as_chunks().0.iter().enumerate() {
                block.set_terms(at / 8 + eighth, eight, last_cluster);
            }
        }
        let eights = given.len().div_ceil(8);
        for slots in cast_slice_mut::<__m256i, [u32; 8]>(&mut block.bases[..eights]) {
            for slot in slots {
                // SAFETY: `set_terms` has just written a number of at most `last_cluster` here.
                *slot = unsafe { query.bases.get_unchecked(*slot as usize) }.to_bits();
            }
        }
        for (at, eight) in cast_slice::<u32, [u32; 8]>(filled).iter().enumerate().take(eights) {
            let [key, bound] = block.keys_and_bounds(at, query);
            let valid = u8::MAX >> (8 * at + 8).saturating_sub(given.len());
            let mask = reaching(bound, floor) & valid;
            let packed = |values: __m256| _mm256_permutevar8x32_ps(values, places(mask));
            kept_ids[kept..kept + 8].copy_from_slice(&cast::<_, [u32; 8]>(packed(cast(*eight))));
            keys[kept..kept + 8].copy_from_slice(&cast::<_, [f32; 8]>(packed(key)));
            bounds[kept..kept + 8].copy_from_slice(&cast::<_, [f32; 8]>(packed(bound)));
            kept += mask.count_ones() as usize;
        }
    }
    pool.advance(kept);
}
