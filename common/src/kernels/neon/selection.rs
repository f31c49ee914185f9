//! The passes over a list that `kth_largest` makes.
//!
//! NEON's minimum and maximum pass a NaN on, so a comparison first keeps it out.

use std::arch::aarch64::*;

use bytemuck::cast;

use crate::kernels::lanes::{GROUPS, padded};

/// Folds a list into four states that do not wait for each other. The list is filled up with NaN.
#[inline]
#[target_feature(enable = "neon")]
fn fold_fours<State: Copy>(values: &[f32], start: State, step: impl Fn(State, float32x4_t) -> State) -> [State; 4] {
    let mut states = [start; 4];
    let mut take = |sixteen: [f32; 16]| {
        let fours: [float32x4_t; 4] = cast(sixteen);
        for at in 0..4 {
            states[at] = step(states[at], fours[at]);
        }
    };
    let (sixteens, rest) = values.as_chunks();
    sixteens.iter().for_each(|&sixteen| take(sixteen));
    if !rest.is_empty() {
        take(padded(rest, f32::NAN));
    }
    states
}

#[inline]
#[target_feature(enable = "neon")]
pub fn count_at_least(values: &[f32], floor: f32) -> usize {
    // A true comparison is −1.
    let add = |counts, four| vsubq_u32(counts, vcgeq_f32(four, vdupq_n_f32(floor)));
    let [a, b, c, d] = fold_fours(values, vdupq_n_u32(0), add);
    vaddvq_u32(vaddq_u32(vaddq_u32(a, b), vaddq_u32(c, d))) as usize
}

#[inline]
#[target_feature(enable = "neon")]
pub fn extremes(values: &[f32], least: f32) -> [f32; 2] {
    let none = [vdupq_n_f32(f32::MAX), vdupq_n_f32(f32::MIN)];
    let join = |a: [float32x4_t; 2], b: [float32x4_t; 2]| [vminq_f32(a[0], b[0]), vmaxq_f32(a[1], b[1])];
    let [a, b, c, d] = fold_fours(values, none, |range, four| {
        let reaching = vcgeq_f32(four, vdupq_n_f32(least));
        join(range, [vbslq_f32(reaching, four, none[0]), vbslq_f32(reaching, four, none[1])])
    });
    let [low, high] = join(join(a, b), join(c, d));
    [vminvq_f32(low), vmaxvq_f32(high)]
}

#[inline]
#[target_feature(enable = "neon")]
pub fn group_maxima(values: &[f32]) -> [f32; GROUPS] {
    let mut maxima = [vdupq_n_f32(f32::NEG_INFINITY); GROUPS / 4];
    for chunk in values.as_chunks::<GROUPS>().0 {
        for (most, &four) in maxima.iter_mut().zip(chunk.as_chunks::<4>().0) {
            *most = vbslq_f32(vcgtq_f32(cast(four), *most), cast(four), *most);
        }
    }
    cast(maxima)
}
