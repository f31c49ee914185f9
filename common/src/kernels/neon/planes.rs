//! Estimates by products: each plane of a code is masked out and multiplied with its weights.

use std::arch::aarch64::*;

use bytemuck::{cast, cast_ref};

use super::codes::estimate_with;
use super::multiply::Multiply;
use super::products::totals;
use crate::kernels::{Code, CodeQuery, Plane, Pool};

/// The weighted sums of four codes, which stay in sixteen registers while the planes pass.
#[inline]
#[target_feature(enable = "neon")]
fn plane_sums(multiply: impl Multiply, codes: &[&Code; 4], planes: &[Plane]) -> int32x4_t {
    let mut sums = vdupq_n_s32(0);
    for plane in planes {
        let weights: [int8x16_t; 4] = cast(plane.weights);
        // A shift to the left by a negative count is one to the right.
        let (shift, mask) = (vdupq_n_s8(-(plane.shift as i8)), vdupq_n_u8(plane.mask));
        let mut products = [vdupq_n_s32(0); 4];
        for quarter in 0..4 {
            for at in 0..4 {
                let levels = vandq_u8(vshlq_u8(cast_ref::<Code, [uint8x16_t; 4]>(codes[at])[quarter], shift), mask);
                products[at] = multiply.add_products(products[at], cast(levels), weights[quarter]);
            }
        }
        sums = vmlaq_n_s32(sums, totals(products), plane.gain.into());
    }
    sums
}

#[inline]
#[target_feature(enable = "neon")]
pub fn estimate(multiply: impl Multiply, codes: &[Code], ids: &[u32], query: &CodeQuery, floor: f32, pool: &mut Pool) {
    estimate_with(codes, ids, query, floor, pool, |sixteen| {
        let mut sums = [vdupq_n_s32(0); 4];
        for (sums, four) in sums.iter_mut().zip(sixteen.as_chunks().0) {
            *sums = plane_sums(multiply, four, &query.planes);
        }
        sums
    });
}
