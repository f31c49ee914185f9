//! What both ways of estimating share: fetching the codes, and turning their sums into keys and bounds.

use std::arch::aarch64::*;

use bytemuck::{cast, cast_ref, cast_slice_mut};

use super::masks::{at_least, pack};
use crate::kernels::lanes::{CODES_AHEAD, padded};
use crate::kernels::{Code, CodeQuery, Pool, prefetch};

/// The keys and bounds of four codes. Each product is rounded before its sum, as on every other processor.
#[inline]
#[target_feature(enable = "neon")]
fn keys_and_bounds(codes: &[&Code; 4], sums: int32x4_t, query: &CodeQuery) -> [float32x4_t; 2] {
    let terms = |at: usize| cast_ref::<Code, [uint32x2_t; 8]>(codes[at])[7];
    let (first_two, last_two) = (vcombine_u32(terms(0), terms(1)), vcombine_u32(terms(2), terms(3)));
    let (errors_and_biases, clusters_and_scales) = (vuzp1q_u32(first_two, last_two), vuzp2q_u32(first_two, last_two));
    let base_of = |at: usize| query.bases[usize::from(codes[at].cluster).min(query.bases.len() - 1)];
    let base = cast([base_of(0), base_of(1), base_of(2), base_of(3)]);

    let upper_half = |pairs| vreinterpretq_f32_u32(vandq_u32(pairs, vdupq_n_u32(!0xffff)));
    let linear = |x, slope, level| vaddq_f32(vmulq_n_f32(x, slope), vdupq_n_f32(level));
    let scaled = vmulq_f32(linear(vcvtq_f32_s32(sums), query.unit, query.offset), upper_half(clusters_and_scales));
    let key = vaddq_f32(vaddq_f32(scaled, vmulq_n_f32(upper_half(errors_and_biases), query.bias_gain)), base);
    let widening = vsqrtq_f32(vmaxnmq_f32(linear(base, query.slope, query.level), vdupq_n_f32(0.0)));
    let error = vreinterpretq_f32_u32(vshlq_n_u32::<16>(errors_and_biases));
    [key, vaddq_f32(key, vmulq_f32(error, widening))]
}

/// `estimate`, given the sums of sixteen codes, four to a vector.
#[inline]
#[target_feature(enable = "neon")]
pub fn estimate_with(
    codes: &[Code],
    ids: &[u32],
    query: &CodeQuery,
    floor: f32,
    pool: &mut Pool,
    sums: impl Fn(&[&Code; 16]) -> [int32x4_t; 4],
) {
    let ask_for = |&id: &u32| prefetch(&codes[id as usize]);
    ids.iter().take(CODES_AHEAD).for_each(ask_for);
    let (kept_ids, kept_keys, kept_bounds) = pool.spare(ids.len());
    let mut kept = 0;
    for (group, given) in ids.chunks(16).enumerate() {
        ids.iter().skip(16 * group + CODES_AHEAD).take(16).for_each(ask_for);
        // The last group is filled up with an id that is then ignored.
        let filled = given.first_chunk().copied().unwrap_or_else(|| padded(given, given[0]));
        let mut fetched = [&codes[0]; 16];
        for at in 0..16 {
            fetched[at] = &codes[filled[at] as usize];
        }
        let sums = sums(&fetched);
        let [mut keys, mut bounds] = [[vdupq_n_f32(0.0); 4]; 2];
        for at in 0..4 {
            [keys[at], bounds[at]] = keys_and_bounds(&fetched.as_chunks().0[at], sums[at], query);
        }
        let mask = at_least(&cast(bounds), floor) & u16::MAX >> (16 - given.len());
        // Once the floor has risen, most groups keep nothing.
        if mask != 0 {
            pack(filled, mask, &mut kept_ids[kept..]);
            pack(cast(keys), mask, cast_slice_mut(&mut kept_keys[kept..]));
            pack(cast(bounds), mask, cast_slice_mut(&mut kept_bounds[kept..]));
            kept += mask.count_ones() as usize;
        }
    }
    pool.advance(kept);
}
